"""The tables and the plot of `gridclear study expansion`."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.expansion import Expansion, Ranked
from gridclear.replay.views.spelling import decimal, gap_money, percent, probability
from gridclear.terminal.output import print_line, print_table
from gridclear.terminal.plots import name, panels
from gridclear.terminal.studies.printing import NO_LOLP, figure


def show(console: Console, rows: list[Expansion]) -> None:
    (study,) = rows
    title = f"expected per hour, from {study.hours:,g} hours in {len(study.weights)} types of period"
    print_line(console, title, "bold")
    headings = ("plan, best first", "welfare", "benefit", "cost", "net benefit", "LOLP")
    print_table(console, headings, map(_cells, study.plans))
    if gap := max(plan.gap or 0.0 for plan in study.plans):
        print_line(
            console, f"the gap is up to {gap_money(gap)} per hour, so a smaller difference may not be real"
        )
    lines = [
        (s.line, percent(s.congested_share, 1), decimal(s.value_per_mw_hour, 3)) for s in study.suggestions
    ]
    if lines:
        print_table(console, ("congested line", "of the hours", "one more MW, per hour"), lines)
    else:
        print_line(console, "no line was congested")


def _cells(plan: Ranked) -> tuple[str, ...]:
    money = map(figure, (plan.welfare, plan.benefit, plan.cost, plan.net_benefit))
    lolp = probability(plan.lolp) if plan.any_examined or plan.lolp else NO_LOLP
    return plan.plan, *money, lolp + ("" if plan.meets_lolp else " too high")


def draw(path: Path, rows: Iterable[Expansion]) -> None:
    (study,) = rows
    x = "LOLP" if any(plan.any_examined for plan in study.plans) else "LOLP, with no contingency examined"
    with panels(path, "Expansion plans", x, "net benefit per hour") as (panel,):
        for plan in study.plans:
            marker = "o" if plan.meets_lolp else "x"
            panel.plot([plan.lolp], [plan.net_benefit], marker, label=name(plan.plan))
