"""One clearing cycle: a pure function of the rules, the grid and a frozen book."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from gridclear.engine.auctions.mechanism import Stopwatch, mechanism_of
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.result import ResultBuilder
from gridclear.engine.model.bids import Bid, Book, PeriodBefore
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.results import Result, Timings
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.planner import Workspace
from gridclear.engine.settlement.steps import ClassSteps


class Cycle(NamedTuple):
    result: Result
    steps: tuple[ClassSteps, ...]
    timings: Timings
    assessment: Assessment | None
    left: PeriodBefore | None = None  # for the next period, if the mechanism asks for it


def run_cycles(
    rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None = None
) -> list[Cycle]:
    """Clear one gate's periods by the market's mechanism. Each shows the time that they all took."""
    mechanism = mechanism_of(rules)
    auction_time = Stopwatch()
    cycle_time = Stopwatch()
    with cycle_time.running():
        with auction_time.running():
            dispatches = mechanism.clear(rules, grid, books, before)
        builders = [ResultBuilder(rules, grid, *each) for each in zip(books, dispatches, strict=True)]
        results = [builder.result() for builder in builders]
    cycles = []
    for result, dispatch in zip(results, dispatches, strict=True):
        steps = tuple(part.steps for part in dispatch.classes.values() if part.steps)
        timings = Timings(*(dispatch.seconds or (auction_time.seconds, 0.0)), cycle_time.seconds)
        cycles.append(Cycle(result, steps, timings, dispatch.assessment))
    # A period with no bids leaves nothing, like one that a folder skips.
    if dispatches[-1].carry and any(book.bids for book in books):
        cycles[-1] = cycles[-1]._replace(left=builders[-1].left())
    return cycles


def run_cycle(rules: Rules, grid: Grid, book: Book) -> Cycle:
    return run_cycles(rules, grid, (book,))[0]


def warm_up(grid: Grid, rules: Rules | None = None) -> None:
    """Factor the grid and load every kernel, so that no cycle waits for the compiler."""
    network_of(grid)
    period = datetime(2000, 1, 1, tzinfo=UTC)
    lines = (Line("1", "a", "b", 0.1, limit_mw=1.0), Line("2", "a", "b", 0.1, limit_mw=1.0))
    bids = (Bid(period, "s", "1", "sell", 1.0, 2.0, "a"), Bid(period, "b", "1", "buy", 2.0, 2.0, "b"))
    cycle = run_cycle(
        Rules(
            "warm-up",
            "joint" if rules and rules.mechanism == "joint" else "traced",
            classes=(AvailabilityClass("firm", 1.0, 1.0),),
        ),
        Grid((Bus("a"), Bus("b")), lines),
        Book(period, bids, (), (Contingency("1", ("1",), 0.1),)),
    )

    if cycle.assessment:  # only some plans need these
        workspace = Workspace(cycle.assessment.exposure)
        workspace.flows(workspace.shift_factors(0))
