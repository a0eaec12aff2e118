"""The auction of every class and reserve at once: an LP that knows the contingencies by their cuts.

Columns: the bids' stairs, the other variables of `OwnTerms`, the angles, and each group's expected cost.
Rows: the buses' balances, the flows, the bidders' own limits, two totals of what is forced, and the cuts.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.auctions.joint.cut_pool import Cut, CutPool, count_groups
from gridclear.engine.auctions.joint.terms import OwnTerms
from gridclear.engine.auctions.pool.stairs import Stairs
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.solver import GROWING, Solver
from gridclear.engine.reliability.cover import Cover

_FINEST = 1e-8  # of a sloped bid's MW
_MOST_NARROWINGS = 60
_NUDGE_MW, _LEAST_NUDGE_MW = 1e-5, 1e-7  # in an island, and at a bus
_AT_BOUND_MW = 1e-9
_MET_MW = 1e-7
_NO_PRICE = 1e-7


class Duals(NamedTuple):
    """Of the rows that participants share."""

    bus: Floats
    cuts: list[tuple[Cut, float]]


class Proposal(NamedTuple):
    """The auction's optimum under the cuts so far. Money is per hour."""

    choices: Floats
    welfare: float  # before any failure
    expected_cost: float  # as the cuts have it, which is never too high
    released_mw: Floats  # by floor
    missed_mw: tuple[float, float]  # of the floors, and of fixed demand. Less comes before any welfare.
    duals: Duals
    columns: Floats

    @property
    def bound(self) -> float:
        return self.welfare - self.expected_cost


class JointAuction:
    def __init__(self, cover: Cover, terms: OwnTerms) -> None:
        self._cover, self._terms = cover, terms
        network, bids = cover.network, cover.first_hold
        groups = count_groups(cover)
        variables = terms.count + network.buses + groups
        self._stairs = Stairs(terms.curves)
        self._owner = np.append(self._stairs.owner, np.arange(bids, variables))  # each column's variable
        self._first_group = len(self._owner) - groups
        angle = np.full(network.buses, np.inf)
        angle[network.factor.references] = 0.0
        cost, room_mw = self._stairs.columns()
        self._cost = np.concatenate([cost, terms.cost[bids:], np.zeros(network.buses), np.ones(groups)])
        self._lower = np.concatenate([np.zeros(len(cost)), terms.lower[bids:], -angle, np.zeros(groups)])
        self._upper = np.concatenate([room_mw, terms.upper[bids:], angle, np.full(groups, np.inf)])
        self._solver = Solver(self._cost, self._lower, self._upper, GROWING)

        floors = (self._owner >= terms.first_floor) & (self._owner < terms.count)
        self._forced = [np.flatnonzero(terms.fixed[self._stairs.owner]), np.flatnonzero(floors)]
        self._balance_mw = -network.base_injection_mw
        held_mw = np.append(self._balance_mw, -network.shift_mw)
        self._solver.add_rows(self._by_column(_grid_rows(cover, terms.count)), held_mw, held_mw)
        no_floor = np.full(len(terms.row_limit_mw), -np.inf)
        self._solver.add_rows(self._by_column(terms.rows), no_floor, terms.row_limit_mw)
        self._first_own_row = len(held_mw)
        self._totals = [
            self._solver.add_row(sum_by(forced, np.ones(len(forced)), 0), -np.inf, np.inf)
            for forced in self._forced
        ]
        figures = sparse.block_array(
            [[None, sparse.eye_array(network.lines)], [cover.slopes, None]], format="csr"
        )
        self.cuts = CutPool(
            cover, self._solver, self._totals[-1] + 1, self._by_column(figures), self._first_group
        )

    def _by_column(self, by_variable: sparse.csr_array) -> sparse.csr_array:
        parts = by_variable.data, by_variable.indices, by_variable.indptr
        wide = sparse.csr_array(parts, (by_variable.shape[0], int(self._owner.max()) + 1))
        return wide[:, self._owner] if len(self._stairs.sloped) else wide

    def solve(self) -> Proposal:
        self._pay_premiums()
        self._stairs.widen()
        self._set_stairs()
        for _ in range(_MOST_NARROWINGS):
            self._solver.persist()
            if not len(self._stairs.sloped) or self._stairs.width < _FINEST:
                break
            self._stairs.narrow(sum_by(self._owner, self._solver.values, 0))
            self._set_stairs()
        if any(map(len, self._forced)):
            self._hold_forced()
            self._solver.persist()
        return self._proposal(sum_by(self._owner, self._solver.values, 0))

    def _set_stairs(self) -> None:
        if not len(self._stairs.sloped):
            return
        columns = np.flatnonzero(np.isin(self._stairs.owner, self._stairs.sloped))
        cost, room_mw = (each[columns] for each in self._stairs.columns())
        self._cost[columns], self._upper[columns] = cost, room_mw
        self._solver.set_costs(cost, columns)
        self._solver.set_bounds(self._lower[columns], room_mw, columns)

    def _pay_premiums(self) -> None:
        """What is forced is worth more than any bid. So it comes first, yet the LP is always feasible."""
        for forced, total, premium in zip(self._forced, self._totals, self._terms.premiums, strict=True):
            self._solver.set_bounds(self._lower[forced], self._upper[forced], forced)
            self._solver.set_costs(self._cost[forced] - premium, forced)
            self._solver.set_row(total, -np.inf, np.inf)

    def _hold_forced(self) -> None:
        """Keep as much as was met, with no premium, which would otherwise set prices."""
        for forced, total in zip(self._forced, self._totals, strict=True):
            met_mw = self._solver.values[forced]
            self._solver.set_costs(self._cost[forced], forced)
            if (met_mw >= self._upper[forced] - _AT_BOUND_MW).all():
                self._solver.set_bounds(self._upper[forced], self._upper[forced], forced)
            else:
                self._solver.set_row(total, math.fsum(met_mw) - _MET_MW, np.inf)

    def _proposal(self, values: Floats) -> Proposal:
        terms, cover = self._terms, self._cover
        own = values[: terms.count]
        own = np.where(
            own > terms.upper - _AT_BOUND_MW,
            terms.upper,
            np.where(own < terms.lower + _AT_BOUND_MW, terms.lower, own),
        )
        own = terms.pro_rata(own)
        award_mw = own[: cover.first_hold]
        welfare = -math.fsum([*terms.curves.cost(award_mw), *(terms.cost * own)[cover.first_hold :]])
        released_mw = (terms.upper - own)[terms.first_floor :]
        unserved_mw = (cover.bids.quantity_mw - award_mw)[terms.fixed]
        missed_mw = round(math.fsum(released_mw), 5), round(math.fsum(unserved_mw), 5)
        columns = self._solver.values
        expected_cost = math.fsum(columns[self._first_group :])
        return Proposal(
            own[: cover.choices], welfare, expected_cost, released_mw, missed_mw, self._duals(), columns
        )

    def _duals(self) -> Duals:
        return Duals(self._solver.duals[: self._cover.network.buses], self.cuts.binding())

    def is_unique(self) -> bool:
        """Whether the last optimum is the only one, but for how twins share. In doubt, it is not."""
        solver, twins = self._solver, self._terms.twins
        basic, held = solver.basis()
        if len(held) != len(solver.duals):  # cuts were dropped since
            return False
        tied = ~basic & (self._lower < self._upper) & (np.abs(solver.reduced_costs()) < _NO_PRICE)
        marginal = twins[self._owner[basic & (self._owner < len(twins))]]
        settled = np.append(np.flatnonzero(np.isin(twins, marginal)), self._stairs.sloped)
        tied &= ~np.isin(self._owner, settled) & (self._owner < self._terms.first_floor)
        return not tied.any() and not (held & (np.abs(solver.duals) < _NO_PRICE))[self._first_own_row :].any()

    def price_ends(self, proposal: Proposal) -> tuple[Duals, Duals]:
        """The lowest and the highest prices that support the last optimum: those of a little less load at
        every bus that has a bid, and of a little more. An end that no bid sets closes on the other."""
        solver, cover = self._solver, self._cover
        buses = np.unique(cover.bids.bus[cover.bids.quantity_mw > 0])
        islands, island, size = np.unique(
            cover.network.island[buses], return_inverse=True, return_counts=True
        )
        nudge_mw = np.maximum(_NUDGE_MW / size[island], _LEAST_NUDGE_MW)
        if len(self._stairs.sloped):  # a nudge is wider than the finest stairs
            marginal = self._terms.curves.marginal(proposal.choices[: cover.first_hold])
            solver.set_costs(marginal[self._stairs.owner])

        def add_load(load_mw: Floats) -> None:
            for row, mw in zip(buses.tolist(), (self._balance_mw[buses] + load_mw).tolist(), strict=True):
                solver.set_row(row, mw, mw)

        @cache
        def nudged(*ways: float) -> Duals | None:
            add_load(np.array(ways)[island] * nudge_mw)
            return self._duals() if solver.attempt() else None

        falls, rises = (
            np.array([nudged(*alone) is not None for alone in way * np.eye(len(islands))], bool)
            for way in (-1, 1)
        )
        low = nudged(*np.where(falls, -1.0, 1.0 * rises)) or proposal.duals
        high = nudged(*np.where(rises, 1.0, -1.0 * falls)) or proposal.duals
        add_load(np.zeros(len(buses)))
        if (high.bus[cover.bids.bus[self._terms.fixed]] > self._terms.most_price).any():
            return low, low
        return low, high


def _grid_rows(cover: Cover, first_angle: int) -> sparse.csr_array:
    """What each bus takes in less what it sends on, and then each flow less what its angles give."""
    network, bids, dc = cover.network, cover.bids, cover.network.dc
    lines, dc_lines = np.arange(network.lines), np.arange(cover.first_dc, cover.choices)
    flow, law, susceptance = cover.choices + lines, network.buses + lines, network.factor.susceptance
    parts = [
        (bids.bus, np.arange(cover.first_hold), bids.sign),
        (dc.from_bus, dc_lines, -np.ones(len(dc_lines))),
        (dc.to_bus, dc_lines, dc.delivered),
        (network.from_bus, flow, -np.ones(len(flow))),
        (network.to_bus, flow, np.ones(len(flow))),
        (law, flow, np.ones(len(flow))),
        (law, first_angle + network.from_bus, -susceptance),
        (law, first_angle + network.to_bus, susceptance),
    ]
    row, variable, value = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array(
        (value, (row, variable)), (network.buses + network.lines, first_angle + network.buses)
    )
