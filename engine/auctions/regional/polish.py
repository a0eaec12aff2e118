"""Newton's method on the optimality conditions, from flows that are nearly right to ones that are exact."""

import math
from collections.abc import Sequence

import numpy as np

from gridclear.engine.auctions.regional.problem import Problem
from gridclear.engine.grid.compiled import Floats

_MAX_STEPS = 20
_SETTLED_MW = 1e-10


def polish(problem: Problem, start_mw: Sequence[float], near_mw: float) -> list[float]:
    """Flows and supplies within `near_mw` of a limit or an edge are held there. The result may cost more."""
    flows, free = list(start_mw), []
    for link, (low, high) in enumerate(problem.ranges_mw):
        stop = min((low, high, min(max(0.0, low), high)), key=lambda mw: abs(mw - start_mw[link]))
        if abs(stop - flows[link]) <= near_mw:
            flows[link] = stop
        else:
            free.append(link)
    prices, held_mw = [], {}
    for node, (curve, mw) in enumerate(zip(problem.curves, problem.supply_mw(flows), strict=True)):
        last, following = curve.prices(mw, near_mw)
        prices.append(next((price for price in (last, following) if math.isfinite(price)), 1.0))
        if last != following or math.isinf(last):
            held_mw[node] = curve.nearest_edge_mw(mw)
    for count in range(_MAX_STEPS):
        step = _eliminate(_conditions(problem, flows, prices, free, held_mw))
        for link, change in zip(free, step, strict=False):
            low, high = problem.ranges_mw[link]
            flows[link] = min(max(flows[link] + change, low), high)
        for node, change in zip(held_mw, step[len(free) :], strict=True):
            prices[node] += change
        if count and all(abs(change) < _SETTLED_MW for change in step[: len(free)]):
            break
    return flows


def _conditions(
    problem: Problem, flows: list[float], prices: list[float], free: list[int], held_mw: dict[int, float]
) -> Floats:
    """Equal reduced prices on each free link, and balance at each held node, to first order."""
    place = {node: len(free) + index for index, node in enumerate(held_mw)}
    system = np.zeros((len(free) + len(place), len(free) + len(place) + 1))
    for row, link in enumerate(free):
        arc = problem.links[link].arc(flows[link])
        sign = 1.0 if flows[link] >= 0 else -1.0
        for end in arc.ends:
            slope = sign * arc.marginal_draw(end, abs(flows[link]))
            system[row, row] += 2 * arc.loss_quadratic * end.share * prices[end.node]
            system[row, -1] -= slope * prices[end.node]
            if end.node in place:
                system[row, place[end.node]] = system[place[end.node], row] = slope
    supply = problem.supply_mw(flows)
    for node, row in place.items():
        system[row, -1] = held_mw[node] - supply[node]
    return system


def _eliminate(system: Floats) -> list[float]:
    """Solve an augmented matrix, leaving at zero what it does not determine. LAPACK differs between CPUs."""
    size = len(system)
    unused, pivots = np.ones((size, size)), []
    for _ in range(size):
        candidates = np.abs(system[:, :size]) * unused
        row, column = divmod(int(candidates.argmax()), size)
        if not candidates[row, column] > 1e-11:
            break
        pivot_row = system[row] / system[row, column]
        system = system - system[:, column, None] * pivot_row
        system[row] = pivot_row
        unused[row] = unused[:, column] = 0.0
        pivots.append((row, column))
    solved = {column: float(system[row, -1]) for row, column in pivots}
    return [solved.get(column, 0.0) for column in range(size)]
