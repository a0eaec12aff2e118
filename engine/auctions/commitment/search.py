"""Branch and bound over the commitments, with square costs made exact by tangents added as cuts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.commitment.convex import Point, dispatch_at
from gridclear.engine.auctions.commitment.model import Curvature
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Incumbent, Options, branch_and_bound

_ROUNDS = 100


class SearchOutcome(NamedTuple):
    point: Point | None
    bound: float
    finished: bool  # or else a limit ended the search


def tolerance(cost: float) -> float:
    """Costs this close are equal."""
    return 1e-5 + 1e-11 * abs(cost)


class CommitmentSearch:
    """Keeps its tangents, so that each search of a variant of the program starts with them."""

    def __init__(self, curvatures: Sequence[Curvature], node_limit: int) -> None:
        self.curvatures, self._node_limit = curvatures, node_limit
        self._tangents_mw: list[dict[float, None]] = [{} for _ in curvatures]
        self.pieces = [4] * len(curvatures)  # into which evenly spaced tangents cut each square
        self.nodes = 0

    @property
    def cuts(self) -> int:
        return sum(map(len, self._tangents_mw))

    def best(
        self, program: Program, gap: float = 0.0, start: Floats | None = None, cutoff: float = math.inf
    ) -> SearchOutcome:
        return self.rounds(program, gap, start, lambda outer, at: self.run(outer, gap, at, cutoff), cutoff)

    def best_schedule(self, program: Program, gap: float, start: Floats | None = None) -> SearchOutcome:
        """For a program that has the market's own costs and balances."""
        return self.best(program, gap, start)

    def rounds(
        self,
        program: Program,
        gap: float,
        start: Floats | None,
        search: Callable[[Program, Floats | None], Incumbent],
        cutoff: float = math.inf,
    ) -> SearchOutcome:
        """Tangents lie below the costs, so each round's bound holds, and its commitment is costed exactly."""
        program, best, bound = program.copy(), None, -math.inf
        seen = set()
        for _ in range(_ROUNDS):
            run = search(self.linearised(program), start)
            bound = max(bound, run.bound)
            if run.values is None:
                return SearchOutcome(best, bound, run.finished)
            if (choice := tuple(np.rint(run.values[program.integers]).tolist())) in seen:
                return SearchOutcome(best, bound, run.finished)
            seen.add(choice)
            if (point := dispatch_at(program, self.curvatures, run.values)) is None:
                forbid(program, program.integers, run.values)  # it was feasible only within a tolerance
                continue
            if best is None or point.cost < best.cost - tolerance(best.cost):
                best, start = point, point.values
            self.touch(point.values)
            enough = min(best.cost - gap * abs(best.cost) - tolerance(best.cost), cutoff)
            if not self.curvatures or not run.finished or bound >= enough:
                return SearchOutcome(best, bound, run.finished)
            self.touch(run.values)
        return SearchOutcome(best, bound, False)

    def run(
        self,
        program: Program,
        gap: float,
        start: Floats | None,
        cutoff: float = math.inf,
        options: Options | None = None,
    ) -> Incumbent:
        run = branch_and_bound(program, self._node_limit, gap, start, cutoff, options)
        self.nodes += max(run.nodes, 0)
        return run

    def touch(self, values: Floats) -> None:
        for curvature, tangents_mw in zip(self.curvatures, self._tangents_mw, strict=True):
            if (mw := round(float(values[curvature.column]), 6)) > 0:
                tangents_mw[mw] = None

    def linearised(self, program: Program) -> Program:
        """A tangent's constant is scaled by the unit's binary, which is tighter where that is a fraction."""
        outer = program.copy()
        for (column, slope, gate), pieces, tangents_mw in zip(
            self.curvatures, self.pieces, self._tangents_mw, strict=True
        ):
            square = outer.column(1.0)
            for mw in [program.upper[column] * (n + 1) / pieces for n in range(pieces)] + list(tangents_mw):
                terms = [(square, 1.0), (column, -slope * mw)]
                constant = slope * mw * mw / 2
                if gate is None:
                    outer.row(terms, lower=-constant)
                else:
                    outer.row([*terms, (gate, constant)], lower=0.0)
        return outer


def forbid(program: Program, binaries: Sequence[int], values: Floats) -> None:
    """At least one of the binaries must differ from `values`."""
    terms = [(column, -1.0 if values[column] > 0.5 else 1.0) for column in binaries]
    program.row(terms, lower=1.0 - sum(sign < 0 for _, sign in terms))
