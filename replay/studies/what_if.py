"""Recorded days cleared again under a plan, beside what was published."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial

import msgspec

from gridclear.engine.market.gate import Clearing, Gate, Handover
from gridclear.engine.model.bids import Book
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.results import Result
from gridclear.engine.model.setup import Setup
from gridclear.engine.settlement.money import rounded
from gridclear.replay.history.loading import binding_lines
from gridclear.replay.history.paid import mean_paid
from gridclear.replay.history.risk import any_examined, risks_of
from gridclear.replay.studies.market_power import system_price
from gridclear.replay.studies.plans import StudyPlan
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import Run, clear_again


class PeriodFigures(msgspec.Struct):
    welfare: float
    cost: float
    volume_mw: float
    price: float | None
    paid: float | None
    unserved_mw: float
    remedial_cost: float
    lolp: dict[str, float]  # these three by class
    lolp_high: dict[str, float]
    proven: dict[str, bool]
    any_examined: bool  # if no contingency was, an LOLP of 0 says nothing
    binding: list[str]
    secure_welfare: float | msgspec.UnsetType = msgspec.UNSET  # these two only in `joint`
    gap: float | msgspec.UnsetType = msgspec.UNSET


class WhatIf(msgspec.Struct):
    period: datetime
    recorded: PeriodFigures
    planned: PeriodFigures
    net_change: dict[str, float]  # on each participant's statement


def what_if(run: Run, plan: StudyPlan) -> Iterator[WhatIf]:
    return run.rows(partial(_compare, plan))


def cleared_under(plan: StudyPlan, batch: Iterable[Recorded]) -> Iterator[tuple[Gate, Clearing]]:
    """Each gate under the plan. After the first, each starts from what the plan's own clearing left."""
    handover: Handover | None = None
    for recorded in batch:
        planned = plan.apply(recorded.gate)
        gates = [planned]
        if not design_of(planned.setup.rules).horizon:
            gates = [planned._replace(period=book.period, books=(book,)) for book in planned.books]
        for gate in gates:
            if handover and handover.reaches(gate.period):
                gate = gate._replace(before=handover.before)
            clearing = clear_again(gate, f"under plan {plan.name!r}")
            handover = clearing.handover
            yield gate, clearing


def _compare(plan: StudyPlan, batch: list[Recorded]) -> Iterator[WhatIf]:
    before = (each for gate, results in batch for each in _periods(gate, results))
    after = (
        each for gate, clearing in cleared_under(plan, batch) for each in _periods(gate, clearing.results)
    )
    for (old, recorded), (new, planned) in zip(before, after, strict=True):
        names = sorted({*old.settlements, *new.settlements})
        change = {name: _net(new, name) - _net(old, name) for name in names}
        moved = {name: rounded(money) for name, money in change.items() if money}
        yield WhatIf(old.period, recorded, planned, moved)


def _periods(gate: Gate, results: Iterable[Result]) -> Iterator[tuple[Result, PeriodFigures]]:
    for book, result in zip(gate.books, results, strict=True):
        yield result, _outcome(gate.setup, book, result)


def _net(result: Result, name: str) -> float:
    return result.settlements[name].net if name in result.settlements else 0.0


def congested_lines(setup: Setup, result: Result) -> list[str]:
    """Those that were at their limit after any class."""
    published = {line for part in result.classes.values() for line in part.binding}
    return sorted(binding_lines(setup, result, published))


def _outcome(setup: Setup, book: Book, result: Result) -> PeriodFigures:
    examined = any_examined(result, setup.rules, book.bids, book.contingencies)
    risks = risks_of(result, setup.rules, examined)
    return PeriodFigures(
        welfare=result.welfare,
        cost=result.cost,
        volume_mw=rounded(sum(part.volume_mw for part in result.classes.values())),
        price=system_price(book, result),
        paid=mean_paid(setup.rules, book.bids, result),
        unserved_mw=result.unserved or 0.0,
        remedial_cost=result.remedial.expected_cost,
        lolp={name: risk.lolp for name, risk in risks.items()},
        lolp_high={name: risk.lolp_high for name, risk in risks.items()},
        proven={name: bool(risk.proven) for name, risk in risks.items()},
        any_examined=examined,
        binding=congested_lines(setup, result),
        secure_welfare=msgspec.UNSET if result.secure_welfare is None else result.secure_welfare,
        gap=msgspec.UNSET if result.gap is None else result.gap,
    )
