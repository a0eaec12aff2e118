"""The dispatch problem as a function of the flows alone.

A link is two arcs, one for each direction, of which at most one may flow. A node is a region, or one
direction of a merchant link: its curve must supply what the arcs draw from it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gridclear.engine.auctions.regional.curve import MeritOrder

BALANCED_MW = 1e-7

Range = tuple[float, float]


class End(NamedTuple):
    """An arc draws `direction` times its flow from this node, and `share` of its loss."""

    node: int
    direction: float
    share: float


class Arc(NamedTuple):
    ends: tuple[End, ...]  # the sender, the receiver, and the merchant's own node if there is one
    loss_linear: float
    loss_quadratic: float

    def loss_mw(self, flow_mw: float) -> float:
        return (self.loss_linear + self.loss_quadratic * flow_mw) * flow_mw

    def draw_mw(self, end: End, flow_mw: float) -> float:
        return end.direction * flow_mw + end.share * self.loss_mw(flow_mw)

    def marginal_draw(self, end: End, flow_mw: float) -> float:
        return end.direction + end.share * (self.loss_linear + 2 * self.loss_quadratic * flow_mw)


class Interconnector(NamedTuple):
    forward: Arc
    reverse: Arc

    def arc(self, flow_mw: float) -> Arc:
        return self.forward if flow_mw >= 0 else self.reverse


class Problem(NamedTuple):
    curves: Sequence[MeritOrder]
    links: Sequence[Interconnector]
    ranges_mw: tuple[Range, ...]  # of each link's flow

    def supply_mw(self, flows_mw: Sequence[float]) -> list[float]:
        """What each node must supply for these flows, with the losses that they really cause."""
        supply = [0.0] * len(self.curves)
        for link, flow in zip(self.links, flows_mw, strict=True):
            arc = link.arc(flow)
            for end in arc.ends:
                supply[end.node] += arc.draw_mw(end, abs(flow))
        return supply

    def cost(self, flows_mw: Sequence[float], slack_mw: float = BALANCED_MW) -> float:
        """Offers less bids, per hour. Infinite if some node cannot supply its part."""
        needs = list(zip(self.curves, self.supply_mw(flows_mw), strict=True))
        if all(curve.least_mw - slack_mw <= mw <= curve.most_mw + slack_mw for curve, mw in needs):
            return math.fsum(curve.cost(mw) for curve, mw in needs)
        return math.inf


def arc_ranges(flow_range: Range) -> tuple[Range, Range]:
    low, high = flow_range
    return (max(low, 0.0), max(high, 0.0)), (max(-high, 0.0), max(-low, 0.0))
