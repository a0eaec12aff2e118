"""One clearing cycle: a pure function of the rules, the grid and a frozen book."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from engine.auctions.book import BidArrays, bid_arrays
from engine.auctions.mechanism import mechanism_of
from engine.grid.compiled import Floats, Ints
from engine.grid.network import network_of
from engine.market.dispatched import DispatchReport
from engine.market.report import Report
from engine.model.bids import Before, Bid, Book
from engine.model.grid import Bus, Contingency, Grid, Line
from engine.model.results import Result, Timings
from engine.model.rules import AvailabilityClass, Rules
from engine.reliability.assessment import Assessment
from engine.reliability.exposure import Exposure
from engine.reliability.sequence import ClassSequence, Stopwatch
from engine.settlement.close_out import close_out
from engine.settlement.ledger import Ledger
from engine.settlement.steps import ClassSteps


class Cycle(NamedTuple):
    result: Result
    steps: tuple[ClassSteps, ...]
    timings: Timings
    left: Before | None = None  # for the next period, if the mechanism asks for it
    assessment: Assessment | None = None  # the traced auction's remedial plans


def run_cycles(rules: Rules, grid: Grid, books: Sequence[Book], before: Before | None = None) -> list[Cycle]:
    """Clear one gate's periods by the market's mechanism. Each shows the time that they all took."""
    if rules.mechanism == "traced":
        return [_traced_cycle(rules, grid, book) for book in books]
    mechanism, auction_time, cycle_time = mechanism_of(rules.mechanism), Stopwatch(), Stopwatch()
    with cycle_time.running():
        with auction_time.running():
            dispatches = mechanism.clear(rules, grid, books, before)
        reports = [DispatchReport(rules, grid, *each) for each in zip(books, dispatches, strict=True)]
        results = [report.result() for report in reports]
    timings = Timings(auction_time.seconds, 0.0, cycle_time.seconds)
    cycles = [Cycle(result, (), timings) for result in results]
    # A period with no bids leaves nothing, like one that a folder skips.
    if rules.design.uses_before and books[-1].bids:
        cycles[-1] = cycles[-1]._replace(left=reports[-1].left())
    return cycles


def run_cycle(rules: Rules, grid: Grid, book: Book) -> Cycle:
    return run_cycles(rules, grid, (book,))[0]


def _traced_cycle(rules: Rules, grid: Grid, book: Book) -> Cycle:
    network, cycle_time = network_of(grid), Stopwatch()
    with cycle_time.running():
        report = Report(rules, network, book)
        bids = bid_arrays(network, book.bids)
        exposure = Exposure(network, rules, book, bids)
        sequence = ClassSequence(rules, exposure, report.bidder)
        cleared, assessment = sequence.clear(), sequence.assessment

        ledger, steps = Ledger(report.participants), []
        for promise, each, award_mw in zip(rules.class_sequence, cleared, assessment.awards_mw, strict=True):
            with sequence.auction_time.running():
                steps.append(
                    ClassSteps(promise.name, rules, each.trace, each.remedial_cost, network.line_names)
                )
            _settle_class(ledger, rules, report.bidder, bids, award_mw, each.trace.usage_rate, steps[-1])
        income = rules.period_hours * exposure.offer_price * assessment.offer_use_mw()[1]
        ledger.pay("remedial_income", report.provider[exposure.offer], income)
        result = report.result(cleared, assessment, ledger)
    timings = Timings(sequence.auction_time.seconds, sequence.remedial_time.seconds, cycle_time.seconds)
    return Cycle(result, tuple(steps), timings, assessment=assessment)


def _settle_class(
    ledger: Ledger,
    rules: Rules,
    bidder: Ints,
    bids: BidArrays,
    award_mw: Floats,
    usage_rate: Floats,
    steps: ClassSteps,
) -> None:
    energy, remedial_share = steps.totals(len(bidder))
    injection_mwh = rules.period_hours * award_mw * bids.sign
    usage, fee = -usage_rate[bids.bus] * injection_mwh, -rules.fee * np.abs(injection_mwh)
    ledger.pay("energy", bidder, energy, from_network=rules.pricing == "nodal")
    ledger.pay("usage", bidder, usage, from_network=True)
    ledger.pay("fee", bidder, fee)
    ledger.pay("remedial_share", bidder, remedial_share)
    if rules.close_out:
        money = energy + usage + fee + remedial_share
        ledger.pay("close_out", bidder, close_out(money, bids.price * injection_mwh, award_mw))


def warm_up(grid: Grid) -> None:
    """Factor the grid and load every kernel, so that no cycle waits for the compiler."""
    if all(line.reactance_pu for line in grid.lines):
        network_of(grid)
    period = datetime(2000, 1, 1, tzinfo=UTC)
    lines = (Line("1", "a", "b", 0.1, limit_mw=1.0), Line("2", "a", "b", 0.1, limit_mw=1.0))
    bids = (Bid(period, "s", "1", "sell", 1.0, 2.0, "a"), Bid(period, "b", "1", "buy", 2.0, 2.0, "b"))
    run_cycle(
        Rules("warm-up", classes=(AvailabilityClass("firm", 1.0, 1.0),)),
        Grid((Bus("a"), Bus("b")), lines),
        Book(period, bids, (), (Contingency("1", ("1",), 0.1),)),
    )
