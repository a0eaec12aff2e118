"""A dispatch at the margin: its prices, and which condition of optimality holds on each link."""

import math
from typing import Any

import numpy as np

from gridclear.engine.auctions.regional.problem import Problem
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.duals import SupportingPrices
from gridclear.engine.lp.program import Program
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules

NEAR_MW = 1e-6
_SAME_PRICE = 1e-4


class Margins:
    def __init__(self, problem: Problem, flows_mw: list[float]) -> None:
        self._problem, self._flows_mw = problem, flows_mw
        supplies = zip(problem.curves, problem.supply_mw(flows_mw), strict=True)
        self._edges = [curve.prices(mw, NEAR_MW) for curve, mw in supplies]

    def supporting_prices(self, rules: Rules, unserved_mw: Floats, shortage_price: float) -> SupportingPrices:
        """The prices, by node, at which no small move of a flow or an award pays."""
        moves = Program()
        edges = self._edges
        short = np.flatnonzero(unserved_mw > NEAR_MW)
        if rules.has(Change.SHORTAGE_AT_THE_CAP):
            # The search gave fixed demand a value, to serve it first. That is no bid, and bounds no price.
            edges = [
                (last, following if following < shortage_price else math.inf) for last, following in edges
            ]
            for region in short:
                edges[region] = (-math.inf, math.inf)
        for last, following in edges:
            row = moves.row((), 0.0, 0.0)
            for sign, price in ((-1.0, last), (1.0, following)):
                if math.isfinite(price):
                    moves.enter(moves.column(sign * price), [(row, sign)])
        for link in range(len(self._flows_mw)):
            for direction in (1.0, -1.0):
                if draws := self._draws(link, direction):
                    moves.enter(moves.column(), [(node, -draw) for node, draw in draws])
        return SupportingPrices(rules, moves, np.zeros(len(moves.cost)), range(len(unserved_mw)), short)

    def describe(self, link: int, prices: Floats) -> dict[str, Any]:
        """A reduced price is a region's price for one more MW of flow, with its share of the losses."""
        flow = self._flows_mw[link]
        arc = self._problem.links[link].arc(flow)
        sender, receiver, *merchant = (prices[e.node] * arc.marginal_draw(e, abs(flow)) for e in arc.ends)
        reduced = [sender + (sum(merchant) if abs(flow) > NEAR_MW else 0.0), -receiver]
        condition = self._condition(link)
        if (
            condition == "equal_reduced_prices"
            and abs(flow) <= NEAR_MW
            and abs(sender + receiver) > _SAME_PRICE
        ):
            condition = "idle"
        return {
            "loss": arc.loss_mw(abs(flow)),
            "reduced_price_from": reduced[flow < 0],
            "reduced_price_to": reduced[flow >= 0],
            "condition": condition,
        }

    def _condition(self, link: int) -> str:
        """Judged from the bids on each side of the margin, and not from the published prices."""
        rise = self._cost_of_moving(link, 1.0)
        fall = self._cost_of_moving(link, -1.0)
        if any(cost is not None and cost < -_SAME_PRICE for cost in (rise, fall)):
            return "none"
        if rise is None or fall is None:
            return "flow_at_maximum" if rise is None else "flow_at_minimum"
        if math.isinf(rise) or math.isinf(fall):
            return "generation_stops_rise" if math.isinf(rise) else "generation_stops_fall"
        return "equal_reduced_prices"

    def _cost_of_moving(self, link: int, direction: float) -> float | None:
        draws = self._draws(link, direction)
        return sum(draw * self._edges[node][draw > 0] for node, draw in draws if draw) if draws else None

    def _draws(self, link: int, direction: float) -> list[tuple[int, float]]:
        """What each node must add for one more MW in this direction. Empty if the flow is at its limit."""
        flow = self._flows_mw[link]
        limit = self._problem.ranges_mw[link][direction > 0]
        if abs(limit - flow) <= NEAR_MW:
            return []
        heading = flow if abs(flow) > NEAR_MW else direction
        arc = self._problem.links[link].arc(heading)
        outwards = direction * math.copysign(1.0, heading)
        return [(end.node, outwards * arc.marginal_draw(end, abs(flow))) for end in arc.ends]
