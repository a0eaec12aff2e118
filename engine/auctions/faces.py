"""All the optima of a linear program: which awards tie, and how far the shadow prices can range."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from engine.auctions.program import Program, Simplex, Vertex
from engine.grid.compiled import Floats

AT_BOUND = 1e-7
SAME_MW = 1e-5
SAME_PRICE = 1e-5
_NO_COST = 1e-7

Range = tuple[float, float]


class PriceRange(NamedTuple):
    """Two sets of shadow prices, by row. Every point between them is one too."""

    low: Floats
    high: Floats

    def chosen(self, price_rule: str) -> Floats:
        return {"low": self.low, "high": self.high, "mid": (self.low + self.high) / 2}[price_rule].copy()

    def is_open(self, row: int) -> bool:
        return bool(abs(self.high[row] - self.low[row]) > SAME_PRICE)


def total_cost(program: Program, values: Floats) -> float:
    return math.fsum((values * program.cost).tolist())


def with_cost(program: Program, cost: Mapping[int, float]) -> Program:
    """The same constraints, where only these columns cost anything."""
    twin = program.copy()
    twin.cost = [cost.get(column, 0.0) for column in range(len(program.cost))]
    return twin


def precedence(count: int) -> Floats:
    """Weights that fall with each place, and are uneven so that no exchange of MW keeps their sum."""
    return np.array([count - place + pow(16807, place + 2, 2**31 - 1) / 2**32 for place in range(count)])


def break_ties(program: Program, optimum: Vertex, columns: Sequence[int]) -> tuple[Floats, bool]:
    """The optimum that favours the earlier of these columns, and whether all optima agree on them."""
    face, reduced_costs = with_cost(program, {}), [*program.cost]
    for row, dual in enumerate(optimum.duals.tolist()):
        for column, coefficient in program.rows[row].items():
            reduced_costs[column] -= dual * coefficient
        bound = face.row_lower[row] if dual > 0 else face.row_upper[row]
        if abs(dual) > _NO_COST and math.isfinite(bound):
            face.row_lower[row] = face.row_upper[row] = bound
    for column, reduced_cost in enumerate(reduced_costs):
        if abs(reduced_cost) > _NO_COST:
            face.fix(column, float(optimum.values[column]))
    simplex, weights, ends = Simplex(face, presolve=False), precedence(len(columns)), []
    for sign in (1.0, -1.0):
        simplex.set_costs(columns, sign * weights)
        ends.append(simplex.optimum().values)
    return ends[1], bool((np.abs(ends[1] - ends[0])[list(columns)] <= SAME_MW).all())


def price_range(
    program: Program, values: Floats, wanted: Mapping[int, Range], ranked: Sequence[int]
) -> PriceRange:
    """The shadow prices that support these values, with the least and the greatest sum over `ranked`.

    Each row of `wanted`, which must include `ranked`, stays in its range as far as the optimum allows.
    """
    face = _dual_face(program, values.tolist())
    misfit = _slacks(face, range(len(face.rows)))
    excess = _slacks(face, [face.row([(row, 1.0)], *bounds) for row, bounds in wanted.items()])
    simplex = Simplex(face)
    # A linearised program may have no exact prices, so the misfit is minimised and not assumed to be zero.
    for slacks in (misfit, excess):
        simplex.set_costs(slacks, np.ones(len(slacks)))
        least = np.maximum(simplex.optimum().values[slacks], 0.0)
        simplex.set_bounds(slacks, np.zeros(len(slacks)), least * (1 + 1e-12))
        simplex.set_costs(slacks, np.zeros(len(slacks)))
    ends = []
    for sign in (1.0, -1.0):
        simplex.set_costs(ranked, np.full(len(ranked), sign))
        ends.append(simplex.optimum().values[: len(program.rows)])
    return PriceRange(*ends)


def _slacks(program: Program, rows: Sequence[int]) -> list[int]:
    return [program.enter(program.column(), [(row, sign)]) for row in rows for sign in (1.0, -1.0)]


def _dual_face(program: Program, values: list[float]) -> Program:
    """One column for each row's price, held by complementary slackness."""
    face = Program()
    entries: list[list[tuple[int, float]]] = [[] for _ in program.cost]
    for row, terms in enumerate(program.rows):
        activity = math.fsum(coefficient * values[column] for column, coefficient in terms.items())
        at_lower, at_upper = _at_bounds(activity, program.row_lower[row], program.row_upper[row])
        face.column(0.0, -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0)
        for column, coefficient in terms.items():
            entries[column].append((row, coefficient))
    # Most bids are in one row alone, and only the tightest of their limits on its price matters.
    limits: dict[tuple[tuple[int, float], ...], Range] = {}
    for column, cost in enumerate(program.cost):
        at_lower, at_upper = _at_bounds(values[column], program.lower[column], program.upper[column])
        if not (at_lower and at_upper):
            low, high = limits.get(key := tuple(entries[column]), (-math.inf, math.inf))
            limits[key] = (low if at_lower else max(low, cost), high if at_upper else min(high, cost))
    for key, bounds in limits.items():
        face.row(key, *sorted(bounds))
    return face


def _at_bounds(value: float, lower: float, upper: float) -> tuple[bool, bool]:
    held = lower == upper
    return held or value <= lower + AT_BOUND, held or value >= upper - AT_BOUND
