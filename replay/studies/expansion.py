"""Rank plans by expected welfare and LOLP, and suggest the lines that are worth a plan."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from gridclear.engine.files.columns import columns_of
from gridclear.engine.files.network import read_named
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.spelling import Reading
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.grid import Contingency, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.results import Result
from gridclear.engine.settlement.money import rounded
from gridclear.replay.studies.capacities import widened
from gridclear.replay.studies.outlook import Outlook
from gridclear.replay.studies.period_types import calendar_hours, period_type
from gridclear.replay.studies.plans import Changes, StudyPlan
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import Run, clear_again
from gridclear.replay.studies.what_if import cleared_under, congested_lines

NO_PLAN = "(as recorded)"
PLANS_SUGGESTED = 3


class Suggestion(msgspec.Struct):
    line: str
    congested_share: float  # of the hours
    value_per_mw_hour: float  # of one more MW of limit, over all the hours


class Ranked(msgspec.Struct):
    """Money is per hour."""

    plan: str
    welfare: float
    benefit: float
    cost: float
    net_benefit: float
    lolp: float
    meets_lolp: bool
    any_examined: bool  # if no contingency was, the LOLP is only that of an intact grid
    benefit_by_type: dict[str, float]
    gap: float | msgspec.UnsetType = msgspec.UNSET  # where above zero: how much higher `welfare` could be


class Expansion(msgspec.Struct):
    hours: float
    weights: dict[str, float]  # by type of period
    plans: list[Ranked]  # the best first
    suggestions: list[Suggestion]


class _Congested(NamedTuple):
    period: datetime
    hours: float
    gains: dict[Line, float]


class _Weighed(NamedTuple):
    period: datetime
    period_type: str
    hours: float
    expected: Floats  # by plan: welfare, LOLP, the count of contingencies, and the gap


def read_outages(path: Path, run: Run) -> tuple[Contingency, ...]:
    if design_of(run.archive.first_gate().setup.rules).contingencies:
        raise InputError("this market has its own contingencies: add to them in a plan")
    problems = Problems()

    def faults(contingency: Contingency) -> Iterator[FieldError]:
        for name in contingency.lines:
            try:
                run.require_line(name)
            except InputError:
                yield FieldError("lines", name, "is not a line of the recorded grid")

    found = read_named(path, Contingency, faults, Reading(), problems)[0]
    problems.raise_errors()
    return tuple(found.values())


def expansion(
    run: Run, plans: Sequence[StudyPlan], outlook: Outlook, calendar: bool = False, max_lolp: float = 1.0
) -> Expansion:
    """With no plans, the candidates are second circuits beside the most valuable congested lines."""
    if len({NO_PLAN, *(plan.name for plan in plans)}) <= len(plans):
        raise InputError("two plans have the same name: rename a file")
    suggested = _suggestions(run, outlook)
    worthy = [line for line, each in suggested if each.value_per_mw_hour > 0 and line.owner is None]
    plans = list(plans) or [_second_circuit(line) for line in worthy[:PLANS_SUGGESTED]]
    hours: dict[str, float] = defaultdict(float)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((len(plans) + 1, 4)))
    for row in run.rows(partial(_weigh, plans, outlook), size=1):
        hours[row.period_type] += row.hours
        sums[row.period_type] += row.expected * (1.0, row.hours, row.hours, 1.0)
    weights = {name: (calendar_hours() if calendar else hours)[name] for name in sorted(hours)}
    weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    means = {name: sums[name] / hours[name] for name in weights}
    ranked = [
        _ranked(plan, place, means, weights, max_lolp)
        for place, plan in enumerate([StudyPlan(NO_PLAN, Changes()), *plans])
    ]
    ranked.sort(key=lambda each: (not each.meets_lolp, -each.net_benefit, each.lolp))
    shares = {name: rounded(weight) for name, weight in weights.items()}
    return Expansion(rounded(sum(hours.values())), shares, ranked, [each for _, each in suggested])


def _ranked(
    plan: StudyPlan, place: int, means: dict[str, Floats], weights: dict[str, float], max_lolp: float
) -> Ranked:
    welfare, lolp, gap = (sum(w * means[name][place, i] for name, w in weights.items()) for i in (0, 1, 3))
    by_type = {name: mean[place, 0] - mean[0, 0] for name, mean in means.items()}
    benefit = sum(weights[name] * gain for name, gain in by_type.items())
    cost = plan.changes.cost_per_hour
    lolp = _mean_rounded(lolp, 9)
    examined = any(mean[place, 2] for mean in means.values())
    money = rounded(welfare), rounded(benefit), cost, rounded(benefit - cost)
    gains = {name: rounded(gain) for name, gain in by_type.items()}
    return Ranked(
        plan.name, *money, lolp, lolp <= max_lolp, examined, gains, _mean_rounded(gap, 6) or msgspec.UNSET
    )


def _mean_rounded(mean: float, decimals: int) -> float:
    """A mean over many hours can be tiny, and not 0."""
    return round(float(mean), decimals) or float(f"{mean:z.3g}")


def _require_one_measure(plan: StudyPlan, gate: Gate) -> None:
    recorded = gate.setup.rules.mechanism
    planned = plan.changes.rules.get("mechanism", recorded)
    if (recorded == "joint") != (planned == "joint"):
        raise InputError(
            f"plan {plan.name!r} changes {recorded} to {planned}, and expansion cannot rank that: only the "
            "joint market's welfare counts reserves and lost load. what-if takes such a plan."
        )


def _weigh(plans: Sequence[StudyPlan], outlook: Outlook, batch: list[Recorded]) -> Iterator[_Weighed]:
    def figures(gate: Gate, results: tuple[Result, ...]) -> Iterator[tuple[float, ...]]:
        examined = outlook.examined(gate)
        expected = zip(outlook.expected(gate, results), results, strict=True)
        return ((*each, examined, result.gap or 0.0) for each, result in expected)

    columns = [[each for gate, results in batch for each in figures(gate, results)]]
    for plan in plans:
        for gate, _ in batch:
            _require_one_measure(plan, gate)
        columns.append([e for g, c in cleared_under(plan, batch) for e in figures(g, c.results)])
    periods = [(book.period, gate.setup.rules) for gate, _ in batch for book in gate.books]
    for (period, rules), *expected in zip(periods, *columns, strict=True):
        yield _Weighed(period, period_type(period, rules.time_zone), rules.period_hours, np.array(expected))


def _suggestions(run: Run, outlook: Outlook) -> list[tuple[Line, Suggestion]]:
    hours, lines = 0.0, dict[str, Line]()
    congested = defaultdict[str, float](float)
    gains = defaultdict[str, float](float)
    for row in run.rows(partial(_congestion, outlook)):
        hours += row.hours
        for line, gain in row.gains.items():
            lines[line.name] = line
            congested[line.name] += row.hours
            gains[line.name] += gain
    return [
        (lines[name], Suggestion(name, rounded(congested[name] / hours), rounded(gains[name] / hours)))
        for name in sorted(lines, key=lambda name: (-rounded(gains[name]), -congested[name], name))
    ]


def _congestion(outlook: Outlook, batch: list[Recorded]) -> Iterator[_Congested]:
    for gate, results in batch:
        rows = [_Congested(result.period, gate.setup.rules.period_hours, {}) for result in results]
        binding = [set(congested_lines(gate.setup, result)) for result in results]
        for line in (x for x in gate.setup.grid.lines if any(x.name in names for names in binding)):
            wider = clear_again(widened(gate, line.name, 1.0), f"with 1 MW more on line {line.name!r}")
            # Over a horizon, the gain can fall in a period in which the line is free.
            worth = partial(outlook.worth, gate)
            gain = sum(map(worth, wider.results)) - sum(map(worth, results))
            congested = [row for row, names in zip(rows, binding, strict=True) if line.name in names]
            for row in congested:
                row.gains[line] = gain / len(congested)
        yield from rows


def _second_circuit(line: Line) -> StudyPlan:
    row = {name: getattr(line, column.attribute) for name, column in columns_of(Line).items()}
    name = f"second circuit of {line.name}"[:200]
    return StudyPlan(name, Changes(lines=(row | {"line": name},)), twin=(line.name, name))
