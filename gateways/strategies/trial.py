"""Trial offers, cleared by the engine."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridclear.engine.auctions import pool
from gridclear.engine.auctions.pool.curves import curves_of
from gridclear.engine.auctions.pool.nodal import flow_limits
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.messages import Statement
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.sellers import Seller

_AT_LIMIT_MW = 1e-6


class TrialSales(NamedTuple):
    """One seller's part of a trial, by offer."""

    award_mw: Floats
    net_price: Floats  # its bus's price, less usage and the fee
    profit: float  # for the period


class Trial:
    """One period of a pool, before any rounding."""

    def __init__(
        self, setup: Setup, book: Book, offers: Iterable[Bid], withdrawn: Iterable[Bid] = ()
    ) -> None:
        self._setup, self._network = setup, network_of(setup.grid)
        book = with_offers(book, offers, withdrawn)
        self._bids, self._curves = book.bids, curves_of(setup.grid, book.bids)
        (self._dispatch,) = pool.clear(setup.rules, setup.grid, [book], None)
        self._place = {(bid.participant, bid.id): place for place, bid in enumerate(book.bids)}

    def sales(self, seller: Seller) -> TrialSales:
        rules = self._setup.rules
        usage = self._network.usage_rates(self._network.base_flow_mw)
        net_price = np.nan_to_num(self._dispatch.prices) - usage - rules.fee
        places = [self._place.get((seller.name, offer.id), -1) for offer in seller.offers]
        award_mw = np.append(self._dispatch.award_mw, 0.0)[places]
        prices = np.append(net_price[self._curves.bus], 0.0)[places]
        hourly_profit = float(prices @ award_mw) - seller.cost(award_mw)
        return TrialSales(award_mw, prices, rules.period_hours * hourly_profit)

    @property
    def objective(self) -> float:
        """What the clearing minimised, per hour."""
        rules, dispatch = self._setup.rules, self._dispatch
        fees = rules.fee * float(dispatch.award_mw[~self._curves.fixed].sum())
        return fees - dispatch.welfare / rules.period_hours

    @property
    def prices(self) -> dict[str, float | None]:
        by_bus = zip(self._network.bus_names, self._dispatch.prices.tolist(), strict=True)
        return {bus: None if np.isnan(price) else price for bus, price in by_bus}

    @property
    def congested(self) -> list[str]:
        return [self._setup.grid.lines[line].name for line in np.flatnonzero(self._line_sides())]

    @property
    def regime(self) -> bytes:
        """Which bids and lines are at which limit. In one regime, awards and prices are linear in offers."""
        curves = self._curves
        injection_mw = np.where(curves.sells, 1, -1) * self._dispatch.award_mw
        sides = np.append(_sides(injection_mw, curves.low_mw, curves.high_mw), self._line_sides())
        return sides.astype(np.int8).tobytes()

    def _line_sides(self) -> Floats:
        """For all the grid's lines, the scheduled ones too."""
        network = self._network
        lower_mw, upper_mw = flow_limits(network)
        limits = (
            network.with_dc(lower_mw, network.dc.lower_mw),
            network.with_dc(upper_mw, network.dc.upper_mw),
        )
        return _sides(self._dispatch.flow_mw, *limits)


def profit_of(setup: Setup, book: Book, offers: Iterable[Bid], seller: Seller) -> float:
    """Under any mechanism. A pool's is not rounded to cents, and so is smooth."""
    if setup.rules.mechanism == "pool":
        return Trial(setup, book, offers).sales(seller).profit
    result = run_cycle(setup.rules, setup.grid, with_offers(book, offers)).result
    awards = result.awards[seller.name]
    cost = seller.cost(awards[offer.id] for offer in seller.offers)
    return result.settlements[seller.name].net - setup.rules.period_hours * cost


def settled_profit(statement: Statement, seller: Seller, hours: float) -> float:
    return statement.net - hours * seller.cost(statement.awards.get(row.id, 0.0) for row in seller.offers)


def with_offers(book: Book, offers: Iterable[Bid], withdrawn: Iterable[Bid] = ()) -> Book:
    """Each offer keeps its place in the book, on which ties can depend."""
    new = {(bid.participant, bid.id): bid for bid in offers}
    gone = {(bid.participant, bid.id) for bid in withdrawn}
    bids = (new.get(key, bid) for bid in book.bids if (key := (bid.participant, bid.id)) not in gone)
    return replace(book, bids=tuple(bids))


def _sides(mw: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
    return np.asarray(mw >= high_mw - _AT_LIMIT_MW, float) - (mw <= low_mw + _AT_LIMIT_MW)
