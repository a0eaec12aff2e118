"""Recorded days cleared again under a plan, beside what was published."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial

import msgspec

from engine.market.clearing import Clearing
from engine.market.state import Gate, Handover
from engine.model.bids import Book
from engine.model.results import Result
from replay.studies.market_power import system_price
from replay.studies.plans import Plan
from replay.studies.recorded import Recorded
from replay.studies.run import Run, clear_again, rounded


class Outcome(msgspec.Struct):
    welfare: float
    cost: float
    volume_mw: float
    price: float | None
    unserved_mw: float
    remedial_cost: float
    lolp: dict[str, float]  # by class
    binding: list[str]


class WhatIf(msgspec.Struct):
    period: datetime
    recorded: Outcome
    planned: Outcome
    net_change: dict[str, float]  # on each participant's statement


def what_if(run: Run, plan: Plan) -> Iterator[WhatIf]:
    return run.rows(partial(_compare, plan))


def cleared_under(plan: Plan, batch: Iterable[Recorded]) -> Iterator[tuple[Gate, Clearing]]:
    """Each gate under the plan. After the first, each starts from what the plan's own clearing left."""
    handover: Handover | None = None
    for recorded in batch:
        planned = plan.apply(recorded.gate)
        gates = [planned]
        if not planned.setup.rules.design.horizon:
            gates = [planned._replace(period=book.period, books=(book,)) for book in planned.books]
        for gate in gates:
            if handover and handover.period == gate.period:
                gate = gate._replace(before=handover.before)
            clearing = clear_again(gate, f"under plan {plan.name!r}")
            handover = clearing.handover
            yield gate, clearing


def _compare(plan: Plan, batch: list[Recorded]) -> Iterator[WhatIf]:
    before = (pair for gate, results in batch for pair in zip(gate.books, results, strict=True))
    after = (pair for g, c in cleared_under(plan, batch) for pair in zip(g.books, c.results, strict=True))
    for (old_book, old), (new_book, new) in zip(before, after, strict=True):
        change = {
            name: _net(new, name) - _net(old, name) for name in sorted({*old.settlements, *new.settlements})
        }
        moved = {name: rounded(money) for name, money in change.items() if money}
        yield WhatIf(old.period, _outcome(old_book, old), _outcome(new_book, new), moved)


def _net(result: Result, name: str) -> float:
    return result.settlements[name].net if name in result.settlements else 0.0


def binding_lines(result: Result) -> list[str]:
    return sorted({line for part in result.classes.values() for line in part.binding})


def _outcome(book: Book, result: Result) -> Outcome:
    return Outcome(
        welfare=result.welfare,
        cost=result.cost,
        volume_mw=rounded(sum(part.volume_mw for part in result.classes.values())),
        price=system_price(book, result),
        unserved_mw=result.unserved or 0.0,
        remedial_cost=result.remedial.expected_cost,
        lolp={name: part.lolp for name, part in result.classes.items()},
        binding=binding_lines(result),
    )
