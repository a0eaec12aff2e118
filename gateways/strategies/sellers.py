"""What a strategy starts from: a market folder as a participant believes it, and sellers' true costs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso, parse_time


@dataclass(frozen=True)
class Seller:
    """One participant's offers in one period, and the true cost of each."""

    name: str
    offers: tuple[Bid, ...]
    costs: tuple[Bid, ...]
    contracts: tuple[Bid, ...] = ()  # made already, so they have no price to mark up

    def cost(self, award_mw: Iterable[float]) -> float:
        """Per hour."""
        rows = zip(self.costs, award_mw, strict=True)
        return math.fsum(row.fixed_cost + mw * (price_of(row) + row.slope * mw / 2) for row, mw in rows)

    def with_costs_times(self, factor: float) -> "Seller":
        costs = (
            replace(c, price=price_of(c) * factor, slope=c.slope * factor, fixed_cost=c.fixed_cost * factor)
            for c in self.costs
        )
        return Seller(self.name, self.offers, tuple(costs), self.contracts)

    def marked_up(self, markup: float) -> list[Bid]:
        """The offers, each starting this much above its true cost."""
        rows = zip(self.offers, self.costs, strict=True)
        return [replace(offer, price=price_of(cost) + float(markup)) for offer, cost in rows]

    def markup_range(self, rules: Rules) -> tuple[float, float]:
        """The mark-ups at which the market takes every offer."""
        at_cost = self.marked_up(0.0)
        low = rules.price_floor - min(map(price_of, at_cost))
        high = rules.price_cap - max(price_of(row) + row.slope * row.quantity_mw for row in at_cost)
        if low > high:
            raise InputError(f"no mark-up puts all offers of {self.name!r} between the price floor and cap")
        margin = min(1e-9 * (1 + abs(low) + abs(high)), (high - low) / 2)  # against rounding
        return low + margin, high - margin

    @property
    def typical_cost(self) -> float:
        """The size of its prices: the mean marginal cost over its capacity, and at least 1."""
        full_mw = [offer.quantity_mw for offer in self.offers]
        return max(1.0, abs(self.cost(full_mw) - self.cost([0.0] * len(full_mw))) / sum(full_mw))


@dataclass(frozen=True)
class MarketForecast:
    """A market folder, by period. With no `costs`, the offers are taken to be at cost."""

    folder: Path
    setup: Setup
    books: Mapping[datetime, Book]
    costs: Mapping[tuple[datetime, str, str], Bid] | None = None  # by period, participant and id

    def require(self, mechanism: str, strategy: str) -> None:
        if (found := self.setup.rules.mechanism) != mechanism:
            raise InputError(f"{self.folder}: {strategy} needs mechanism = {mechanism!r}, not {found!r}")

    def periods(self, only: str | None = None, participant: str | None = None) -> list[datetime]:
        """Those with a bid of the participant, or of anyone. `only` picks one of them."""
        books = self.books.items()
        periods = [at for at, book in books if any(participant in (None, b.participant) for b in book.bids)]
        if not periods:
            raise InputError(f"{self.folder}: participant {participant!r} has no bid")
        if only is None:
            return periods
        if (chosen := parse_time("period", only)) not in periods:
            span = f"{iso(periods[0])} to {iso(periods[-1])}"
            raise InputError(f"period {only!r} is not one of those bid for: {span}")
        return [chosen]

    def seller(self, name: str, period: datetime) -> Seller:
        own = [bid for bid in self.books.get(period, Book(period)).bids if bid.participant == name]
        offers = tuple(bid for bid in own if not _is_contract(bid))
        if not offers:
            raise InputError(f"{self.folder}: participant {name!r} has no offer for {iso(period)}")
        for bid in offers:
            if bid.side != "sell" or bid.price is None:
                raise InputError(f"{self.folder}: bid {bid.id!r} of {name!r} is not a priced offer to sell")
        return Seller(name, offers, tuple(map(self._cost_of, offers)), tuple(filter(_is_contract, own)))

    def sellers(self, names: Sequence[str], period: datetime, sloped: bool = False) -> list[Seller]:
        """Those of `names` that bid in this period. With none named, all that only sell (on a slope)."""
        bids = [bid for bid in self.books[period].bids if not _is_contract(bid)]
        present = {bid.participant for bid in bids}
        for name in set(names) - present:
            self.periods(participant=name)
        others = {bid.participant for bid in bids if bid.side == "buy" or (sloped and not bid.slope)}
        chosen = present & set(names) if names else present - others
        if not chosen:
            kind = "whose offers all have a slope" if sloped and not names else "to study"
            raise InputError(f"{self.folder}: {iso(period)} has no seller {kind}")
        return [self.seller(name, period) for name in sorted(chosen)]

    def _cost_of(self, offer: Bid) -> Bid:
        if self.costs is None:
            return offer
        cost = self.costs.get((offer.period, offer.participant, offer.id))
        if cost is None:
            what = f"bid {offer.id!r} of {offer.participant!r} in {iso(offer.period)}"
            raise InputError(f"the true costs have no row for {what}")
        return cost


def read_forecast(folder: Path) -> MarketForecast:
    setup = read_setup(folder)
    bids, contingency_bids = read_bids(folder, setup)
    if not bids:
        raise InputError(f"{folder} holds no bid")
    by_period: dict[datetime, list[Bid]] = {}
    for bid in bids:
        by_period.setdefault(bid.period, []).append(bid)
    register = Register(setup.units)
    books = {
        at: register.completed_book(
            Book(at, tuple(own), tuple(b for b in contingency_bids if b.period == at), setup.contingencies)
        )
        for at, own in sorted(by_period.items())
    }
    return MarketForecast(folder, setup, books)


def _is_contract(bid: Bid) -> bool:
    return bid.counterparty is not None and bid.price is None


def price_of(offer: Bid) -> float:
    assert offer.price is not None
    return offer.price


@dataclass(frozen=True)
class Fuel:
    price: float  # paid for each unit that is burnt
    value: float  # of each unit that is left at the end

    @property
    def cost_factor(self) -> float:
        return 1 + self.value / self.price
