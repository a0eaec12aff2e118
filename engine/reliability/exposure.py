"""What a period is exposed to, and what can be done about it, laid out for the remedial kernel."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from engine.auctions.book import BidArrays, buses_of, classes_of, sum_by
from engine.grid.compiled import Floats, Ints
from engine.grid.network import Network
from engine.model.bids import Bid, Book
from engine.model.rules import Rules
from engine.simplex.actions import GENERATION, LOAD, NO_LIMIT, Actions, Points, bound_actions
from engine.simplex.remedial import Events

_DRAWS_ON = {"reserve_up": NO_LIMIT, "shed": LOAD, "reserve_down": GENERATION}

Unit = tuple[str, str, bool]  # participant, name, and whether the name is a unit's or a lone bid's


class Exposure:
    """Contracts are given to it as an array of awards, [class, bid]."""

    def __init__(self, network: Network, rules: Rules, book: Book, bids: BidArrays) -> None:
        self.network, self.bids = network, bids
        self.classes = len(rules.class_sequence)
        self.bid_class = np.where(
            bids.sells, classes_of(rules, book.bids), classes_of(rules, book.bids).clip(0)
        )
        units = self._list_contingencies(book)
        self._list_actions(rules, book, units)

    def _list_contingencies(self, book: Book) -> dict[Unit, int]:
        """The operator's contingencies, then one for each unit that can fail."""
        network = self.network
        failure: dict[Unit, float] = {}
        for bid in book.bids:
            if bid.availability is not None and bid.availability < 1:
                failure[_unit_of(bid)] = max(failure.get(_unit_of(bid), 0.0), 1 - bid.availability)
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
                units.get(_unit_of(b), -1) if b.side == "sell" else -1 for b in book.bids
            ]
        self._exposed = np.flatnonzero(self.bid_contingency >= 0)
        site_key = self.bid_contingency[self._exposed] * network.buses + self.bids.bus[self._exposed]
        sites, self._site = np.unique(site_key, return_inverse=True)
        self.events = Events(
            line_start=np.array(
                [0, *accumulate([len(c.lines) for c in listed] + [0] * len(units))], np.int64
            ),
            line=np.array([network.line_index[line] for c in listed for line in c.lines], np.int64),
            unit=np.array([-1] * len(listed) + list(units.values()), np.int64),
            site_start=np.searchsorted(sites // network.buses, np.arange(len(self.names) + 1)),
            site_bus=sites % network.buses,
            limit=network.emergency_limit_mw,
            base_flow=network.base_flow_mw,
            base_injection=network.base_injection_mw,
        )
        return units

    def _list_actions(self, rules: Rules, book: Book, units: dict[Unit, int]) -> None:
        buses, bids = self.network.buses, self.bids
        # Action a, for a < actions.bids, is book.contingency_bids[self.offer[a]].
        self.offer = np.argsort([bid.price for bid in book.contingency_bids], kind="stable")
        offers = [book.contingency_bids[index] for index in self.offer]
        self.offer_price = np.array([bid.price for bid in offers], float)
        self._offer_mw = np.array([bid.quantity_mw for bid in offers], float)
        self._offer_class = classes_of(rules, offers)
        self._seller_bus = np.unique(bids.bus[bids.sells])

        # A load is a class's purchases at one bus, and has one curtailment action.
        self.buyers = np.flatnonzero(~bids.sells)
        loads, self.buyer_load = np.unique(
            (self.bid_class * buses + bids.bus)[self.buyers], return_inverse=True
        )
        self.load_class, self.load_bus = loads // buses, loads % buses

        takers, others = len(self._seller_bus), len(self._seller_bus) + len(loads)
        draws_on = [_DRAWS_ON[bid.action] for bid in offers] + [GENERATION] * takers + [LOAD] * len(loads)
        unit = [units.get((bid.participant, bid.unit or "", True), -1) for bid in offers] + [-1] * others
        self.actions = Actions(
            len(offers), len(offers) + takers, np.array(draws_on, np.int64), np.array(unit, np.int64)
        )
        self.action_bus = np.concatenate([buses_of(self.network, offers), self._seller_bus, self.load_bus])
        # The strict order: curtailment from the highest class down, take-back, then money.
        self.action_level = np.concatenate(
            [
                np.full(len(offers), self.classes + 1),
                np.full(takers, self.classes),
                self.classes - 1 - self.load_class,
            ]
        )
        self.action_sign = np.where(self.actions.draws_on == GENERATION, -1.0, 1.0)
        self.action_price = np.concatenate([self.offer_price, np.ones(others)])

    def loads_mw(self, awards_mw: Floats) -> Floats:
        return sum_by(self.buyer_load, awards_mw.sum(axis=0)[self.buyers], len(self.load_bus))

    def points(self, contracts: Sequence[Floats], place: int) -> Points:
        """The operating points of these contracts, with the contingency bids up to class `place`."""
        each = [self.point(awards_mw, place) for awards_mw in contracts]
        return Points(*(np.concatenate(arrays) for arrays in zip(*each, strict=True)))

    def point(self, awards_mw: Floats, place: int, kept_mw: Floats | float = np.inf) -> Points:
        """One such point, with each load's curtailment capped at `kept_mw`."""
        network, bids, total_mw = self.network, self.bids, awards_mw.sum(axis=0)
        sold_mw, bought_mw = total_mw * bids.sells, total_mw * ~bids.sells
        # Plans leave losses out, so each island's sales are scaled to its purchases.
        island = network.island[bids.bus]
        sold, bought = sum_by(island, sold_mw, network.islands), sum_by(island, bought_mw, network.islands)
        sold_mw *= np.divide(bought, sold, out=np.ones_like(sold), where=sold > 0)[island]
        sales, purchases = (
            sum_by(bids.bus, sold_mw, network.buses),
            sum_by(bids.bus, bought_mw, network.buses),
        )

        room = np.full((3, network.buses), np.inf)
        room[LOAD] = purchases + np.maximum(-network.stated_injection_mw, 0.0)
        room[GENERATION] = sales + np.maximum(network.stated_injection_mw, 0.0)
        offered = [
            self._offer_mw * (self._offer_class <= place),
            sales[self._seller_bus],
            np.minimum(self.loads_mw(awards_mw), kept_mw),
        ]
        offered_mw = np.concatenate(offered)
        most_mw, bus = np.empty_like(offered_mw), self.action_bus.astype(np.uint32)
        bound_actions(self.actions, bus, offered_mw, room.copy(), np.zeros(network.buses), -1, True, most_mw)
        flow_mw = network.base_flow_mw + network.flows(sales - purchases)
        site_mw = sum_by(self._site, sold_mw[self._exposed], len(self.events.site_bus))
        return Points(
            *(each[None] for each in (flow_mw, sales - purchases, offered_mw, most_mw, room, site_mw))
        )

    def lines_of(self, contingency: int) -> Ints:
        start = self.events.line_start
        return self.events.line[start[contingency] : start[contingency + 1]]

    def unexamined_probability(self) -> float:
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


def _unit_of(bid: Bid) -> Unit:
    return bid.participant, bid.unit or bid.id, bid.unit is not None
