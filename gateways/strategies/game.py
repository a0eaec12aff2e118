"""The game in which each seller of a pool adds one mark-up to its true costs, and a seller's best reply."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.sellers import Seller
from gridclear.gateways.strategies.trial import Trial, TrialSales

_HALVINGS = 7  # of each gap between regimes
_HALVINGS_AT_THE_TOP = 20  # more, for a gap that could hold the best reply
_FIRST_STEP = 1 / 16  # of the seller's typical cost


class Play(NamedTuple):
    markups: Floats  # by seller
    sales: list[TrialSales]
    regime: bytes
    prices: dict[str, float | None]
    congested: list[str]


class Reply(NamedTuple):
    best: Play
    gain: float
    tried: list[Play]  # in order of the seller's mark-up


class Game:
    def __init__(self, setup: Setup, book: Book, sellers: Sequence[Seller]) -> None:
        self.setup, self.book, self.sellers = setup, book, sellers
        self.low, self.high = np.array([seller.markup_range(setup.rules) for seller in sellers]).T
        self._plays: dict[bytes, Play] = {}

    def offers(self, markups: Floats) -> list[Bid]:
        return [bid for seller, up in zip(self.sellers, markups, strict=True) for bid in seller.marked_up(up)]

    def play(self, markups: Floats) -> Play:
        markups = np.clip(markups, self.low, self.high)
        if (key := markups.tobytes()) not in self._plays:
            trial = Trial(self.setup, self.book, self.offers(markups))
            sales = [trial.sales(seller) for seller in self.sellers]
            self._plays[key] = Play(markups, sales, trial.regime, trial.prices, trial.congested)
        return self._plays[key]

    def moved(self, play: Play, index: int, markup: float) -> Play:
        markups = play.markups.copy()
        markups[index] = markup
        return self.play(markups)

    def best_reply(self, play: Play, index: int) -> Reply:
        """Try one seller's deviations, from the price floor to the cap.

        A regime is convex, so two trials in one regime have nothing else between them, and profit there
        is a parabola. Only the gaps between regimes need a search.
        """
        tried = [self.moved(play, index, markup) for markup in self._ladder(play, index)]
        for halving in range(_HALVINGS + _HALVINGS_AT_THE_TOP):
            top = max(each.sales[index].profit for each in tried)
            gaps = [(a, b) for a, b in pairwise(tried) if a.regime != b.regime]
            gaps = [gap for gap in gaps if halving < 2 or self._ceiling(*gap, index, halving) > top]
            tried += [self.moved(play, index, (a.markups[index] + b.markups[index]) / 2) for a, b in gaps]
            tried.sort(key=lambda each: each.markups[index])
        runs = [list(run) for _, run in groupby(tried, lambda each: each.regime)]
        tried += [self._peak(run[0], run[-1], index) for run in runs]
        best = max([play, *tried], key=lambda each: each.sales[index].profit)
        tried.sort(key=lambda each: each.markups[index])
        return Reply(best, best.sales[index].profit - play.sales[index].profit, tried)

    def _ladder(self, play: Play, index: int) -> list[float]:
        now = play.markups[index]
        low = self.low[index]
        high = self.high[index]
        steps = _FIRST_STEP * self.sellers[index].typical_cost * np.array([1, 4, 16, 64, 1024])
        return sorted(set(np.clip([low, *(now - steps), now, *(now + steps), high], low, high).tolist()))

    def _ceiling(self, left: Play, right: Play, index: int, halving: int) -> float:
        """The most that the seller can earn between two trials, or a guess once the gap is narrow."""
        seller = self.sellers[index]
        a = left.sales[index]
        b = right.sales[index]
        if len(seller.offers) > 1:  # its offers can push each other aside, so no bound holds
            return np.inf if halving < _HALVINGS else max(a.profit, b.profit) + 1e-9
        # As the mark-up of a lone offer rises, its award only falls and its price only rises.
        price = max(a.net_price[0], b.net_price[0])
        cost = seller.costs[0]
        ends_mw = sorted([a.award_mw[0], b.award_mw[0]])
        best_mw = np.clip((price - (cost.price or 0.0)) / cost.slope, *ends_mw) if cost.slope else ends_mw[0]
        hourly = max(price * mw - seller.cost([mw]) for mw in (*ends_mw, best_mw))
        return float(self.setup.rules.period_hours * hourly - 1e-7)

    def _peak(self, left: Play, right: Play, index: int) -> Play:
        """The top of the parabola between two trials of one regime."""
        seller = self.sellers[index]
        a = left.sales[index]
        b = right.sales[index]
        more_mw = b.award_mw - a.award_mw
        dearer = b.net_price - a.net_price
        slopes = np.array([cost.slope for cost in seller.costs])
        curvature = 2 * dearer @ more_mw - slopes @ more_mw**2
        if curvature >= -1e-12:
            return left
        share = np.clip(-(dearer @ a.award_mw + margins(seller, a) @ more_mw) / curvature, 0.0, 1.0)
        return self.moved(left, index, (1 - share) * left.markups[index] + share * right.markups[index])


def margins(seller: Seller, sales: TrialSales) -> Floats:
    """Price less true marginal cost, by offer."""
    price, slope = np.array([(cost.price, cost.slope) for cost in seller.costs]).T
    return np.asarray(sales.net_price - price - slope * sales.award_mw)
