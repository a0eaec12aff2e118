"""The global optimum, by branch and bound on the ranges of the flows."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from gridclear.engine.auctions.regional.polish import polish
from gridclear.engine.auctions.regional.problem import BALANCED_MW, Problem, Range
from gridclear.engine.auctions.regional.relaxation import EXACT_MW, Relaxation, RelaxedFlows
from gridclear.engine.model.errors import ClearingError

Ranges = tuple[Range, ...]

_NEAR_MW = (1e-6, 1e-4, 1e-2, 1.0)
_SAME_COST = 1e-5  # per hour


class BestFlows(NamedTuple):
    flows_mw: list[float]
    cost: float
    lower_bound: float
    nodes: int
    proved: bool


class FlowSearch:
    def __init__(self, problem: Problem, node_limit: int) -> None:
        self._problem = problem
        self._relaxation = Relaxation(problem)
        self._node_limit = node_limit
        self._nodes = 0

    def minimise(self) -> BestFlows | None:
        """None if there is no feasible dispatch."""
        found = self._explore(self._problem.ranges_mw, math.inf)
        if math.isinf(found.cost):
            if found.proved:
                return None
            raise ClearingError("the search found no dispatch within regional.node_limit: raise it")
        flows, cost = self._polished(found)
        return found._replace(flows_mw=flows, cost=cost, lower_bound=min(found.lower_bound, cost))

    def is_unique(self, optimum: BestFlows) -> bool:
        """Whether it is proved that no dispatch with other flows costs the same."""
        cutoff = optimum.cost + 2 * _tolerance(optimum.cost)
        whole = self._problem.ranges_mw
        for index, (link, flow) in enumerate(zip(self._problem.links, optimum.flows_mw, strict=True)):
            # Cost is flat at the bottom of a parabola, so another optimum must lie clear of this one.
            k = link.forward.loss_quadratic
            apart_mw = min(max(0.01, math.sqrt(1e-3 / k)), 10.0) if k else 0.01
            for low, high in ((whole[index][0], flow - apart_mw), (flow + apart_mw, whole[index][1])):
                if low <= high:
                    rival = self._explore(_replaced(whole, index, (low, high)), cutoff)
                    if rival.flows_mw or not rival.proved:
                        return False
        return optimum.proved

    def _explore(self, ranges: Ranges, cost: float) -> BestFlows:
        """The best flows in these ranges that cost less than `cost`, if there are any."""
        problem = self._problem._replace(ranges_mw=ranges)
        order = count()
        best: list[float] = []
        lower_bound = math.inf
        waiting = [(-math.inf, 0, -math.inf, ranges)]
        while waiting and self._nodes < self._node_limit:
            *_, bound, box = heapq.heappop(waiting)
            if bound < cost - _tolerance(cost):
                self._nodes += 1
                if (relaxed := self._relaxation.solve(box, cost - _tolerance(cost))) is None:
                    continue
                bound = max(bound, relaxed.bound)
                exact = max(relaxed.misfit_mw, default=0.0) <= 3 * EXACT_MW
                if bound < cost - _tolerance(cost):
                    for flows in (relaxed.flows_mw, polish(problem, relaxed.flows_mw, _NEAR_MW[0])):
                        if (found := problem.cost(flows, BALANCED_MW * (10 if exact else 1))) < cost:
                            best, cost = flows, found
                if bound < cost - _tolerance(cost) and not exact:
                    for child in _branches(box, relaxed):
                        # Among equal bounds, go deep: that is where the dispatches are.
                        heapq.heappush(waiting, (round(bound, 6), -next(order), bound, child))
                    continue
            lower_bound = min(lower_bound, bound)
        unexplored = min((bound for *_, bound, _ in waiting), default=math.inf)
        proved = unexplored >= cost - _tolerance(cost)
        return BestFlows(best, cost, min(lower_bound, unexplored), self._nodes, proved)

    def _polished(self, found: BestFlows) -> tuple[list[float], float]:
        problem = self._problem
        # The search's balances are a little loose, which may have saved it this much.
        dearest = max((abs(step.price) for curve in problem.curves for step in curve.steps), default=0.0)
        allowed = found.cost + _tolerance(found.cost) + dearest * BALANCED_MW
        candidates = [polish(problem, found.flows_mw, near_mw) for near_mw in _NEAR_MW]
        flows = min(candidates, key=lambda flows: problem.cost(flows, BALANCED_MW / 100))
        cost = problem.cost(flows, BALANCED_MW / 100)
        return (flows, cost) if cost <= allowed else (found.flows_mw, found.cost)


def _tolerance(cost: float) -> float:
    return _SAME_COST + 1e-11 * abs(cost) if math.isfinite(cost) else 0.0


def _branches(box: Ranges, relaxed: RelaxedFlows) -> Iterator[Ranges]:
    """Split the link that fits worst: by direction, or else at its flow, where both chords become exact."""
    link = max(range(len(box)), key=relaxed.misfit_mw.__getitem__)
    low, high = box[link]
    if low < 0 < high:
        split = 0.0
    else:
        margin = (high - low) / 10
        split = min(max(relaxed.flows_mw[link], low + margin), high - margin)
    yield _replaced(box, link, (low, split))
    yield _replaced(box, link, (split, high))


def _replaced(ranges: Ranges, link: int, flow_range: Range) -> Ranges:
    return (*ranges[:link], flow_range, *ranges[link + 1 :])
