"""The table and the plot of `gridclear study what-if`."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.what_if import PeriodFigures, WhatIf
from gridclear.terminal.output import print_table
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import figure, largest, over_time, when

_HEADINGS = ("period (UTC)", "", "welfare", "MW", "unserved", "price", "LOLP", "change in net")


def show(console: Console, rows: list[WhatIf]) -> None:
    lines = []
    for row in rows:
        lines.append((when(row.period), "recorded", *_cells(row.recorded), ""))
        lines.append(("", "planned", *_cells(row.planned), largest(row.net_change, "+,.2f")))
    change = sum(row.planned.welfare - row.recorded.welfare for row in rows)
    print_table(console, _HEADINGS, [*lines, ("these periods", "change", figure(change, "+,.2f"))])


def _cells(outcome: PeriodFigures) -> tuple[str, ...]:
    volumes = figure(outcome.volume_mw, ",.1f"), figure(outcome.unserved_mw, ",.1f")
    return figure(outcome.welfare), *volumes, figure(outcome.price), figure(max(outcome.lolp.values()), ".6f")


def draw(path: Path, rows: Iterable[WhatIf]) -> None:
    points = (
        (r.period, r.planned.welfare - r.recorded.welfare, r.recorded.price, r.planned.price) for r in rows
    )
    periods, change, recorded, planned = zip(*points, strict=True)
    with panels(path, "What if", "period (UTC)", "change in welfare", "price per MWh") as axes:
        over_time(axes[0], periods, change)
        over_time(axes[1], periods, recorded, "recorded")
        over_time(axes[1], periods, planned, "planned")
