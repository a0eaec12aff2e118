"""The table and the plot of `gridclear study sensitivity`."""

from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import numpy as np
from msgspec import UNSET
from rich.console import Console

from gridclear.engine.model.times import iso
from gridclear.replay.studies.recorded import Archive
from gridclear.replay.studies.sensitivity import Sensitivity, Subject, sweep
from gridclear.replay.views.spelling import gap_money
from gridclear.terminal.output import print_line, print_table
from gridclear.terminal.plots import name, panels
from gridclear.terminal.studies.printing import NAMES_SHOWN, largest, signed, to_decimals, when


def show(console: Console, rows: list[Sensitivity]) -> None:
    welfare = "welfare" if all(row.gap is UNSET for row in rows) else "secure welfare"
    headings = ("period (UTC)", "of", "now", "from", "to", f"{welfare} per unit", "MW per unit", "by")
    print_table(console, headings, map(_cells, rows))
    if gap := max((row.gap or 0.0 for row in rows), default=0.0):
        print_line(
            console,
            f"the gap is up to {gap_money(gap)}, so these are the rates of the awards found, not of the best",
        )


def _cells(row: Sensitivity) -> tuple[str, ...]:
    spell = to_decimals(3)
    rates = {f"{owner}/{bid}": rate for owner, own in row.awards.items() for bid, rate in own.items()}
    high = "any" if row.high is None else spell(row.high)
    span = (spell(row.value), spell(row.low), high)
    per_unit = (signed(spell)(row.welfare), largest(rates, signed(spell)))
    return when(row.period), row.parameter, *span, *per_unit, row.method


def draw(archive: Archive, subject: Subject, path: Path, rows: Iterable[Sensitivity]) -> None:
    """The first period's awards, cleared again across its range. Each parameter has a panel."""
    rows = iter(rows)
    if (first := next(rows, None)) is None:
        return
    own = [first, *takewhile(lambda row: row.period == first.period, rows)]
    gate = next(each.gate for each in archive if each.gate.period == first.period)
    title = f"{subject.participant or 'line'} {subject.name}, {iso(first.period)}"
    with panels(path, title, "", *["award (MW)"] * len(own), shared_x=False) as axes:
        for panel, dial, row in zip(axes, subject.dials(gate), own, strict=True):
            values, awards = zip(*sweep(dial, row), strict=True)
            moved_mw = np.ptp(awards, axis=0)
            for place in np.argsort(-moved_mw, kind="stable")[:NAMES_SHOWN]:
                bid = gate.books[0].bids[place]
                panel.plot(values, np.array(awards)[:, place], label=name(f"{bid.participant}/{bid.id}"))
            high = values[-1] if row.high is None else min(row.high, values[-1])
            panel.axvspan(max(row.low, values[0]), high, color="grey", alpha=0.15, label="the result holds")
            panel.axvline(row.value, color="black", linestyle=":")
            panel.set_xlabel("price per MWh" if row.parameter == "price" else f"{row.parameter} (MW)")
