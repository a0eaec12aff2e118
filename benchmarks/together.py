"""Cycles that count outages together, each beside one HiGHS auction of the same book."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec.structs import replace

from benchmarks.books import pglib_joint_market, pglib_market
from benchmarks.peers import best_highs_auction
from benchmarks.table import print_table
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.market.cycle import run_cycle, warm_up
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import AvailabilityClass, ReliabilityRules, Rules

MOST_BUSES = 1500
UNIT_AVAILABILITY = 0.999
_TOGETHER = ReliabilityRules("independent", "buyer")


def together(grids: Sequence[str], day: Path) -> None:
    rows, welfare = _day(day), []
    for name in grids:
        grid, book = pglib_market(name)
        if len(grid.buses) > MOST_BUSES:
            continue
        traced = Rules("benchmark", classes=(AvailabilityClass("firm", 0.999),), reliability=_TOGETHER)
        joint, _, joint_book = pglib_joint_market(name, (0.9, 0.99, 0.999))
        rows += [
            [name, "traced, lines", *_measured(traced, grid, book)[1]],
            [name, "traced, lines and units", *_measured(traced, grid, _with_failing_units(book))[1]],
            [name, "joint, lines", *_measured(replace(joint, reliability=_TOGETHER), grid, joint_book)[1]],
        ]
        welfare.append([name, *(_given_up(traced, whose, grid, book) for whose in ("class", "buyer"))])
    headings = ["Market", "", "Exact", "Draws", "Bound less LOLP, of the allowance", "Proven", "Cycle, s"]
    print_table([*headings, "In HiGHS auctions"], rows)
    print_table(["Welfare given up, on listed outages", "Promised to the class", "To each buyer"], welfare)


def _given_up(rules: Rules, whose: Literal["class", "buyer"], grid: Grid, book: Book) -> str:
    result = run_cycle(replace(rules, reliability=ReliabilityRules("listed", whose)), grid, book).result
    lost = sum(part.cut_back_welfare for part in result.classes.values())
    return f"{lost / (result.welfare + lost):.1%}"


def _with_failing_units(book: Book) -> Book:
    bids = (
        replace(b, unit="u", availability=UNIT_AVAILABILITY) if b.side == "sell" else b for b in book.bids
    )
    offers = (bid if bid.action == "shed" else replace(bid, unit="u") for bid in book.contingency_bids)
    return replace(book, bids=tuple(bids), contingency_bids=tuple(offers))


def _day(folder: Path) -> list[list[object]]:
    setup = read_setup(folder)
    rules = replace(setup.rules, reliability=replace(setup.rules.reliability, outages="independent"))
    bids, offers = read_bids(folder, setup)
    periods = []
    for period in sorted({bid.period for bid in bids}):
        own = tuple(b for b in bids if b.period == period), tuple(b for b in offers if b.period == period)
        book = Register(setup.units).completed_book(Book(period, *own, setup.contingencies))
        periods.append(_measured(rules, setup.grid, book))
    periods.sort(key=lambda each: each[0])
    chosen = {"median period": len(periods) // 2, "slowest period": -1}
    return [[folder.name, what, *periods[place][1]] for what, place in chosen.items()]


def _measured(rules: Rules, grid: Grid, book: Book) -> tuple[float, list[object]]:
    warm_up(grid, rules)
    highs_s = best_highs_auction(grid, book, 3).seconds
    cycle = run_cycle(rules, grid, book)
    result, strictest, cycle_s = cycle.result, rules.class_sequence[-1], cycle.timings.cycle_s
    part = result.classes[strictest.name]
    lolp, high = [part.lolp], [part.lolp_high]
    if rules.reliability.each_buyer and part.buyer_lolp and part.buyer_lolp_high:
        lolp, high = list(part.buyer_lolp.values()), list(part.buyer_lolp_high.values())
    margin = (np.array(high) - lolp).max() / strictest.allowed_lolp
    proven = "yes" if all(each.proven for each in result.classes.values()) else "no"
    states = result.remedial.states_planned, result.remedial.states_sampled
    return cycle_s, [*states, f"{margin:.0%}", proven, f"{cycle_s:.2f}", f"{cycle_s / highs_s:.0f}"]
