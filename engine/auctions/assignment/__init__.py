"""The auction as an assignment of sellers' power to buyers, with no network."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.engine.auctions.assignment.hubs import Hub, Hubs
from gridclear.engine.auctions.mechanism import ClassDispatch, Dispatch
from gridclear.engine.auctions.shortage import serve_most
from gridclear.engine.auctions.terms import BidTerms
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.duals import SupportingPrices
from gridclear.engine.lp.faces import SAME_MW, break_ties
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver, Vertex
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    return [_Assignment(rules, book).dispatch(len(grid.buses)) for book in books]


def _optimum(program: Program) -> Vertex:
    return Solver.of(program, presolve=False).optimum()  # presolve is quadratic in the bids of one hub


class _Assignment:
    def __init__(self, rules: Rules, book: Book) -> None:
        self._rules, self._book = rules, book
        self._terms = BidTerms(rules, book)
        self._hubs = hubs = Hubs(rules, book, self._terms)
        self._unserved = [demand.unserved for demand in hubs.demands]
        program = serve_most(hubs.program, self._unserved, lambda each: _optimum(each).values)
        assert program is not None  # no bid has a minimum
        self._values, self._unique = break_ties(program, _optimum(program), range(len(book.bids)))

        self._short = self._short_hubs()
        held = program.fixed(self._unserved, self._values)
        short_rows = {hubs.rows[hub] for hub in self._short}
        self._supporting = SupportingPrices(rules, held, self._values, hubs.rows.values(), short_rows)
        self._range = self._supporting.price_range(self._terms.dearest_offer(self._values[: len(book.bids)]))
        chosen = self._range.chosen(rules.price_rule)
        self._prices = {hub: float(chosen[row]) for hub, row in hubs.rows.items()}

        self._leg_bid = np.array([leg.bid for leg in hubs.legs], np.int64)
        self._leg_mw = self._values[[leg.column for leg in hubs.legs]]
        self._sold_mw = self._sold_at_each_hub()
        self._leg_energy = self._energy_by_leg()

    def dispatch(self, buses: int) -> Dispatch:
        award_mw = self._values[: len(self._book.bids)]
        classes = {each.name: self._class(each.name, buses) for each in self._rules.class_sequence}
        last = self._rules.class_sequence[-1].name
        row = self._hubs.rows.get(Hub(last))
        return Dispatch(
            award_mw=award_mw,
            prices=classes[last].prices,
            flow_mw=np.zeros(0),
            money=[{"energy": sum_by(self._leg_bid, self._leg_energy, len(award_mw))}],
            welfare=self._terms.welfare(award_mw),
            cost=self._terms.cost(award_mw),
            unique=self._unique,
            price_range=None if row is None else (self._range.low[row], self._range.high[row]),
            rent_to_network=False,
            unserved_mw=math.fsum(self._values[self._unserved]),
            claims=self._claims(award_mw),
            classes=classes,
            details=self._details(),
        )

    def _claims(self, award_mw: Floats) -> Claims:
        """No bid has a minimum here, so none is forced in."""
        nothing = np.zeros(len(award_mw))
        return self._terms.claims(award_mw, nothing, nothing > 0)

    def _short_hubs(self) -> set[Hub]:
        bids, values = self._book.bids, self._values
        short = {
            bid for demand in self._hubs.demands if values[demand.unserved] > SAME_MW for bid in demand.bids
        }
        wanting = {bid for bid in short if values[bid] < bids[bid].quantity_mw - SAME_MW}
        return {leg.hub for leg in self._hubs.legs if leg.bid in wanting}

    def _sold_at_each_hub(self) -> dict[Hub, float]:
        """For the pairs and the exchanges, where deals are made."""
        sold_mw = {hub: 0.0 for hub in self._hubs.rows if (hub.seller is None) == (hub.buyer is None)}
        for leg in self._hubs.legs:
            if leg.hub in sold_mw and self._terms.sells[leg.bid]:
                sold_mw[leg.hub] += self._values[leg.column]
        for route in self._hubs.routes:
            if route.desk.seller:
                sold_mw[route.deal] += self._values[route.column]
        return sold_mw

    def _has_price(self, hub: Hub) -> bool:
        """Where parties name each other, only a deal or a shortage makes a price."""
        if hub not in self._sold_mw:
            return False
        if self._sold_mw[hub] > SAME_MW or hub in self._short:
            return True
        return not hub.seller and not any(x.seller for x in self._sold_mw if x.class_name == hub.class_name)

    def _class(self, name: str, buses: int) -> ClassDispatch:
        count = len(self._book.bids)
        inside = np.array([leg.hub.class_name == name for leg in self._hubs.legs], float)
        award_mw = sum_by(self._leg_bid, self._leg_mw * inside, count)
        return ClassDispatch(
            award_mw=award_mw,
            prices=np.full(buses, self._prices[Hub(name)] if self._has_price(Hub(name)) else math.nan),
            welfare=self._terms.welfare(award_mw),
            shown=np.array([bid.class_name in (None, name) for bid in self._book.bids], bool),
            energy=sum_by(self._leg_bid, self._leg_energy * inside, count),
        )

    def _energy_by_leg(self) -> Floats:
        terms, rules, bid = self._terms, self._rules, self._leg_bid
        prices = self._prices
        as_bid = terms.priced & (rules.pricing == "pay_as_bid")
        if rules.pricing == "pay_as_bid" and rules.assignment.priced_by != "both":
            as_bid = terms.sells == (rules.assignment.priced_by == "sellers")
            prices = self._passed_on_prices(sellers=rules.assignment.priced_by == "sellers")
        price = np.where(as_bid[bid], terms.price[bid], [prices.get(leg.hub, 0.0) for leg in self._hubs.legs])
        return np.asarray(rules.period_hours * terms.sign[bid] * self._leg_mw * price)

    def _passed_on_prices(self, sellers: bool) -> dict[Hub, float]:
        """The mean of one side's own prices in the power that passes each hub."""
        money: dict[Hub, float] = defaultdict(float)
        volume_mw: dict[Hub, float] = defaultdict(float)
        for leg in self._hubs.legs:
            if self._terms.sells[leg.bid] == sellers:
                money[leg.hub] += self._terms.price[leg.bid] * self._values[leg.column]
                volume_mw[leg.hub] += self._values[leg.column]
        routes = self._hubs.routes
        steps = [(r.desk, r.deal, r.column) for r in routes if bool(r.desk.seller) == sellers]
        steps += [(r.deal, r.desk, r.column) for r in routes if bool(r.desk.seller) != sellers]
        for source, target, column in steps:
            if volume_mw[source] > 0:
                money[target] += money[source] / volume_mw[source] * self._values[column]
                volume_mw[target] += self._values[column]
        return {hub: money[hub] / mw for hub, mw in volume_mw.items() if mw > 0}

    def _details(self) -> dict[str, Any]:
        priced = {hub: self._hubs.rows[hub] for hub in self._sold_mw if self._has_price(hub)}
        bid_prices: dict[str, dict[str, float]] = {}
        for leg in self._hubs.legs:
            bid = self._book.bids[leg.bid]
            price = self._prices[leg.hub]
            own = bid_prices.setdefault(bid.participant, {})
            own[bid.id] = max(own.get(bid.id, price), price)
        return {
            "primal_tie": not self._unique,
            "dual_tie": any(map(self._supporting.is_open, priced.values())),
            "deals": [
                {
                    "class": hub.class_name,
                    "seller": hub.seller,
                    "buyer": hub.buyer,
                    "quantity": self._sold_mw[hub],
                }
                | {
                    "price": self._prices[hub],
                    "price_low": self._range.low[row],
                    "price_high": self._range.high[row],
                }
                for hub, row in priced.items()
            ],
            "participants": {name: {"shadow_prices": own} for name, own in bid_prices.items()},
        }
