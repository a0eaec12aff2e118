"""The exact dispatch with commitments fixed: a linear program, plus a square term in some columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.commitment.model import Curvature
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver, Vertex
from gridclear.engine.model.errors import ClearingError

_OFFSETS = np.arange(-8.0, 9.0)  # of the breakpoints about a column's last value, in widths
_FINEST_MW = 2e-8
_ROUNDS = 200


class Point(NamedTuple):
    fixed: Program  # with its integers fixed
    values: Floats
    duals: Floats
    cost: float


def dispatch_at(program: Program, curvatures: Sequence[Curvature], choice: Floats) -> Point | None:
    """The best point with the integers as in `choice`, or None if there is none."""
    fixed = program.fixed(program.integers, np.rint(choice) + 0.0)
    vertex = _refine(fixed, curvatures) if curvatures else Solver.of(fixed).minimise()
    if vertex is None:
        return None
    values = vertex.values[: len(fixed.cost)]
    duals = vertex.duals[: len(fixed.rows)]
    squares = [c.slope * values[c.column] * values[c.column] / 2 for c in curvatures]
    return Point(fixed, values, duals, math.fsum([*(values * fixed.cost).tolist(), *squares, fixed.offset]))


def _refine(fixed: Program, curvatures: Sequence[Curvature]) -> Vertex | None:
    """Each square is a chain of chords, which close in on the optimum.

    Tangents would give MW only to the square root of the solver's tolerance, and so would not do here.
    """
    program = fixed.copy()
    chords = np.array([[program.column() for _ in range(len(_OFFSETS) + 1)] for _ in curvatures])
    for curvature, columns in zip(curvatures, chords.tolist(), strict=True):
        program.row([(curvature.column, -1.0), *((column, 1.0) for column in columns)], 0.0, 0.0)
    curved = [curvature.column for curvature in curvatures]
    slope = np.array([c.slope for c in curvatures])[:, None]
    room_mw = np.array(fixed.upper)[curved][:, None]
    solver = Solver.of(program)
    centre_mw = room_mw / 2
    width_mw = room_mw.max() / 16
    moves = 0
    for _ in range(_ROUNDS):
        inner_mw = np.clip(centre_mw + width_mw * _OFFSETS, 0.0, room_mw)
        breaks_mw = np.hstack([np.zeros_like(room_mw), inner_mw, room_mw])
        solver.set_bounds(np.zeros(chords.size), np.diff(breaks_mw).ravel(), chords.ravel())
        solver.set_costs((slope * (breaks_mw[:, 1:] + breaks_mw[:, :-1]) / 2).ravel(), chords.ravel())
        if (vertex := solver.minimise()) is None:
            return None
        moved_mw = np.abs(vertex.values[curved][:, None] - centre_mw).max()
        centre_mw = vertex.values[curved][:, None]
        if width_mw <= _FINEST_MW:
            return vertex
        # At the edge of the fine chords the optimum may lie beyond, unless it is rounding that moves it.
        moves = moves + 1 if moved_mw > 7.5 * width_mw else 0
        if moves == 0 or (moves > 3 and width_mw * slope.min() < 1e-8):
            width_mw, moves = width_mw / 4, 0
    raise ClearingError(f"the dispatch of the sloped bids did not settle in {_ROUNDS} rounds")
