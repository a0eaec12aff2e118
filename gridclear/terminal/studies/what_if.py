"""The table and the plot of `gridclear study what-if`."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.what_if import PeriodFigures, WhatIf
from gridclear.replay.views.spelling import money, paid_differs, probability
from gridclear.terminal.output import print_table
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import (
    NO_LOLP,
    figure,
    largest,
    over_time,
    paid_over_time,
    power,
    signed,
    when,
)


def show(console: Console, rows: list[WhatIf]) -> None:
    with_paid = any(paid_differs(each.paid, [each.price]) for r in rows for each in (r.recorded, r.planned))
    lines = []
    for row in rows:
        lines.append((when(row.period), "recorded", *_cells(row.recorded, with_paid), ""))
        lines.append(("", "planned", *_cells(row.planned, with_paid), largest(row.net_change, signed(money))))
    change = sum(row.planned.welfare - row.recorded.welfare for row in rows)
    prices = ("price", "paid") if with_paid else ("price",)
    headings = ("period (UTC)", "", "welfare", "MW", "unserved", *prices, "LOLP", "change in net")
    print_table(console, headings, [*lines, ("these periods", "change", signed(money)(change))])


def _cells(outcome: PeriodFigures, with_paid: bool) -> tuple[str, ...]:
    prices = map(figure, (outcome.price, outcome.paid) if with_paid else (outcome.price,))
    lolp = probability(max(outcome.lolp.values())) if outcome.any_examined else NO_LOLP
    if not all(outcome.proven.values()):
        lolp += ", not proven"
    return money(outcome.welfare), power(outcome.volume_mw), power(outcome.unserved_mw), *prices, lolp


def draw(path: Path, rows: Iterable[WhatIf]) -> None:
    points = ((r.period, r.planned.welfare - r.recorded.welfare, r.recorded, r.planned) for r in rows)
    periods, change, *outcomes = zip(*points, strict=True)
    with panels(path, "What if", "period (UTC)", "change in welfare", "price per MWh") as axes:
        over_time(axes[0], periods, change)
        for label, own in zip(("recorded", "planned"), outcomes, strict=True):
            prices = [each.price for each in own]
            over_time(axes[1], periods, prices, label)
            paid_over_time(axes[1], periods, prices, [each.paid for each in own], f"paid, {label}")
