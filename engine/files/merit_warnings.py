"""What the merit order alone, with no grid or outages, foretells of a traced auction."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from gridclear.engine.files.problems import first_few
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.rules import AvailabilityClass, Rules

# A bid is far above an offer if it passes both: a ratio alone means nothing for offers near zero.
FAR_ABOVE_RATIO = 3.0
FAR_ABOVE_PRICE = 100.0
TRADED_MW = 1e-6

Books = Mapping[datetime, list[Bid]]


class BidsByPrice:
    """One side's bids, cheapest first."""

    def __init__(self, bids: Iterable[Bid], side: str) -> None:
        self.bids = [bid for bid in bids if bid.side == side and bid.quantity_mw]
        price = np.array([bid.price for bid in self.bids], float)
        self._order = np.argsort(price, kind="stable")
        self.price = price[self._order]
        self.quantity_mw = self.column(bid.quantity_mw for bid in self.bids)

    def column(self, values: Iterable[float]) -> NDArray[np.float64]:
        """One value for each of `bids`, put in merit order."""
        return np.fromiter(values, np.float64, len(self.bids))[self._order]


def trace_pricing_warnings(books: Books) -> Iterator[str]:
    far = []
    for period, book in books.items():
        offers = BidsByPrice(book, "sell")
        buyers = BidsByPrice(book, "buy")
        needed = offers.price[_taken_mw(offers, offers.quantity_mw, buyers) > TRADED_MW]
        if len(needed) and buyers.price[-1] >= max(
            FAR_ABOVE_RATIO * needed[-1], needed[-1] + FAR_ABOVE_PRICE
        ):
            far.append((buyers.price[-1] - needed[-1], period, buyers.price[-1], needed[-1]))
    if far:
        _, period, bid_price, offer_price = max(far)
        yield (
            f"trace pricing meets bids far above the offers: in period {period.isoformat()!r} a buyer bids"
            f" {bid_price:g}, and no offer above {offer_price:g} is needed. Each deal is settled midway, so"
            " buyers pay far more than the clearing price."
            ' If they bid high only to be served, set pricing = "nodal"'
        )


def class_order_warnings(rules: Rules, books: Books) -> Iterator[str]:
    starved: dict[str, list[str]] = {}
    for period, book in books.items():
        for name in _starved_classes(rules.class_sequence, book):
            starved.setdefault(name, []).append(period.isoformat())
    for name, periods in starved.items():
        yield (
            f"a lower class clears first, and can take the offers that class {name!r} needs in period"
            f" {first_few(periods)}: to keep an offer for {name!r}, give it that class"
        )


def _starved_classes(classes: Iterable[AvailabilityClass], book: list[Bid]) -> Iterator[str]:
    """Those that could buy more if they cleared first: of all offers, or of those as reliable as promised."""
    offers = BidsByPrice(book, "sell")
    availability = offers.column(1.0 if bid.availability is None else bid.availability for bid in offers.bids)
    left_mw = offers.quantity_mw.copy()
    for product in classes:
        buyers = BidsByPrice((bid for bid in book if bid.class_name == product.name), "buy")
        usable = offers.column(bid.class_name in (None, product.name) for bid in offers.bids)
        for wanted in (usable, usable * (availability >= product.availability)):
            if_first_mw = _taken_mw(offers, offers.quantity_mw * wanted, buyers).sum()
            if _taken_mw(offers, left_mw * wanted, buyers).sum() < if_first_mw - TRADED_MW:
                yield product.name
                break
        left_mw -= _taken_mw(offers, left_mw * usable, buyers)


def _taken_mw(
    offers: BidsByPrice, offered_mw: NDArray[np.float64], buyers: BidsByPrice
) -> NDArray[np.float64]:
    """What these buyers take of each offer, by high-low matching."""
    at_or_above_mw = np.append(np.cumsum(buyers.quantity_mw[::-1])[::-1], 0.0)
    demand_mw = at_or_above_mw[np.searchsorted(buyers.price, offers.price)]
    cheaper_mw = np.cumsum(offered_mw) - offered_mw
    return np.asarray(np.clip(demand_mw - cheaper_mw, 0.0, offered_mw))
