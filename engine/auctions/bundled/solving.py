"""The optimum of the bundled program, or the cause of there being none."""

import math
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.bundled.model import BundleModel
from gridclear.engine.auctions.mechanism import infeasible, megawatts
from gridclear.engine.auctions.shortage import serve_most
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.faces import SAME_MW, break_ties
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Incumbent, Solver, branch_and_bound
from gridclear.engine.model.errors import ClearingError

_CAUSES_SHOWN = 5
_ANOTHER_AWARD_MW = 0.01


class BestBundles(NamedTuple):
    linear: Program  # with each reserve's regime and each shortage fixed: it gives the prices
    values: Floats
    unique: bool
    gap: float  # per hour
    proved: bool


class BundleSearch:
    def __init__(self, model: BundleModel) -> None:
        self._model, self._node_limit = model, model.rules.bundled.node_limit
        self._awards = range(len(model.book.bids))
        self._proved = True

    def solve(self) -> BestBundles:
        unserved = list(self._model.unserved.values())
        program = serve_most(self._model.program, unserved, self._values)
        if program is None:
            raise infeasible(self._model.book, self._unmet_minimums())
        found = self._search(program)
        if found.values is None:
            raise ClearingError(
                "the search lost a dispatch that it had found: the figures are too badly scaled"
            )
        linear = _in_regime(program, found.values)
        values, unique = break_ties(linear, Solver.of(linear).optimum(), self._awards)
        gap = 0.0 if found.finished else max(program.cost_of(values) - found.bound, 0.0)
        unique = unique and self._proved and not self._another_regime_ties(program, values)
        return BestBundles(linear.fixed(unserved, values), values, unique, gap, self._proved)

    def _search(self, program: Program) -> Incumbent:
        found = branch_and_bound(program, self._node_limit)
        if found.values is None and not found.finished:
            raise ClearingError("the search found no dispatch within bundled.node_limit: raise it")
        self._proved &= found.finished
        return found

    def _values(self, program: Program) -> Floats | None:
        """The search holds its rows loosely, so its choices are solved again as a linear program."""
        values = self._search(program).values
        return None if values is None else Solver.of(_in_regime(program, values)).optimum().values

    def _another_regime_ties(self, program: Program, values: Floats) -> bool:
        """Whether some award can cross a knee at no cost. True too if the node limit leaves it in doubt."""
        split = [x.column for each in self._model.stretches.values() if len(each) > 1 for x in each]
        if not split:
            return False
        empty = [column for column in split if values[column] < SAME_MW]
        full = [column for column in split if values[column] > max(program.upper[column] - SAME_MW, SAME_MW)]
        moved = program.copy()
        terms = [*((column, 1.0) for column in empty), *((column, -1.0) for column in full)]
        moved.row(terms, lower=_ANOTHER_AWARD_MW - math.fsum(values[full]))
        cost = program.cost_of(values)
        ceiling = cost + 1e-6 + 1e-11 * abs(cost)
        found = branch_and_bound(moved, self._node_limit, cutoff=ceiling + 1e-5)
        if found.values is None or not found.finished:
            return not found.finished
        rival = Solver.of(_in_regime(moved, found.values)).minimise()
        return rival is not None and program.cost_of(rival.values) <= ceiling

    def _unmet_minimums(self) -> str:
        """Trading nothing breaks only minimums and ramps, so find the least MW by which they must give."""
        model = self._model
        loose = model.program.with_cost({})
        floors = []
        for index, bid in enumerate(model.book.bids):
            if model.traded[index] and loose.lower[index]:
                floors.append(
                    (f"the minimum of bid {bid.id!r} of {bid.participant!r}", [index], loose.lower[index])
                )
                loose.lower[index] = 0.0
        for unit, row in model.ramps:
            floors.append((f"the ramp of {unit.name}", unit.bids, loose.row_lower[row]))
            loose.row_lower[row] = -math.inf
        shortfalls = []
        for name, bids, floor_mw in floors:
            shortfalls.append((name, column := loose.column(1.0)))
            loose.row(((each, 1.0) for each in (*bids, column)), lower=floor_mw)
        values = self._values(loose)
        assert values is not None
        causes = [f"{name} is missed by {megawatts(values[x])}" for name, x in shortfalls if values[x] > 1e-9]
        hidden = len(causes) - _CAUSES_SHOWN
        return "; ".join(causes[:_CAUSES_SHOWN] + ([f"and {hidden} more"] if hidden > 0 else []))


def _in_regime(program: Program, values: Floats) -> Program:
    return program.fixed(program.integers, np.rint(values))
