"""The table and the plot of `gridclear study what-if`."""

from collections.abc import Iterable
from pathlib import Path

from msgspec import UNSET
from rich.console import Console

from gridclear.replay.studies.what_if import PeriodFigures, WhatIf
from gridclear.replay.views.spelling import gap_money, money, paid_differs, probability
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
    if joint := [row for row in rows if (row.recorded.gap, row.planned.gap) != (UNSET, UNSET)]:
        _show_secure_welfare(console, joint)


def _show_secure_welfare(console: Console, rows: list[WhatIf]) -> None:
    lines = [(when(row.period), *_secure_cells(row.recorded), *_secure_cells(row.planned)) for row in rows]
    if None not in (changes := [_secure_change(row) for row in rows]):
        lines.append(("change", "", "", signed(money)(sum(filter(None, changes))), ""))
    print_table(console, ("period (UTC)", "secure welfare, recorded", "gap", "planned", "gap"), lines)


def _secure_cells(outcome: PeriodFigures) -> tuple[str, str]:
    if outcome.secure_welfare is UNSET:
        return "not joint", ""
    return money(outcome.secure_welfare), gap_money(outcome.gap or 0.0)


def _secure_change(row: WhatIf) -> float | None:
    old, new = row.recorded.secure_welfare, row.planned.secure_welfare
    return None if old is UNSET or new is UNSET else new - old


def _change(row: WhatIf) -> float:
    """In secure welfare, where both sides have it."""
    secure = _secure_change(row)
    return row.planned.welfare - row.recorded.welfare if secure is None else secure


def _cells(outcome: PeriodFigures, with_paid: bool) -> tuple[str, ...]:
    prices = map(figure, (outcome.price, outcome.paid) if with_paid else (outcome.price,))
    lolp = probability(max(outcome.lolp.values())) if outcome.any_examined else NO_LOLP
    if not all(outcome.proven.values()):
        lolp += ", not proven"
    return money(outcome.welfare), power(outcome.volume_mw), power(outcome.unserved_mw), *prices, lolp


def draw(path: Path, rows: Iterable[WhatIf]) -> None:
    points = ((r.period, _change(r), r.recorded, r.planned) for r in rows)
    periods, change, *outcomes = zip(*points, strict=True)
    secure = any(
        each[0].gap is not UNSET and each[1].gap is not UNSET for each in zip(*outcomes, strict=True)
    )
    welfare = "secure welfare" if secure else "welfare"
    with panels(path, "What if", "period (UTC)", f"change in {welfare}", "price per MWh") as axes:
        over_time(axes[0], periods, change)
        for label, own in zip(("recorded", "planned"), outcomes, strict=True):
            prices = [each.price for each in own]
            over_time(axes[1], periods, prices, label)
            paid_over_time(axes[1], periods, prices, [each.paid for each in own], f"paid, {label}")
