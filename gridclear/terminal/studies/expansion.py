"""The tables and the plot of `gridclear study expansion`."""

from collections.abc import Iterable
from pathlib import Path

from rich.console import Console

from gridclear.replay.studies.expansion import Expansion
from gridclear.terminal.plots import name, panels
from gridclear.terminal.studies.printing import figure, line, table


def show(console: Console, rows: list[Expansion]) -> None:
    (study,) = rows
    line(
        console,
        f"expected per hour, from {study.hours:,g} hours in {len(study.weights)} types of period",
        "bold",
    )
    plans = (
        (
            p.plan,
            *map(figure, (p.welfare, p.benefit, p.cost, p.net_benefit)),
            f"{p.lolp:.6f}" + " too high" * (not p.meets_lolp),
        )
        for p in study.plans
    )
    table(console, ("plan, best first", "welfare", "benefit", "cost", "net benefit", "LOLP"), plans)
    lines = [
        (s.line, f"{s.congested_share:.1%}", figure(s.value_per_mw_hour, ",.3f")) for s in study.suggestions
    ]
    if lines:
        table(console, ("congested line", "of the hours", "one more MW, per hour"), lines)
    else:
        line(console, "no line was congested")


def draw(path: Path, rows: Iterable[Expansion]) -> None:
    (study,) = rows
    with panels(path, "Expansion plans", "LOLP", "net benefit per hour") as (panel,):
        for plan in study.plans:
            panel.plot(
                [plan.lolp], [plan.net_benefit], "o" if plan.meets_lolp else "x", label=name(plan.plan)
            )
