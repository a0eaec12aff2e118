"""Who may deal with whom, as a network that grows with the bids and not with their pairs.

Power balances at each hub, whose shadow price is the price there. Each class has an exchange, and a hub for
each pair in which one names the other. A named party's open bids wait at its own desk, which reaches both.
"""

import math
from typing import NamedTuple

from gridclear.engine.auctions.terms import BidTerms
from gridclear.engine.lp.program import Program
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import registered_capacities, shared_capacities


class Hub(NamedTuple):
    """With both parties, a pair. With one, that party's desk. With neither, the exchange."""

    class_name: str
    seller: str | None = None
    buyer: str | None = None


class Leg(NamedTuple):
    """A bid's part in one class."""

    bid: int
    hub: Hub
    column: int


class Route(NamedTuple):
    """From a seller's desk to where it deals, or from there to a buyer's desk."""

    desk: Hub
    deal: Hub
    column: int


class Demand(NamedTuple):
    bids: list[int]
    unserved: int  # a column


class Hubs:
    """The program's first columns are the awards."""

    def __init__(self, rules: Rules, book: Book, terms: BidTerms) -> None:
        self.program = program = Program()
        self.rows: dict[Hub, int] = {}
        self.legs: list[Leg] = []
        self.routes: list[Route] = []
        self.demands: list[Demand] = []
        for index, bid in enumerate(book.bids):
            program.column(float(terms.rate[index]), 0.0, bid.quantity_mw)

        names = [each.name for each in rules.class_sequence]
        places = [
            [_place(bid, name) for name in ([bid.class_name] if bid.class_name else names) if bid.quantity_mw]
            for bid in book.bids
        ]
        pairs = dict.fromkeys(hub for hubs in places for hub in hubs if hub.seller and hub.buyer)
        desks = {desk for pair in pairs for desk in _desks(pair)}
        for index, hubs in enumerate(places):
            used = [hub if hub in pairs or hub in desks else Hub(hub.class_name) for hub in hubs]
            self._add_bid(index, float(terms.sign[index]), used)
        open_desks = dict.fromkeys(hub for hub in self.rows if hub in desks)
        for desk in open_desks:
            self._add_route(desk, Hub(desk.class_name))
        for pair in pairs:
            for desk in _desks(pair):
                if desk in open_desks:
                    self._add_route(desk, pair)
        self._add_capacities(book)

    def _row(self, hub: Hub) -> int:
        if hub not in self.rows:
            self.rows[hub] = self.program.row((), 0.0, 0.0)
        return self.rows[hub]

    def _add_bid(self, bid: int, sign: float, hubs: list[Hub]) -> None:
        columns = [bid] * len(hubs)  # a row of 0 MW has no hub
        if len(hubs) > 1:
            columns = [self.program.column() for _ in hubs]
            self.program.row([(bid, -1.0), *((column, 1.0) for column in columns)], 0.0, 0.0)
        for hub, column in zip(hubs, columns, strict=True):
            self.legs.append(Leg(bid, hub, self.program.enter(column, [(self._row(hub), sign)])))

    def _add_route(self, desk: Hub, deal: Hub) -> None:
        sign = 1.0 if desk.seller else -1.0
        entries = [(self._row(desk), -sign), (self._row(deal), sign)]
        self.routes.append(Route(desk, deal, self.program.enter(self.program.column(), entries)))

    def _add_capacities(self, book: Book) -> None:
        """A registered unit is held to the lesser of its capacity and any that its bids state."""
        registered_mw = {tuple(unit.bids): unit.capacity_mw for unit in registered_capacities(book)}
        for members, stated_mw in shared_capacities(book.bids):
            self._add_unit(book, members, min(stated_mw, registered_mw.pop(tuple(members), math.inf)))
        for bids, capacity_mw in registered_mw.items():  # sellers' units that a bid names by its id alone
            self.program.row(((index, 1.0) for index in bids), upper=capacity_mw)

    def _add_unit(self, book: Book, members: list[int], capacity_mw: float) -> None:
        if math.isfinite(capacity_mw):
            self.program.row(((index, 1.0) for index in members), upper=capacity_mw)
        if fixed := [index for index in members if book.bids[index].is_fixed_demand]:
            need_mw = min(math.fsum(book.bids[index].quantity_mw for index in fixed), capacity_mw)
            self.demands.append(demand := Demand(fixed, self.program.column()))
            self.program.row(((column, 1.0) for column in (*fixed, demand.unserved)), need_mw, need_mw)


def _place(bid: Bid, class_name: str) -> Hub:
    if bid.side == "sell":
        return Hub(class_name, bid.participant, bid.counterparty)
    return Hub(class_name, bid.counterparty, bid.participant)


def _desks(pair: Hub) -> tuple[Hub, Hub]:
    return pair._replace(buyer=None), pair._replace(seller=None)
