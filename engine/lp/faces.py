"""All the optima of a linear program: which awards tie, and which of them to take."""

import math
from collections.abc import Sequence

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import SHIFT_FACTORS, Solver, Vertex

SAME_MW = 1e-5
_NO_COST = 1e-7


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
