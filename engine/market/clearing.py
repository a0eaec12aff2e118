"""From a closed gate to all that is published about it. Pure, so it runs off the event loop."""

from datetime import datetime, timedelta
from typing import NamedTuple

from engine.market.delivery.contracts import Holding, holding_of
from engine.market.delivery.in_service import book_without, grid_without
from engine.market.state import Gate, Handover
from engine.model.messages import Failed, Notice, notice
from engine.model.names import slug
from engine.model.results import Result, Timings
from engine.model.times import iso
from engine.model.topics import OPERATOR, PUBLIC


class Clearing(NamedTuple):
    period: datetime
    results: tuple[Result, ...] = ()
    notices: tuple[Notice, ...] = ()
    timings: tuple[Timings, ...] = ()
    error: str | None = None
    handover: Handover | None = None
    holdings: tuple[Holding, ...] = ()


def clear_gate(gate: Gate, announce: bool = True) -> Clearing:
    """Run a gate's cycle. Any fault gives a failed clearing, with no part of a result."""
    # The numeric stack loads only where a cycle runs.
    from engine.market.announce import announce_cycle
    from engine.market.cycle import run_cycles

    try:
        grid = grid_without(gate.setup.grid, gate.out.lines)
        books = [book_without(book, gate.out) for book in gate.books]
        cycles = list(zip(books, run_cycles(gate.setup.rules, grid, books, gate.before), strict=True))
        holdings = tuple(holding_of(book, c.result, c.assessment) for book, c in cycles if announce)
        notices = [n for book, cycle in cycles if announce for n in announce_cycle(book, cycle)]
    except Exception as error:
        return failure(gate, f"{type(error).__name__}: {error}")
    results = tuple(cycle.result for _, cycle in cycles)
    timings, left = tuple(cycle.timings for _, cycle in cycles), cycles[-1][1].left
    length = timedelta(minutes=gate.setup.rules.period_minutes)
    handover = None if left is None else Handover(left.period + length, left)
    return Clearing(gate.period, results, tuple(notices), timings, handover=handover, holdings=holdings)


def failure(gate: Gate, error: str) -> Clearing:
    """Only the operator hears the cause, which may name a bid."""
    notices = []
    reason = "the cycle failed; its bids are kept, and the operator can run it again"
    for book in gate.books:
        period = iso(book.period)
        names = {bid.participant for bid in book.bids} | {bid.participant for bid in book.contingency_bids}
        notices += [notice(slug(name), Failed(reason, name, period=period)) for name in sorted(names)]
        notices.append(notice(OPERATOR, Failed(error, period=period)))
        notices.append(notice(PUBLIC, Failed(reason, period=period)))
    return Clearing(gate.period, notices=tuple(notices), error=error)
