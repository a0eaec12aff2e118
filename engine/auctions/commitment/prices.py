"""Prices with commitments fixed: the range of each balance's dual, and the rule's choice within it."""

import math
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.commitment.convex import Point
from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.prices import closed_range
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules

AT_BOUND_MW = 1e-7
_FAR = 1e8  # beyond any cap or floor


class HorizonPrices(NamedTuple):
    """By period and bus."""

    price: Floats
    low: Floats
    high: Floats


def prices_at(rules: Rules, model: HorizonModel, point: Point, fallback: Floats) -> HorizonPrices:
    """`fallback` stands where nothing bounds a price on either side."""
    balances = np.array(model.balances)
    face = _DualFace(model, point)
    ranges = np.array([face.span(row) for row in balances.ravel().tolist()]).reshape(*balances.shape, 2)
    price = ranges[..., 0].copy()
    unset = np.zeros(ranges.shape, bool)
    if rules.has(Change.COMMITMENT_RANGES):
        unset = (ranges < rules.price_floor) | (ranges > rules.price_cap)
    # Ramps and lines tie prices together, so each is chosen within what those before it leave open.
    for period, bus in np.argwhere(ranges[..., 1] - ranges[..., 0] > 1e-7).tolist():
        row = model.balances[period][bus]
        low, high = face.span(row)
        price[period, bus] = _choose(rules, low, high, unset[period, bus], fallback[period, bus])
        if not math.isnan(price[period, bus]):
            face.hold(row, price[period, bus])
    ranges = np.where(unset, price[..., None], ranges)
    clipped = (
        np.clip(x, rules.price_floor, rules.price_cap) for x in (price, ranges[..., 0], ranges[..., 1])
    )
    return HorizonPrices(*clipped)


def _choose(rules: Rules, low: float, high: float, unset: Flags, fallback: float) -> float:
    """An end beyond the floor or the cap is one that no bid sets. So is one that was `unset` at first."""
    fallback = (
        rules.price_cap if math.isnan(fallback) and low > rules.price_cap else np.clip(fallback, low, high)
    )
    ends = [end if rules.price_floor <= end <= rules.price_cap else math.inf for end in (low, high)]
    low, high = np.where(unset, math.inf, ends)
    found = closed_range(low, high, fallback)
    return float(np.clip(0.0, *found) if rules.commitment.nearest_zero else found.chosen(rules.price_rule))


def reduced_costs(model: HorizonModel, point: Point) -> Floats:
    marginal = list(point.fixed.cost)
    for column, slope, _ in model.curvatures:
        marginal[column] += slope * point.values[column]
    return np.array(point.fixed.reduced_costs(point.duals, marginal))


class _DualFace:
    """All the duals that support the point, as changes from the solver's own."""

    def __init__(self, model: HorizonModel, point: Point) -> None:
        fixed = point.fixed
        self._duals = point.duals.tolist()
        self._face = Program()
        priced = {row for rows in model.balances for row in rows}
        self._change: dict[int, int] = {}
        entries: dict[int, list[tuple[int, float]]] = {}
        for row, activity in enumerate(point.fixed.activities(point.values)):
            terms = [(c, a) for c, a in fixed.rows[row].items() if fixed.lower[c] < fixed.upper[c]]
            can_rise = activity <= fixed.row_lower[row] + AT_BOUND_MW
            can_fall = activity >= fixed.row_upper[row] - AT_BOUND_MW
            if row in priced:
                self._change[row] = self._face.column(0.0, -_FAR, _FAR)
            elif terms and (can_rise or can_fall):
                lower = -math.inf if can_fall else min(-self._duals[row], 0.0)
                upper = math.inf if can_rise else max(-self._duals[row], 0.0)
                self._change[row] = self._face.column(0.0, lower, upper)
            for column, coefficient in terms if row in self._change else ():
                entries.setdefault(column, []).append((self._change[row], coefficient))
        reduced = reduced_costs(model, point)
        for column in (*model.unserved.values(), *model.reserve_short.values()):
            if point.values[column] <= AT_BOUND_MW:  # a penalty that nobody pays is no bound on a price
                entries.pop(column, None)
        for column, terms in entries.items():
            at_lower = point.values[column] <= fixed.lower[column] + AT_BOUND_MW
            at_upper = point.values[column] >= fixed.upper[column] - AT_BOUND_MW
            lower = -math.inf if at_lower else min(reduced[column], 0.0) if at_upper else 0.0
            upper = math.inf if at_upper else max(reduced[column], 0.0) if at_lower else 0.0
            self._restrict(terms, lower, upper)
        self._solver = Solver.of(self._face)

    def _restrict(self, terms: list[tuple[int, float]], lower: float, upper: float) -> None:
        if len(terms) > 1:
            self._face.row(terms, lower, upper)
            return
        # Most columns are plain steps, and each of those is only a bound on one price.
        [(change, coefficient)] = terms
        lower, upper = sorted((lower / coefficient, upper / coefficient))
        self._face.lower[change] = max(self._face.lower[change], lower)
        self._face.upper[change] = min(self._face.upper[change], upper)

    def span(self, row: int) -> tuple[float, float]:
        change = self._change[row]
        if self._face.lower[change] == self._face.upper[change]:
            return self._duals[row], self._duals[row]
        low = self._extreme(change, 1.0)
        high = self._extreme(change, -1.0)
        self._solver.set_costs([0.0], [change])
        return self._duals[row] + low, self._duals[row] + high

    def hold(self, row: int, price: float) -> None:
        change = price - self._duals[row]
        self._solver.set_bounds([change - 1e-8], [change + 1e-8], [self._change[row]])

    def _extreme(self, change: int, cost: float) -> float:
        self._solver.set_costs([cost], [change])
        if (vertex := self._solver.minimise()) is None:
            raise ClearingError("no prices support the dispatch")
        return float(vertex.values[change])
