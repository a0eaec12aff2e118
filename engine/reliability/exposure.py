"""What a period is exposed to, and what can be done about it, laid out for the remedial kernel."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from gridclear.engine.grid.bids import bid_arrays, buses_of, classes_of, first_equals, owners_of, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.model.bids import Book
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import UnitKey, unit_key
from gridclear.engine.reliability.holdings import Holdings
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.reliability.states import States
from gridclear.engine.simplex.actions import (
    BASE,
    GENERATION,
    LOAD,
    NO_LIMIT,
    OperatingPoints,
    RemedialActions,
    bound_actions,
)
from gridclear.engine.simplex.headroom import headroom_at
from gridclear.engine.simplex.remedial import ContingencyTable, find_paid_shares

_SCREENED_FROM_LINES = 1000  # on a smaller grid, to work out every flow and action is quicker
_FEWEST_TWINS = 50  # states, below which to look for them takes longer than to plan them
_DRAWS_ON = {"reserve_up": NO_LIMIT, "shed": LOAD, "reserve_down": GENERATION}


class Exposure:
    """Contracts are given to it as an array of awards, [class, bid]. A reserve is any contingency bid.

    Its states are the contingencies one at a time, until it is given others.
    """

    def __init__(self, network: Network, rules: Rules, book: Book) -> None:
        self.network = network
        self.rules = rules
        self.are_independent = rules.reliability.are_independent
        self.each_buyer = rules.reliability.each_buyer
        self.screens = rules.has(Change.SCREENED_PLANS) and network.lines >= _SCREENED_FROM_LINES
        self.bids = bids = bid_arrays(network, book.bids)
        self.owners = owners_of(book)
        self.classes = len(rules.class_sequence)
        stated_class = classes_of(rules, book.bids)
        self.bid_class = np.where(bids.sells, stated_class, stated_class.clip(0))
        self._reserve_bus = buses_of(network.grid, book.contingency_bids)
        self.holdings = Holdings(rules, book, bids.bus, self._reserve_bus)
        units = self._list_contingencies(rules, book)
        self._list_actions(rules, book, units)
        self._list_states()

    def _list_states(self) -> None:
        self._set_states(States.listed(self.probability, self._unexamined_probability()))

    def with_states(self, states: States) -> Self:
        other = copy(self)
        other._set_states(states)
        return other

    def _set_states(self, states: States) -> None:
        self.states = states
        network, members = self.network, states.members
        lines, sites = members.expanded(self._lines), members.expanded(self._sites)
        self.outages = ContingencyTable(
            *lines.where(lines.item < network.lines),  # a DC line is lost as two sites
            *members.where(self.is_unit[members.item]),
            *sites,
            *Lists(sites.start, self._site_bus[sites.item]).distinct(),
            site_bus=self._site_bus,
            site_holding=self._site_holding,
            site_owner=self._site_owner,
            limit=network.emergency_limit_mw,
            reverse_limit=network.emergency_reverse_limit_mw,
            base_flow=network.base_flow_mw,
            base_injection=network.base_injection_mw,
        )

    def name_of(self, state: int) -> str:
        return self.name_of_all(self.states.members.at(state).tolist())

    def name_of_all(self, contingencies: Sequence[int]) -> str:
        return " + ".join(self.names[contingency] for contingency in contingencies)

    def _list_contingencies(self, rules: Rules, book: Book) -> dict[UnitKey, int]:
        """The operator's contingencies, then one for each unit that can fail."""
        network = self.network
        failure = _failure_probabilities(rules, book)
        listed = [contingency for contingency in book.contingencies if contingency.probability > 0]
        units = {unit: len(listed) + index for index, unit in enumerate(sorted(failure))}
        self.names = [c.name for c in listed] + [f"{participant}/{name}" for participant, name, _ in units]
        self.probability = np.array(
            [c.probability for c in listed] + [failure[unit] for unit in units], float
        )

        # The contingency that takes each bid's unit, or -1.
        self.bid_contingency = np.full(len(book.bids), -1)
        if units:
            self.bid_contingency[:] = [
                units.get(unit_key(rules, b), -1) if b.side == "sell" else -1 for b in book.bids
            ]
        self._exposed = np.flatnonzero(self.bid_contingency >= 0)
        site_key = self.bid_contingency[self._exposed] * network.buses + self.bids.bus[self._exposed]
        sites, first, self._site = np.unique(site_key, return_index=True, return_inverse=True)
        self._site_bus = sites % network.buses
        self._site_holding = self.holdings.of_bid[self._exposed[first]]
        self._site_owner = np.full(len(sites), -1)
        if rules.has(Change.NO_PAY_FOR_OWN_OUTAGE):
            self._site_owner = self.owners.bidder[self._exposed[first]]
        # What each contingency takes.
        self.is_unit = np.arange(len(self.names)) >= len(listed)
        self._lines = Lists.of(
            [[network.line_index[line] for line in c.lines] for c in listed] + [[]] * len(units)
        )
        self._sites = Lists.of_sorted(sites // network.buses, len(self.names))
        return units

    def _list_actions(self, rules: Rules, book: Book, units: dict[UnitKey, int]) -> None:
        buses, bids = self.network.buses, self.bids
        # Action a, for a < actions.bids, is book.contingency_bids[self.reserve[a]].
        self.reserve = np.argsort([bid.price for bid in book.contingency_bids], kind="stable")
        reserves = [book.contingency_bids[index] for index in self.reserve]
        self.reserve_price = np.array([bid.price for bid in reserves], float)
        self.reserve_mw = np.array([bid.quantity_mw for bid in reserves], float)
        self._reserve_class = classes_of(rules, reserves)
        self._seller_bus = np.unique(bids.bus[bids.sells])

        # A load is a class's purchases at one bus, and has one curtailment action.
        self.buyers = np.flatnonzero(~bids.sells)
        loads, self.buyer_load = np.unique(
            (self.bid_class * buses + bids.bus)[self.buyers], return_inverse=True
        )
        self.load_class = loads // buses
        self.load_bus = loads % buses

        takers = len(self._seller_bus)
        others = len(self._seller_bus) + len(loads)
        draws_on = [_DRAWS_ON[bid.action] for bid in reserves] + [GENERATION] * takers + [LOAD] * len(loads)
        unit = [units.get(unit_key(rules, bid), -1) for bid in reserves] + [-1] * others
        self.actions = RemedialActions(
            len(reserves),
            len(reserves) + takers,
            np.array(draws_on, np.int64),
            np.array(unit, np.int64),
            self.owners.provider[self.reserve],
            self.holdings.of_reserve[self.reserve],
        )
        self.take_backs = slice(len(reserves), len(reserves) + takers)
        self.action_bus = np.concatenate([self._reserve_bus[self.reserve], self._seller_bus, self.load_bus])
        # The strict order: curtailment from the highest class down, take-back, then money.
        self.levels = self.classes + 2
        self.action_level = np.concatenate(
            [
                np.full(len(reserves), self.classes + 1),
                np.full(takers, self.classes),
                self.classes - 1 - self.load_class,
            ]
        )
        self.action_sign = np.where(self.actions.draws_on == GENERATION, -1.0, 1.0)
        self.action_price = np.concatenate([self.reserve_price, np.ones(others)])

    def by_unit(self, by_bid: Floats) -> Floats:
        """Summed by the contingency that takes each bid's unit."""
        return sum_by(self.bid_contingency + 1, by_bid, len(self.names) + 1)[1:]

    def offers_of_units(self) -> Lists:
        """By contingency: the bids that it takes."""
        by_unit = np.argsort(self.bid_contingency, kind="stable")
        return Lists.of_sorted(self.bid_contingency[by_unit], len(self.names))._replace(item=by_unit)

    def first_twins(self, points: OperatingPoints) -> Ints:
        """By state: the first with the same LP at these points, as small units at one bus often have."""
        first, outages = np.arange(self.states.total), self.outages
        is_plain = (np.diff(outages.line_start) == 0) & (np.diff(outages.unit_start) == 1)
        states = np.flatnonzero(is_plain & (np.diff(outages.site_start) == 1))
        if len(states) < _FEWEST_TWINS:
            return first
        unit, site = outages.unit[outages.unit_start[states]], outages.site[outages.site_start[states]]
        owner = outages.site_owner[site]
        # A unit stands apart if reserves are lost with it, and its owner if it has any, as those go unpaid.
        apart = (
            np.where(np.isin(unit, self.actions.unit), unit, -1),
            np.isin(owner, self.actions.owner) * (owner + 1),
        )
        keys = [*apart, outages.site_bus[site], outages.site_holding[site], *points.sales[:, site]]
        first[states] = states[first_equals(keys)]
        return first

    def loads_mw(self, awards_mw: Floats) -> Floats:
        return sum_by(self.buyer_load, awards_mw.sum(axis=0)[self.buyers], len(self.load_bus))

    def points(self, contracts: Sequence[Floats], place: int) -> OperatingPoints:
        """The operating points of these contracts, with the contingency bids up to class `place`."""
        each = [self.point(awards_mw, place) for awards_mw in contracts]
        return OperatingPoints(*(np.concatenate(arrays) for arrays in zip(*each, strict=True)))

    def point(self, awards_mw: Floats, place: int) -> OperatingPoints:
        network = self.network
        bids = self.bids
        total_mw = awards_mw.sum(axis=0)
        sold_mw = self._planned_sales_mw(total_mw)
        bought_mw = total_mw * ~bids.sells
        sales = sum_by(bids.bus, sold_mw, network.buses)
        purchases = sum_by(bids.bus, bought_mw, network.buses)

        room = np.zeros((2 * BASE, network.buses))
        room[BASE + LOAD] = np.maximum(-network.stated_injection_mw, 0.0)
        room[BASE + GENERATION] = np.maximum(network.stated_injection_mw, 0.0)
        room[NO_LIMIT] = np.inf
        room[LOAD] = purchases + room[BASE + LOAD]
        room[GENERATION] = sales + room[BASE + GENERATION]
        held_mw = self.holdings.held_mw(sold_mw + bought_mw, total_mw)
        offered = [
            self.reserve_mw * (self._reserve_class <= place),
            sales[self._seller_bus],
            self.loads_mw(awards_mw),
        ]
        offered_mw = np.concatenate(offered)
        most_mw = self._most_mw(offered_mw, room, held_mw)
        flow_mw = network.base_flow_mw + network.flows(sales - purchases)
        site_mw = sum_by(self._site, sold_mw[self._exposed], len(self._site_bus))
        figures = flow_mw, sales - purchases, offered_mw, most_mw, room, held_mw, site_mw
        return OperatingPoints(*(each[None] for each in (*figures, self._headroom(flow_mw))))

    def keeping(self, point: OperatingPoints, kept_mw: Floats) -> OperatingPoints:
        """The point with each load's curtailment capped at `kept_mw`."""
        offered_mw, loads = point.offered[0].copy(), slice(self.actions.first_curtailment, None)
        offered_mw[loads] = np.minimum(offered_mw[loads], kept_mw)
        most_mw = self._most_mw(offered_mw, point.room[0], point.held[0])
        return point._replace(offered=offered_mw[None], most=most_mw[None])

    def _most_mw(self, offered_mw: Floats, room: Floats, held_mw: Floats) -> Floats:
        most_mw, bus = np.empty_like(offered_mw), self.action_bus.astype(np.uint32)
        no_loss = np.zeros(self.network.buses), np.zeros(len(self.names) + 1, bool)
        bound_actions(self.actions, bus, offered_mw, room.copy(), held_mw.copy(), *no_loss, True, most_mw)
        return most_mw

    def _headroom(self, flow_mw: Floats) -> Floats:
        return headroom_at(self.network, flow_mw) if self.screens else np.zeros(0)

    def _planned_sales_mw(self, award_mw: Floats) -> Floats:
        """By bid. Plans leave losses out, so each island's sales are scaled to its purchases."""
        island, islands = self.network.island[self.bids.bus], self.network.islands
        sold_mw = award_mw * self.bids.sells
        sold = sum_by(island, sold_mw, islands)
        bought = sum_by(island, award_mw * ~self.bids.sells, islands)
        return np.asarray(sold_mw * np.divide(bought, sold, out=np.ones_like(sold), where=sold > 0)[island])

    def paid_shares(self, awards_mw: Floats, state: Ints, reserve: Ints) -> Floats:
        """Of each use of a reserve in a state: the part that covers no loss of its owner's own."""
        sold_mw = self._planned_sales_mw(awards_mw.sum(axis=0))
        site_mw = sum_by(self._site, sold_mw[self._exposed], len(self._site_bus))
        share = np.empty(len(state))
        find_paid_shares(self.outages, site_mw, state, self.actions.owner[reserve], share)
        return share

    def lines_of(self, contingency: int) -> Ints:
        return self._lines.at(contingency)

    def stopped_reserves(self, sales: Flags, contingency_bids: Flags) -> Flags:
        """By action, when these bids have failed."""
        return contingency_bids[self.reserve]

    def numbers_of(self, lines: Sequence[str]) -> Ints:
        return np.array([self.network.line_index[line] for line in lines], np.int64)

    def _unexamined_probability(self) -> float:
        """The chance of several independent outages at once that no contingency lists together."""
        lost = [frozenset(self.lines_of(c).tolist()) for c in range(len(self.names))]
        single = [
            (lines, p) for lines, p in zip(lost, self.probability.tolist(), strict=True) if len(lines) <= 1
        ]
        none, one, several = 1.0, 0.0, 0.0
        for _, p in single:
            none, one, several = none * (1 - p), one * (1 - p) + none * p, several + one * p
        odds = {min(lines): p / (1 - p) for lines, p in single if lines and p < 1}
        for lines in sorted({tuple(sorted(lines)) for lines in lost if len(lines) > 1}):
            several -= none * float(np.prod([odds.get(line, 0.0) for line in lines]))
        return max(several, 0.0)


def _failure_probabilities(rules: Rules, book: Book) -> dict[UnitKey, float]:
    """A unit with no MW to offer cannot be missed."""
    failure: dict[UnitKey, float] = {}
    for bid in book.bids:
        if bid.availability is not None and bid.availability < 1:
            unit = unit_key(rules, bid)
            failure[unit] = max(failure.get(unit, 0.0), 1 - bid.availability)
    offering = {unit_key(rules, bid) for bid in book.all_bids if bid.quantity_mw} if failure else set()
    return {unit: chance for unit, chance in failure.items() if unit in offering}
