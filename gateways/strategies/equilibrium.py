"""Linear supply function equilibria: a candidate for each regime, verified by trying deviations."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.times import iso
from gridclear.gateways.strategies.game import Game, Play, Reply, margins
from gridclear.gateways.strategies.sellers import MarketForecast, Seller

MOST_REGIMES = 200
_REPLY_ROUNDS = 12
_NO_GAIN = 1e-6  # of the seller's revenue


class Candidate(NamedTuple):
    play: Play
    replies: list[Reply]  # by seller

    @property
    def stable(self) -> bool:
        revenues = (abs(sales.net_price) @ sales.award_mw for sales in self.play.sales)
        return all(r.gain <= _NO_GAIN * (1 + each) for r, each in zip(self.replies, revenues, strict=True))


class Equilibria(NamedTuple):
    found: list[Candidate]
    refuted: list[Candidate]
    regimes: int
    cut_short: bool  # regimes were met that were not examined

    @property
    def verdict(self) -> str:
        return {0: "none", 1: "one"}.get(len(self.found), "several")


def game_of(
    forecast: MarketForecast, period: datetime, names: Sequence[str], cost_factors: Mapping[str, float]
) -> Game:
    """A fuel has one value in all periods, so it only scales costs, and each period stands alone."""
    forecast.require("pool", "equilibrium")
    sellers = forecast.sellers(names, period, sloped=True)
    others = {bid.participant for bid in forecast.books[period].bids} - {seller.name for seller in sellers}
    if passive := sorted(others & set(cost_factors)):
        raise InputError(f"{passive[0]!r} has a fuel value, but is not one of the strategic sellers")
    scaled = [seller.with_costs_times(cost_factors.get(seller.name, 1.0)) for seller in sellers]
    return Game(forecast.setup, forecast.books[period], scaled)


def offers_in(
    results: Sequence[tuple[Game, Equilibria]], participant: str, pick: int | None
) -> tuple[list[Bid], dict[datetime, Seller]]:
    """One seller's equilibrium offers, and its costs by period. `pick` chooses among several, from 1."""
    offers, sellers = [], {}
    for game, result in results:
        for index in (i for i, seller in enumerate(game.sellers) if seller.name == participant):
            number = 1 if len(result.found) == 1 else pick or 0
            count = len(result.found)
            if not 1 <= number <= count:
                cause = f"{count} equilibria: pick one of them" if count else "no equilibrium"
                raise InputError(f"nothing is sent, as {iso(game.book.period)} has {cause}")
            seller = sellers[game.book.period] = game.sellers[index]
            offers += seller.marked_up(result.found[number - 1].play.markups[index])
    if not offers:
        raise InputError(f"nothing is sent, as {participant!r} is not one of the strategic sellers")
    return offers, sellers


def find_equilibria(game: Game) -> Equilibria:
    for seller in game.sellers:
        if step := next((o for o in seller.offers if not o.slope), None):
            raise InputError(f"an equilibrium needs a slope on bid {step.id!r} of {seller.name!r}")
    search = _EquilibriumSearch(game)
    at_cost = game.play(np.zeros(len(game.sellers)))
    search.meet([at_cost])
    for index in range(len(game.sellers)):
        search.meet(game.best_reply(at_cost, index).tried)
    search.examine_regimes()
    if not any(candidate.stable for candidate in search.candidates):
        search.follow_replies(at_cost)
        search.examine_regimes()
    found = [candidate for candidate in search.candidates if candidate.stable]
    refuted = [candidate for candidate in search.candidates if not candidate.stable]
    return Equilibria(found, refuted, search.examined, bool(search.waiting))


class _EquilibriumSearch:
    def __init__(self, game: Game) -> None:
        self.candidates: list[Candidate] = []
        self.waiting: deque[bytes] = deque()
        self.examined = 0
        self._game = game
        self._met: dict[bytes, list[Play]] = {}

    def meet(self, plays: Iterable[Play]) -> None:
        for play in plays:
            if play.regime not in self._met:
                self.waiting.append(play.regime)
            self._met.setdefault(play.regime, []).append(play)

    def examine_regimes(self) -> None:
        while self.waiting and self.examined < MOST_REGIMES:
            regime = self.waiting.popleft()
            self.examined += 1
            # A regime is convex, so the mean of its plays lies within it, and away from its edges.
            inside = self._game.play(np.mean([play.markups for play in self._met[regime]], axis=0))
            if (play := self._stationary(inside)) is not None:
                self.meet([play])
                if play.regime == regime:
                    self._verify(self._stationary(play) or play)

    def follow_replies(self, play: Play) -> None:
        """An equilibrium on a regime's edge, or at the cap, is not stationary. Replies may find it."""
        for _ in range(_REPLY_ROUNDS):
            before = play
            for index in range(len(self._game.sellers)):
                reply = self._game.best_reply(play, index)
                self.meet(reply.tried)
                play = reply.best
            if np.allclose(before.markups, play.markups, rtol=1e-6, atol=1e-6):
                break
        self._verify(play)

    def _verify(self, play: Play) -> None:
        twins = [known for known in self.candidates if _same_outcome(known.play, play)]
        if any(twin.stable or np.allclose(twin.play.markups, play.markups) for twin in twins):
            return
        replies = [self._game.best_reply(play, index) for index in range(len(play.markups))]
        self.candidates.append(Candidate(play, replies))
        for reply in replies:
            self.meet(reply.tried)

    def _stationary(self, play: Play) -> Play | None:
        """Where every first-order condition would hold if this regime did. That is one Newton step."""
        sellers = self._game.sellers
        nudged = [self._nudged(play, index) for index in range(len(sellers))]
        moves = [move for move in nudged if move is not None]
        if len(moves) < len(sellers):
            return None
        gradient = np.zeros(len(sellers))
        jacobian = np.eye(len(sellers))
        for i, seller in enumerate(sellers):
            mw_rate, price_rate = _rates(play, moves, i)
            if max(abs(mw_rate[i]).max(), abs(price_rate[i]).max()) < 1e-6:
                gradient[i] = play.markups[i]  # at a limit, its mark-up changes nothing: let it bid its cost
                continue
            slopes = np.array([cost.slope for cost in seller.costs])
            sales = play.sales[i]
            gradient[i] = price_rate[i] @ sales.award_mw + margins(seller, sales) @ mw_rate[i]
            jacobian[i] = mw_rate @ price_rate[i] + (price_rate - slopes * mw_rate) @ mw_rate[i]
        step = np.linalg.lstsq(jacobian, gradient, rcond=1e-9)[0]
        if not np.allclose(jacobian @ step, gradient, atol=1e-3):  # some profit rises all through the regime
            return None
        return self._game.play(play.markups - step)

    def _nudged(self, play: Play, index: int) -> Play | None:
        for share in (1e-3, -1e-3, 1e-5, -1e-5):
            markup = play.markups[index] + share * self._game.sellers[index].typical_cost
            moved = self._game.moved(play, index, markup)
            if moved.regime == play.regime and moved.markups[index] == markup:
                return moved
        return None


def _rates(play: Play, moves: list[Play], index: int) -> tuple[Floats, Floats]:
    """How one seller's awards and prices change with each seller's mark-up: by seller, then by offer."""
    steps = np.array([[move.markups[j] - play.markups[j]] for j, move in enumerate(moves)])
    award_mw = np.array([move.sales[index].award_mw for move in moves]) - play.sales[index].award_mw
    price = np.array([move.sales[index].net_price for move in moves]) - play.sales[index].net_price
    return award_mw / steps, price / steps


def _same_outcome(one: Play, other: Play) -> bool:
    return all(
        np.allclose([a.award_mw, a.net_price], [b.award_mw, b.net_price], rtol=1e-4, atol=1e-4)
        for a, b in zip(one.sales, other.sales, strict=True)
    )
