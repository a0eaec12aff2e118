"""From a closed gate to all that is published about it. Pure, so it runs off the event loop."""

from datetime import timedelta

from gridclear.engine.market.delivery.in_service import book_without, grid_without
from gridclear.engine.market.delivery.obligations import obligations_of
from gridclear.engine.market.gate import Clearing, Gate, Handover
from gridclear.engine.model.errors import InfeasibleError, described
from gridclear.engine.model.garbage import no_garbage_collection
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.messages import Addressed, Failed, notices_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC


def clear_gate(gate: Gate, announce: bool = True) -> Clearing:
    """Run a gate's cycle. Any fault gives a failed clearing, with no part of a result."""
    # The numeric stack loads only where a cycle runs.
    from gridclear.engine.market.announce import announce_cycle
    from gridclear.engine.market.cycle import run_cycles

    try:
        grid = grid_without(gate.setup.grid, gate.out.lines)
        books = [book_without(book, gate.out) for book in gate.books]
        cycles = list(zip(books, run_cycles(gate.setup.rules, grid, books, gate.before), strict=True))
        rules, told = gate.setup.rules, cycles if announce else []
        with no_garbage_collection():  # each collection would hold up receipts
            obligations = tuple(obligations_of(rules, book, c.result, c.assessment) for book, c in told)
            notices = [notice for book, cycle in told for notice in announce_cycle(rules, book, cycle)]
    except Exception as error:
        return failure(gate, described(error))._replace(infeasible=isinstance(error, InfeasibleError))
    results = tuple(cycle.result for _, cycle in cycles)
    timings = tuple(cycle.timings for _, cycle in cycles)
    left = cycles[-1][1].left
    length = timedelta(minutes=gate.setup.rules.period_minutes)
    handover = (
        None if left is None else Handover(left.period + length, left, design_of(gate.setup.rules).horizon)
    )
    return Clearing(gate.period, results, tuple(notices), timings, handover=handover, obligations=obligations)


def failure(gate: Gate, error: str) -> Clearing:
    """Only the operator hears the cause, which may name a bid."""
    events: list[Addressed] = []
    reason = "the cycle failed; its bids are kept, and the operator can run it again"
    for book in gate.books:
        period = iso(book.period)
        events += [(slug(name), Failed(reason, name, period=period)) for name in book.participants]
        events.append((OPERATOR, Failed(error, period=period)))
        events.append((PUBLIC, Failed(reason, period=period)))
    return Clearing(gate.period, notices=tuple(notices_of(events, gate.setup.rules.revision)), error=error)
