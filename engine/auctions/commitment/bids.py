"""A horizon's bids, gathered into what is decided together: units, blocks and plain steps."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.commitment import UNIT_TERMS
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import UnitKey, unit_key, unit_name


class BidRow(NamedTuple):
    """A bid as a cost per hour. A buy's is negative, and the fee is in it."""

    period: int
    place: int  # in its book, so in journal order
    bus: int
    sign: float  # of its injection
    price: float
    slope: float
    least_mw: float
    most_mw: float
    bid: Bid

    @property
    def room_mw(self) -> float:
        return self.most_mw - self.least_mw

    def price_at(self, mw: float) -> float:
        return self.price + self.slope * mw

    def cost_at(self, mw: float) -> float:
        return (self.price + self.slope * mw / 2) * mw

    def best_mw(self, price: float) -> float:
        """What it would trade at this price."""
        margin = self.sign * price - self.price
        if self.slope:
            return min(max(margin / self.slope, self.least_mw), self.most_mw)
        return self.most_mw if margin > 0 else self.least_mw


class StateCurve:
    """One state of a unit in one period. Its rows fill in order."""

    def __init__(self, rows: Sequence[BidRow]) -> None:
        last = max((place for place, row in enumerate(rows) if row.least_mw), default=0)
        self.rows = [row._replace(least_mw=row.most_mw) for row in rows[:last]] + list(rows[last:])
        self.state = rows[0].bid.state
        self.least_mw = math.fsum(row.least_mw for row in self.rows)
        self.most_mw = math.fsum(row.most_mw for row in rows)
        self.fixed_cost = math.fsum(row.bid.fixed_cost for row in rows)
        self.start_cost = math.fsum(row.bid.start_cost for row in rows)


class UnitTerms(NamedTuple):
    """What holds for a unit over the whole horizon, with times in periods and ramps in MW a period."""

    min_up: int
    min_down: int
    ramp_up_mw: float
    ramp_down_mw: float
    start_limit_mw: float
    stop_limit_mw: float
    initial_mw: float | None  # None: it starts off
    initial_periods: float  # for which it has been on, or off
    cooling: tuple[tuple[int, float], ...]  # a start after so many periods off costs this much more
    initial_state: tuple[str | None, float] | None = None  # as handed on, with that state's start cost
    released: bool = False  # from its ramp into the horizon
    chosen_offer: str | None = None  # as handed on: the digest of the offer on which the market ran it

    @property
    def held_periods(self) -> int:
        """For how long its past keeps it as it starts."""
        least = self.min_down if self.initial_mw is None else self.min_up
        return math.ceil(max(least - self.initial_periods, 0) - 1e-9) if least > 1 else 0

    @property
    def limits_output(self) -> bool:
        return min(self.ramp_up_mw, self.ramp_down_mw, self.start_limit_mw, self.stop_limit_mw) < math.inf


@dataclass
class ScheduledUnit:
    participant: str
    name: str
    bus: int
    named: bool
    curves: list[list[StateCurve]]  # by period; none: it is off
    terms: UnitTerms
    must_run: list[bool]
    overruled: list[str]  # the terms that a later row gave another value

    @property
    def rows(self) -> list[BidRow]:
        return [row for curves in self.curves for curve in curves for row in curve.rows]

    @property
    def links_periods(self) -> bool:
        terms = self.terms
        timed = max(terms.min_up, terms.min_down) > 1 or terms.limits_output or bool(terms.cooling)
        return timed or any(curve.start_cost for curves in self.curves for curve in curves)

    @property
    def label(self) -> str:
        return f"unit {self.name!r} of {self.participant!r}"


@dataclass
class Block:
    participant: str
    name: str
    rows: list[BidRow]

    @property
    def start_cost(self) -> float:
        return math.fsum(row.bid.start_cost for row in self.rows)

    @property
    def groups(self) -> list[tuple[str, str]]:
        names = dict.fromkeys(row.bid.exclusive_group for row in self.rows)
        return [(self.participant, name) for name in names if name is not None]


@dataclass
class HorizonBids:
    units: list[ScheduledUnit] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    steps: list[BidRow] = field(default_factory=list)
    fixed_demand: list[BidRow] = field(default_factory=list)


def gather_bids(rules: Rules, grid: Grid, books: Sequence[Book]) -> HorizonBids:
    buses = {None: 0} | {bus.name: place for place, bus in enumerate(grid.buses)}
    bids = HorizonBids()
    units: dict[tuple[UnitKey, int], list[BidRow]] = {}
    blocks: dict[tuple[str, str], list[BidRow]] = {}
    for period, book in enumerate(books):
        for place, bid in enumerate(book.bids):
            row = _row(period, place, buses[bid.bus], bid, rules.fee)
            if bid.price is None:
                bids.fixed_demand.append(row)
            elif bid.block is not None:
                blocks.setdefault((bid.participant, bid.block), []).append(row)
            elif bid.side == "buy":
                bids.steps.append(row)
            else:
                units.setdefault((unit_key(rules, bid), row.bus), []).append(row)
    bids.blocks = [Block(*key, rows) for key, rows in blocks.items()]
    for rows in units.values():
        if any(_needs_unit(row.bid) for row in rows):
            bids.units.append(_unit(rows, len(books), rules.period_hours))
        else:
            bids.steps += rows
    bids.steps.sort(key=lambda row: (row.period, row.place))
    return bids


def fill_in_order(rows: Iterable[BidRow], above_least_mw: float) -> Iterable[tuple[BidRow, float]]:
    for row in rows:
        taken_mw = min(max(above_least_mw, 0.0), row.room_mw)
        above_least_mw -= taken_mw
        yield row, row.least_mw + taken_mw


def _row(period: int, place: int, bus: int, bid: Bid, fee: float) -> BidRow:
    sign = 1.0 if bid.side == "sell" else -1.0
    least_mw = bid.quantity_mw if bid.block is not None and not bid.divisible else bid.min_quantity_mw
    price = sign * (bid.price or 0.0) + fee
    return BidRow(period, place, bus, sign, price, abs(bid.slope), least_mw, bid.quantity_mw, bid)


def _needs_unit(bid: Bid) -> bool:
    return bool(bid.unit or bid.min_quantity_mw or bid.fixed_cost or bid.start_cost or bid.must_run)


def _unit(rows: list[BidRow], periods: int, period_hours: float) -> ScheduledUnit:
    states: list[dict[str | None, list[BidRow]]] = [{} for _ in range(periods)]
    must_run = [False] * periods
    stated: dict[str, Any] = {}
    overruled: dict[str, None] = {}
    for row in rows:
        states[row.period].setdefault(row.bid.state, []).append(row)
        must_run[row.period] |= row.bid.must_run
        for name, column in UNIT_TERMS.items():
            if (value := getattr(row.bid, name)) is not None and stated.setdefault(name, value) != value:
                overruled[column] = None
    curves = [[StateCurve(state) for state in period.values()] for period in states]
    first = rows[0]
    named = any(row.bid.unit for row in rows)
    terms = _terms(stated, period_hours)
    return ScheduledUnit(
        first.bid.participant,
        unit_name(first.bid),
        first.bus,
        named,
        curves,
        terms,
        must_run,
        list(overruled),
    )


def _terms(stated: dict[str, float], period_hours: float) -> UnitTerms:
    def periods(name: str) -> int:
        return max(math.ceil(stated.get(name, 0.0) / period_hours - 1e-9), 1)

    cooling = [(periods(f"{heat}_hours"), stated.get(f"{heat}_cost", 0.0)) for heat in ("warm", "cold")]
    return UnitTerms(
        periods("min_up_hours"),
        periods("min_down_hours"),
        stated.get("ramp_up_mw", math.inf) * period_hours,
        stated.get("ramp_down_mw", math.inf) * period_hours,
        stated.get("start_limit_mw", math.inf),
        stated.get("stop_limit_mw", math.inf),
        stated.get("initial_mw") or None,
        stated.get("initial_hours", math.inf) / period_hours,
        tuple((lag, cost) for lag, cost in cooling if cost),
    )
