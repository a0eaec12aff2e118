"""The one price rule: what to publish where a range of prices supports the same awards."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.rules import Rules

SAME_PRICE = 1e-5


class PriceRange(NamedTuple):
    """The two ends, for one price or for many. Every point between them supports the awards too."""

    low: Floats
    high: Floats

    def chosen(self, price_rule: str) -> Floats:
        return np.array({"low": self.low, "mid": (self.low + self.high) / 2, "high": self.high}[price_rule])

    def is_open(self, row: int) -> bool:
        return bool(abs(self.high[row] - self.low[row]) > SAME_PRICE)


def closed_range(low: ArrayLike, high: ArrayLike, fallback: float = math.nan) -> PriceRange:
    """An end is infinite where no priced bid sets it.

    If one offer at 20 exactly meets fixed demand, nothing sets the top of the range. The price is then 20:
    halfway to the cap is not a price that anyone named. Where neither end is set, it is `fallback`.
    """
    high = np.where(np.isinf(high), np.where(np.isinf(low), fallback, low), high)
    return PriceRange(np.where(np.isinf(low), high, np.minimum(low, high)), high)


def at_limit(rules: Rules, prices: Floats) -> bool:
    """Whether the floor or the cap holds any of these prices."""
    return bool(((prices < rules.price_floor + SAME_PRICE) | (prices > rules.price_cap - SAME_PRICE)).any())
