"""Energy, reserves and reactive power on a DC network, as one mixed-integer program."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.bundled.contracts import matched_contracts
from gridclear.engine.auctions.ramps import UnitRange, check_reachable, unit_ranges
from gridclear.engine.auctions.terms import BidTerms
from gridclear.engine.grid.bids import buses_of, sum_by
from gridclear.engine.grid.network import network_of
from gridclear.engine.lp.program import Program
from gridclear.engine.model.bids import Bid, Book, PeriodBefore
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.bundled import reserve_mw
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import UnitCapacity, registered_capacities

RESERVES = ("spinning", "supplemental")


class Obligation(NamedTuple):
    bid: int
    price: float
    column: int


class AwardSegment(NamedTuple):
    """A part of an award over which its obligations are linear."""

    column: int
    end_mw: float


class ReserveBalance(NamedTuple):
    """One kind of reserve in one island."""

    kind: str
    island: int
    row: int
    obligations: list[Obligation]


class BundleModel:
    """The first columns are the awards, and the first rows are the buses' balances."""

    def __init__(self, rules: Rules, grid: Grid, book: Book, before: PeriodBefore | None) -> None:
        self.rules, self.book = rules, book
        self.network = network = network_of(grid)
        self.terms = terms = BidTerms(rules, book)
        self.bus = buses_of(network.grid, book.bids)
        self.island = network.island[self.bus]
        self.traded = np.array([bid.counterparty is None for bid in book.bids], bool)
        self.contract_mw = matched_contracts(book, self.island)
        contracted_mw = sum_by(self.bus, terms.sign * self.contract_mw, network.buses)
        self.flow_in_place_mw = network.base_flow_mw + network.flows(contracted_mw)
        usage_rates = network.usage_rates(self.flow_in_place_mw)
        self.usage_rate = usage_rates[self.bus] * terms.sign * self.traded  # by bid, per MWh awarded

        self.program = Program()
        for _ in range(network.buses):
            self.program.row((), 0.0, 0.0)
        self._add_awards()
        self.unserved = {
            bid: self._add_unserved(bid) for bid in np.flatnonzero(terms.fixed & self.traded).tolist()
        }
        self.angles = self._add_network(grid)
        capacities = registered_capacities(book)
        ranges = self._within(capacities, unit_ranges(book, rules.period_hours, before))
        self.ramps = [(unit, self._add_ramp(unit)) for unit in ranges]

        self.members: dict[int, list[int]] = {}
        for bid in np.flatnonzero(self.traded & (terms.quantity_mw > 0)).tolist():
            self.members.setdefault(int(self.island[bid]), []).append(bid)
        self.stretches = {bid: self._add_stretches(bid) for bid in np.flatnonzero(self.traded).tolist()}
        self.reserves = [
            self._add_reserve(kind, island)
            for kind in RESERVES
            if rules.bundled.ratio(kind, "sell") or rules.bundled.ratio(kind, "buy")
            for island in self.members
        ]
        self._add_capacities(capacities)
        self.mvar_per_mw = np.array([self._mvar_per_mw(bid) for bid in book.bids], float) * self.traded
        delivered = 1 - np.array([bus.reactive_loss for bus in grid.buses], float)[self.bus]
        self.reactive_weight = terms.sign * delivered * self.mvar_per_mw
        # Sellers can give any part of their range, so the balance holds when the ranges cover the draw.
        self.reactive_rows = {
            island: self.program.row(zip(bids, self.reactive_weight[bids].tolist(), strict=True), lower=0.0)
            for island, bids in self.members.items()
            if (self.reactive_weight[bids] < 0).any()
        }

    def _add_awards(self) -> None:
        terms, program = self.terms, self.program
        for bid, traded in enumerate(self.traded):
            if traded:
                cost = float(terms.rate[bid] + self.usage_rate[bid])
                program.column(cost, float(terms.least_mw[bid]), float(terms.quantity_mw[bid]))
                program.enter(bid, [(int(self.bus[bid]), float(terms.sign[bid]))])
            else:
                program.fix(program.column(), float(self.contract_mw[bid]))

    def _add_unserved(self, bid: int) -> int:
        column = self.program.column()
        need_mw = self.book.bids[bid].quantity_mw
        self.program.row([(bid, 1.0), (column, 1.0)], need_mw, need_mw)
        return column

    def _add_network(self, grid: Grid) -> list[int]:
        """A column for each bus's change of angle, in radians times the base, so that flows are in MW."""
        network = self.network
        program = self.program
        limit_deg = self.rules.bundled.angle_limit_deg
        reach = math.inf if limit_deg is None else limit_deg * (math.pi / 180) * grid.base_mva
        angles = [program.column(0.0, -reach, reach) for _ in grid.buses]
        references = network.factor.references.tolist()
        for reference in references:
            program.fix(angles[reference], 0.0)
        for line, flow_mw in zip(grid.lines, self.flow_in_place_mw.tolist(), strict=True):
            start = network.bus_index[line.from_bus]
            end = network.bus_index[line.to_bus]
            lost = 2 * line.resistance_pu * flow_mw / grid.base_mva if grid.losses == "marginal" else 0.0
            change = [(angles[start], 1 / line.reactance_pu), (angles[end], -1 / line.reactance_pu)]
            for column, mw in change:
                program.enter(
                    column, [(start, -mw), (end, mw), (references[network.island[start]], -lost * mw)]
                )
            lower_mw, upper_mw = line.flow_range_mw
            if math.isfinite(upper_mw) or math.isfinite(lower_mw):  # one that is over it may not get worse
                program.row(change, min(lower_mw - flow_mw, 0.0), max(upper_mw - flow_mw, 0.0))
        return angles

    def _within(self, capacities: list[UnitCapacity], ranges: list[UnitRange]) -> list[UnitRange]:
        """A ramp never holds a unit above what its capacity allows, with the reserves that go with that."""
        capacity_mw = {bid: unit.capacity_mw for unit in capacities for bid in unit.bids}
        ratio = sum(self.rules.bundled.ratio(kind, "sell") for kind in RESERVES)
        within = []
        for unit in ranges:
            whole_mw = capacity_mw.get(unit.bids[0], math.inf)
            bids = [self.book.bids[index] for index in unit.bids]
            most_reserve_mw = math.fsum(reserve_mw(bid, self.rules, bid.quantity_mw) for bid in bids)
            reach_mw = max(whole_mw / (1 + ratio), whole_mw - most_reserve_mw)
            within.append(unit._replace(low_mw=min(unit.low_mw, reach_mw)))
        return within

    def _add_capacities(self, capacities: list[UnitCapacity]) -> None:
        """A seller holds its reserves beside its sales. A buyer only pays for them."""
        held: dict[int, list[int]] = {}
        for reserve in self.reserves:
            for bid, _, column in reserve.obligations:
                if self.terms.sells[bid]:
                    held.setdefault(bid, []).append(column)
        for unit in capacities:
            columns = [column for bid in unit.bids for column in (bid, *held.get(bid, ()))]
            self.program.row(((column, 1.0) for column in columns), upper=unit.capacity_mw)

    def _add_ramp(self, unit: UnitRange) -> int:
        program = self.program
        check_reachable(self.book, unit, math.fsum(program.lower[bid] for bid in unit.bids))
        low_mw = min(unit.low_mw, math.fsum(program.upper[bid] for bid in unit.bids))
        return program.row(((bid, 1.0) for bid in unit.bids), low_mw, unit.high_mw)

    def _add_reserve(self, kind: str, island: int) -> ReserveBalance:
        obligations = [self._add_obligation(kind, bid) for bid in self.members[island]]
        surplus_mw = 0.0 if self.rules.bundled.reserve_balance == "equal" else math.inf
        row = self.program.row(
            ((x.column, float(self.terms.sign[x.bid])) for x in obligations), 0.0, surplus_mw
        )
        return ReserveBalance(kind, island, row, obligations)

    def _add_obligation(self, kind: str, award: int) -> Obligation:
        """The lesser of a ratio of the award and a maximum. Reaching the maximum does not cap the award."""
        bid, program = self.book.bids[award], self.program
        ratio = self.rules.bundled.ratio(kind, bid.side)
        price = getattr(bid, f"{kind}_price")
        column = program.column(float(self.terms.sign[award]) * price)
        knee_mw = self._knee_mw(kind, bid)
        below = [(each.column, -ratio) for each in self.stretches[award] if each.end_mw <= knee_mw]
        program.row([(column, 1.0), *below], 0.0, 0.0)
        return Obligation(award, price, column)

    def _knee_mw(self, kind: str, bid: Bid) -> float:
        """The award at which this obligation stops growing."""
        ratio = self.rules.bundled.ratio(kind, bid.side)
        most_mw = getattr(bid, f"{kind}_max_mw")
        if most_mw is None or not ratio:
            return bid.quantity_mw
        if not self.rules.has(Change.EXACT_KNEES):
            return min(round(float(most_mw / ratio), 7), bid.quantity_mw)
        # Two knees of 5 / 0.06 must add up to one of 10 / 0.06, so none is rounded. But 7 / 0.07 is 100.
        knee_mw = float(most_mw / ratio)
        if math.isclose(knee_mw, round(knee_mw, 7), rel_tol=1e-14):
            knee_mw = round(knee_mw, 7)
        return min(knee_mw, bid.quantity_mw)

    def _add_stretches(self, award: int) -> list[AwardSegment]:
        """Split an award at its knees. A stretch may be used only once the one before it is full."""
        bid, program = self.book.bids[award], self.program
        edges_mw = sorted({0.0, bid.quantity_mw, *(self._knee_mw(kind, bid) for kind in RESERVES)})
        if len(edges_mw) <= 2:
            return [AwardSegment(award, bid.quantity_mw)]
        stretches = [
            AwardSegment(program.column(upper=end - start), end) for start, end in pairwise(edges_mw)
        ]
        program.row([(award, -1.0), *((each.column, 1.0) for each in stretches)], 0.0, 0.0)
        for first, second in pairwise(each.column for each in stretches):
            full = program.binary()
            program.row([(first, 1.0), (full, -program.upper[first])], lower=0.0)
            program.row([(second, 1.0), (full, -program.upper[second])], upper=0.0)
        return stretches

    def _mvar_per_mw(self, bid: Bid) -> float:
        """What a buyer draws, or the most that a seller gives."""
        factor = bid.power_factor or (self.rules.bundled.min_power_factor if bid.side == "sell" else 1.0)
        return math.sqrt(1 - factor * factor) / factor
