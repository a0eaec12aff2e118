"""Bidders that learn a mark-up: against each other in a folder's market, or each alone in a live one."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.learners import METHODS
from gridclear.gateways.strategies.sellers import Seller
from gridclear.gateways.strategies.trial import profit_of


@dataclass(frozen=True)
class Schooling:
    method: str
    population: int
    seed: int
    max_markup: float | None = None  # None: the seller's typical cost


class Bidder:
    """Learns from its own profits alone: bid `markup`, then say what that `earned`."""

    def __init__(self, seller: Seller, rules: Rules, schooling: Schooling) -> None:
        if design_of(rules).horizon:
            raise InputError(f"a bidder learns period by period, and {rules.mechanism} clears many at once")
        low, high = seller.markup_range(rules)
        self.seller = seller
        self.most = max(low, min(high, schooling.max_markup or seller.typical_cost))
        self._least = min(max(low, 0.0), self.most)
        # With its name in the seed, bidders that are given one seed do not move in step.
        random = np.random.default_rng([schooling.seed, zlib.crc32(seller.name.encode())])
        self._learner = METHODS[schooling.method](schooling.population, random)
        self._trials = self._learner.ask()
        self._profits: list[float] = []
        self.generation = 0

    @property
    def markup(self) -> float:
        return self._scaled(float(self._trials[len(self._profits)]))

    @property
    def best_markup(self) -> float:
        return self._scaled(self._learner.best)

    def earned(self, profit: float) -> None:
        self._profits.append(profit)
        if len(self._profits) == len(self._trials):
            self._learner.tell(np.array(self._profits))
            self._trials, self._profits = self._learner.ask(), []
            self.generation += 1

    def _scaled(self, share: float) -> float:
        return self._least + share * (self.most - self._least)


class Generation(NamedTuple):
    markups: list[float]  # each bidder's best
    profits: list[float]  # when all bid those


def coevolve(setup: Setup, book: Book, bidders: Sequence[Bidder], generations: int) -> Iterator[Generation]:
    """In turn, each bidder tries its whole population against its rivals' best."""

    def profit_at(bidder: Bidder) -> Callable[[float], float]:
        rivals = [bid for b in bidders if b is not bidder for bid in b.seller.marked_up(b.best_markup)]
        return lambda markup: profit_of(setup, book, rivals + bidder.seller.marked_up(markup), bidder.seller)

    for generation in range(generations):
        for bidder in bidders:
            profit = profit_at(bidder)
            while bidder.generation == generation:
                bidder.earned(profit(bidder.markup))
        yield Generation([b.best_markup for b in bidders], [profit_at(b)(b.best_markup) for b in bidders])
