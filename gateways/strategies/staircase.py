"""The exact profit of a staircase offer, as one multiplier scales all its prices.

The clearing's least cost is concave and piecewise linear in the multiplier, and each clearing gives a
tangent. Where two tangents meet, one more clearing either proves a corner or gives a new tangent.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.sellers import MarketForecast, Seller, price_of
from gridclear.gateways.strategies.trial import Trial

SHADE = 1e-5  # per MWh: how far an offer keeps from a tie
_MOST_CLEARINGS = 100_000
_PAST_THE_CAP = 1.05  # so that the curve ends with a piece in which nothing is offered


class Piece(NamedTuple):
    """Strictly between two multipliers, the awards are fixed and profit is linear."""

    start: float
    end: float
    intercept: float
    slope: float
    award_mw: float

    def profit(self, multiplier: float) -> float:
        return self.intercept + self.slope * multiplier

    def lies_on(self, other: "Piece") -> bool:
        ends = (self.start, self.end)
        return abs(self.award_mw - other.award_mw) < 1e-6 and all(
            _same(self.profit(end), other.profit(end)) for end in ends
        )


class _ScaledOffer(NamedTuple):
    multiplier: float
    objective: float
    gradient: float  # of the objective
    profit: float
    award_mw: float


@dataclass(frozen=True)
class Scenario:
    setup: Setup
    book: Book
    seller: Seller
    probability: float = 1.0

    def offers(self, multiplier: float) -> list[Bid]:
        """A step priced at zero or less stays. One past the cap keeps only its minimum."""
        cap, offers = self.setup.rules.price_cap, []
        for offer in self.seller.offers:
            price = price_of(offer) * (multiplier if price_of(offer) > 0 else 1.0)
            if price <= cap:
                offers.append(replace(offer, price=price))
            elif offer.min_quantity_mw:
                offers.append(replace(offer, price=cap, quantity_mw=offer.min_quantity_mw))
        return offers

    def trial(self, multiplier: float) -> Trial:
        offers = self.offers(multiplier)
        kept = {offer.id for offer in offers}
        return Trial(self.setup, self.book, offers, (o for o in self.seller.offers if o.id not in kept))


class BestBid(NamedTuple):
    pieces: list[Piece]  # of the expected profit
    multiplier: float
    side: str  # below or above: the profit is a limit from that side. at: it is reached.
    profit: float
    offers: list[Bid]  # just clear of any tie
    cleared_profit: float  # what those offers earn

    @property
    def critical_points(self) -> list[float]:
        return [piece.start for piece in self.pieces[1:]]


def scenarios_of(
    forecasts: Sequence[MarketForecast], probabilities: Sequence[float], participant: str, period: str | None
) -> dict[datetime, list[Scenario]]:
    for forecast in forecasts:
        forecast.require("pool", "best-bid")
    periods = sorted({at for forecast in forecasts for at in forecast.periods(period, participant)})
    sellers = {at: [forecast.seller(participant, at) for forecast in forecasts] for at in periods}
    return {
        at: [
            Scenario(forecast.setup, forecast.books[at], seller, probability)
            for forecast, seller, probability in zip(forecasts, sellers[at], probabilities, strict=True)
        ]
        for at in periods
    }


def best_bid(scenarios: Sequence[Scenario]) -> BestBid:
    _check(scenarios)
    curves = [_Curve(scenario) for scenario in scenarios]
    pieces = _expected([curve.pieces() for curve in curves], [s.probability for s in scenarios])
    top = max(max(piece.profit(piece.start), piece.profit(piece.end)) for piece in pieces)
    tops = [p for p in pieces if _same(max(p.profit(p.start), p.profit(p.end)), top)]
    piece = tops[0]
    shade = min(SHADE / float(curves[0].weights.max()), (piece.end - piece.start) / 2)
    if _same(piece.profit(piece.start), piece.profit(piece.end)):
        multiplier = offered = (piece.start + piece.end) / 2
        side = "at"
    elif piece.slope > 0:
        multiplier, offered, side = piece.end, piece.end - shade, "below"
    else:
        multiplier, offered, side = piece.start, piece.start + shade, "above"
    cleared = math.fsum(s.probability * s.trial(offered).sales(s.seller).profit for s in scenarios)
    return BestBid(pieces, multiplier, side, piece.profit(multiplier), scenarios[0].offers(offered), cleared)


def _check(scenarios: Sequence[Scenario]) -> None:
    first = scenarios[0]
    shares = [scenario.probability for scenario in scenarios]
    if not (all(0 <= share <= 1 for share in shares) and abs(math.fsum(shares) - 1) <= 1e-6):
        raise InputError(f"the probabilities must be from 0 to 1, and sum to 1, not {sum(shares):g}")
    if not any(price_of(o) > 0 and o.quantity_mw > o.min_quantity_mw for o in first.seller.offers):
        raise InputError(f"{first.seller.name!r} has no step with a price above zero to scale")
    for number, scenario in enumerate(scenarios, 1):
        if bid := next((bid for bid in scenario.book.bids if bid.slope), None):
            raise InputError(f"best-bid needs steps, and bid {bid.id!r} of {bid.participant!r} has a slope")
        if set(scenario.seller.offers) != set(first.seller.offers):
            raise InputError(f"the offers of {first.seller.name!r} differ between scenarios 1 and {number}")
        limits = [(s.setup.rules.price_floor, s.setup.rules.price_cap) for s in (first, scenario)]
        if limits[0] != limits[1]:
            raise InputError(f"price_floor or price_cap differs between scenarios 1 and {number}")


class _Curve:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._clearings = scenario, 0
        self.weights = np.maximum([price_of(offer) for offer in scenario.seller.offers], 0.0)
        self._hair = SHADE / 10 / float(self.weights.max())  # still well above the solver's tolerance

    def pieces(self) -> list[Piece]:
        rules = self._scenario.setup.rules
        scaled = self.weights[self.weights > 0]
        start = max(0.0, rules.price_floor / float(scaled.min()))
        capped = sorted({cut for cut in (rules.price_cap / scaled).tolist() if cut > start} or {start})
        pieces: list[Piece] = []
        for low, high in pairwise([start, *capped, capped[-1] * _PAST_THE_CAP]):
            corners = self._corners(self._probe(low + self._hair), self._probe(high - self._hair))
            for ends in pairwise([low, *corners, high]):
                pieces += self._linear(*ends)
        return _joined(pieces)

    def _probe(self, multiplier: float) -> _ScaledOffer:
        self._clearings += 1
        if self._clearings > _MOST_CLEARINGS:
            raise ClearingError(f"the profit curve is not settled after {_MOST_CLEARINGS:,} clearings")
        trial = self._scenario.trial(multiplier)
        award_mw, _, profit = trial.sales(self._scenario.seller)
        below_cap = self.weights * multiplier <= self._scenario.setup.rules.price_cap
        gradient = float((self.weights * below_cap) @ award_mw)
        return _ScaledOffer(multiplier, trial.objective, gradient, profit, float(award_mw.sum()))

    def _corners(self, first: _ScaledOffer, last: _ScaledOffer) -> list[float]:
        corners, spans = [], [(first, last)]
        while spans:
            left, right = spans.pop()
            turn = left.gradient - right.gradient
            if turn <= 1e-9 * (1 + abs(left.gradient)):
                continue
            width = right.multiplier - left.multiplier
            step = min(max((right.objective - left.objective - right.gradient * width) / turn, 0.0), width)
            middle = self._probe(left.multiplier + step)
            gap = left.objective + left.gradient * step - middle.objective
            if gap <= 1e-9 + 1e-12 * abs(middle.objective) or not self._hair < step < width - self._hair:
                corners.append(middle.multiplier)
            else:
                spans += [(left, middle), (middle, right)]
        return sorted(corners)

    def _linear(self, start: float, end: float) -> Iterator[Piece]:
        """Fixed awards leave prices linear too, unless a range of prices clears. So test, and halve."""
        if end - start <= 4 * self._hair:
            return
        first = self._probe(start + self._hair)
        last = self._probe(end - self._hair)
        slope = (last.profit - first.profit) / (last.multiplier - first.multiplier)
        inside = [self._probe(start + share * (end - start)) for share in (0.3, 0.5, 0.8)]
        piece = Piece(start, end, first.profit - slope * first.multiplier, slope, inside[1].award_mw)
        if all(_same(piece.profit(probe.multiplier), probe.profit) for probe in inside):
            yield piece
        else:
            yield from self._linear(start, (start + end) / 2)
            yield from self._linear((start + end) / 2, end)


def _expected(curves: Sequence[Sequence[Piece]], probabilities: Sequence[float]) -> list[Piece]:
    cuts = sorted({end for curve in curves for piece in curve for end in (piece.start, piece.end)})
    cuts = cuts[:1] + [cut for before, cut in pairwise(cuts) if cut - before > 1e-9 * cut]
    ends = [[piece.end for piece in curve[:-1]] for curve in curves]
    pieces = []
    for start, end in pairwise(cuts):
        here = [c[int(np.searchsorted(e, (start + end) / 2))] for c, e in zip(curves, ends, strict=True)]
        pieces.append(Piece(start, end, *(np.array(probabilities) @ np.array(here)[:, 2:]).tolist()))
    return _joined(pieces)


def _joined(pieces: Sequence[Piece]) -> list[Piece]:
    """With no gaps, and no cut at which nothing changes."""
    joined = [pieces[0]]
    for piece in pieces[1:]:
        last = joined[-1]
        narrow, wide = sorted((last, piece), key=lambda each: each.end - each.start)
        if narrow.lies_on(wide):  # whose slope is the better known
            joined[-1] = wide._replace(start=last.start, end=piece.end)
        else:
            joined.append(piece._replace(start=last.end))
    return joined


def _same(profit: float, other: float) -> bool:
    return math.isclose(profit, other, rel_tol=1e-9, abs_tol=1e-5)
