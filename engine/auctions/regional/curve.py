"""The merit order of one region, or of one direction of a merchant link."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple


class MeritStep(NamedTuple):
    price: float
    width_mw: float


class MeritOrder:
    """The least cost of each net supply: convex and piecewise linear. Not serving a buyer is supply."""

    def __init__(self, least_mw: float, least_cost: float, steps: Iterable[MeritStep]) -> None:
        widths: dict[float, list[float]] = {}
        for step in steps:
            if step.width_mw > 0:
                widths.setdefault(step.price, []).append(step.width_mw)
        self.steps = [MeritStep(price, math.fsum(widths[price])) for price in sorted(widths)]
        self.edges_mw = list(accumulate((step.width_mw for step in self.steps), initial=least_mw))
        self.costs = list(accumulate((s.price * s.width_mw for s in self.steps), initial=least_cost))
        self.least_mw = self.edges_mw[0]
        self.most_mw = self.edges_mw[-1]

    def cost(self, supply_mw: float) -> float:
        if not self.steps:
            return self.costs[0]
        index = min(max(bisect_right(self.edges_mw, supply_mw) - 1, 0), len(self.steps) - 1)
        return self.costs[index] + self.steps[index].price * (supply_mw - self.edges_mw[index])

    def prices(self, supply_mw: float, near_mw: float) -> tuple[float, float]:
        """The prices of the last MW and of the next. They are infinite at the ends of the curve."""
        last = bisect_left(self.edges_mw, supply_mw - near_mw) - 1
        following = bisect_right(self.edges_mw, supply_mw + near_mw) - 1
        return self._price(last), self._price(following)

    def nearest_edge_mw(self, supply_mw: float) -> float:
        index = bisect_left(self.edges_mw, supply_mw)
        return min(self.edges_mw[max(index - 1, 0) : index + 1], key=lambda edge: abs(edge - supply_mw))

    def _price(self, index: int) -> float:
        if index < 0:
            return -math.inf
        return self.steps[index].price if index < len(self.steps) else math.inf
