"""All the optima of a linear program: which awards tie, and how far the shadow prices can range."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.prices import PriceRange
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import SHIFT_FACTORS, Solver, Vertex
from gridclear.engine.model.rules import Rules

AT_BOUND = 1e-7
SAME_MW = 1e-5
_NO_COST = 1e-7

Range = tuple[float, float]


def precedence(count: int) -> Floats:
    """Weights that fall with each place, and are uneven so that no exchange of MW keeps their sum."""
    return np.array([count - place + pow(16807, place + 2, 2**31 - 1) / 2**32 for place in range(count)])


def break_ties(program: Program, optimum: Vertex, columns: Sequence[int]) -> tuple[Floats, bool]:
    """The optimum that favours the earlier of these columns, and whether all optima agree on them."""
    face = program.with_cost({})
    for row, dual in enumerate(optimum.duals.tolist()):
        bound = face.row_lower[row] if dual > 0 else face.row_upper[row]
        if abs(dual) > _NO_COST and math.isfinite(bound):
            face.row_lower[row] = face.row_upper[row] = bound
    for column, reduced_cost in enumerate(program.reduced_costs(optimum.duals)):
        if abs(reduced_cost) > _NO_COST:
            face.fix(column, float(optimum.values[column]))
    solver = Solver.of(face, presolve=False)
    weights = precedence(len(columns))
    ends = []
    for sign in (1.0, -1.0):
        solver.set_costs(sign * weights, columns)
        ends.append(solver.optimum().values)
    return ends[1], bool((np.abs(ends[1] - ends[0])[list(columns)] <= SAME_MW).all())


def supporting_prices(
    rules: Rules,
    program: Program,
    values: Floats,
    priced: Iterable[int],
    short: Container[int],
    preferred: Mapping[int, Range] | None = None,
) -> PriceRange:
    """The shadow prices that support these values, with the least and the greatest sum over `priced` rows.

    Those are held between the floor and the cap, and a row that is `short` has the cap. A `preferred` row
    stays in its range as far as the optimum allows.
    """
    floors = {row: rules.price_cap if row in short else rules.price_floor for row in priced}
    wanted = {row: (floor, rules.price_cap) for row, floor in floors.items()} | dict(preferred or {})
    face = _dual_face(program, values)
    misfit = _slacks(face, range(len(face.rows)))
    excess = _slacks(face, [face.row([(row, 1.0)], *bounds) for row, bounds in wanted.items()])
    solver = Solver.of(face)
    # A linearised program may have no exact prices, so the misfit is minimised and not assumed to be zero.
    for slacks in (misfit, excess):
        solver.set_costs(np.ones(len(slacks)), slacks)
        least = np.maximum(solver.optimum().values[slacks], 0.0)
        solver.set_bounds(np.zeros(len(slacks)), least * (1 + 1e-12), slacks)
        solver.set_costs(np.zeros(len(slacks)), slacks)
    rows, ends = list(floors), []
    for sign in (1.0, -1.0):
        solver.set_costs(np.full(len(rows), sign), rows)
        ends.append(solver.optimum().values[: len(program.rows)])
        ends[-1][rows] = np.clip(ends[-1][rows], list(floors.values()), rules.price_cap)
    return PriceRange(*ends)


def _slacks(program: Program, rows: Sequence[int]) -> list[int]:
    return [program.enter(program.column(), [(row, sign)]) for row in rows for sign in (1.0, -1.0)]


def _dual_face(program: Program, values: Floats) -> Program:
    """One column for each row's price, held by complementary slackness."""
    face = Program()
    entries: list[list[tuple[int, float]]] = [[] for _ in program.cost]
    for row, activity in enumerate(program.activities(values)):
        at_lower, at_upper = _at_bounds(activity, program.row_lower[row], program.row_upper[row])
        face.column(0.0, -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0)
        for column, coefficient in program.rows[row].items():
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


def cone_is_a_point(matrix: Floats, rows: tuple[Flags, Flags], columns: tuple[Flags, Flags]) -> bool:
    """Whether zero is the only direction. Each pair of flags says what may fall, and what may rise."""
    count = matrix.shape[1]
    if not count:
        return True
    # Uneven weights, so that no direction leaves their sum unchanged.
    weights = np.array([1 + pow(16807, place + 2, 2**31 - 1) / 2**31 for place in range(count)])
    solver = Solver(weights, -columns[0].astype(float), columns[1].astype(float), SHIFT_FACTORS)
    solver.add_rows(matrix, np.where(rows[0], -np.inf, 0.0), np.where(rows[1], np.inf, 0.0))
    for sign in (1.0, -1.0):
        solver.set_costs(sign * weights)
        if solver.minimise() and np.abs(solver.values).max() > 0.5:
            return False
    return True
