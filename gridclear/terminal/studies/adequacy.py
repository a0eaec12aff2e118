"""The tables and the plot of `gridclear study adequacy`."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.adequacy import Adequacy, PeriodAdequacy
from gridclear.replay.views.spelling import mw, percent, probability, rounded_up
from gridclear.terminal.output import print_line, print_table
from gridclear.terminal.plots import name as label
from gridclear.terminal.plots import panels
from gridclear.terminal.studies.printing import NAMES_SHOWN, figure, over_time, power


def _risk(amount: float) -> str:
    return probability(rounded_up(amount))


def show(console: Console, rows: list[Adequacy]) -> None:
    [found] = rows
    print_line(console, f"periods {found.periods:,}  hours {mw(found.hours)}", "bold")
    if found.unexamined_hours:
        unknown = f"no contingency was examined in {mw(found.unexamined_hours)} hours"
        print_line(console, f"{unknown}, which the bounds count as lost", "yellow")
    if found.unserved_hours:
        unserved = f"{power(found.unserved_mwh)} MWh of fixed demand in {mw(found.unserved_hours)} hours"
        print_line(console, f"besides these figures, {unserved} went unserved at the gate", "bold red")
    headings = ("class", "MWh bought", "LOLE, h", "at most", "worst buyer, h", "not served, MWh", "at most")
    lines = [
        (
            *(name, power(part.bought_mwh), _risk(part.lole_hours), _risk(part.lole_hours_high)),
            figure(max(part.buyer_lole_hours.values(), default=None), _risk),
            *(_risk(part.eens_mwh), _risk(part.eens_mwh_high)),
        )
        for name, part in found.classes.items()
    ]
    print_table(console, headings, lines)
    outages = [
        (name, outage, _risk(hours), percent(min(hours / part.lole_hours, 1.0), 1))
        for name, part in found.classes.items()
        for outage, hours in list(part.outages.items())[:NAMES_SHOWN]
        if part.lole_hours
    ]
    if outages:
        print_table(console, ("class", "outages", "hours", "of its LOLE"), outages)


def draw(periods: list[PeriodAdequacy], path: Path, rows: Iterable[Adequacy]) -> None:
    [found] = rows
    with panels(path, "Adequacy", "period (UTC)", "LOLP", "expected MW not served") as (lolp, not_served):
        for place, name in enumerate(found.classes):
            own = [(each, each.classes[name]) for each in periods if name in each.classes and each.examined]
            times = [each.period for each, _ in own]
            over_time(lolp, times, [part.lole_hours / each.hours for each, part in own], label(name))
            bounds = [part.lole_hours_high / each.hours for each, part in own]
            over_time(lolp, times, bounds, label(f"{name}, at most"))
            lolp.lines[-1].set(color=f"C{place}", linestyle=":", marker="_")
            lolp.lines[-2].set_color(f"C{place}")
            over_time(not_served, times, [part.eens_mwh / each.hours for each, part in own], label(name))
