"""The least cost of curves under linear rows: an LP for steps, and an exact QP by way of LPs.

Each sloped curve becomes a staircase that is finest near the last solution. That LP shows which limits
bind, and with those known the optimality conditions are linear. If they have a solution it is the
optimum, and if not the stairs are made finer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.auctions.pool.curves import AT_BOUND_MW, Curves
from gridclear.engine.auctions.pool.stairs import Stairs
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.faces import cone_is_a_point
from gridclear.engine.lp.solver import INTERIOR, SHIFT_FACTORS, Solver
from gridclear.engine.model.errors import ClearingError

NO_PRICE = 1e-7
_FINEST = 1e-11  # as a share of a curve's MW
_MAX_ROUNDS = 200
_VERIFIED_MW = 1e-4


class CurveOptimum(NamedTuple):
    injection_mw: Floats
    duals: Floats  # by row: the change in cost as its bounds rise
    basic: Flags  # by curve
    held: Flags  # by row


class CurveProgram:
    def __init__(self, curves: Curves, interior: bool) -> None:
        self._curves = curves
        self._stairs = Stairs(curves)
        cost, room_mw = self._stairs.columns()
        self.solver = Solver(cost, np.zeros(len(cost)), room_mw, INTERIOR if interior else SHIFT_FACTORS)
        self._matrix = np.zeros((0, len(curves.price)))
        self._lower = np.zeros(0)
        self._upper = np.zeros(0)

    def add_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        least = (matrix * self._curves.low_mw).sum(axis=1)  # the LP counts MW from each curve's least
        self.solver.add_rows(matrix[:, self._stairs.owner], lower - least, upper - least)
        self._matrix = np.vstack([self._matrix, matrix])
        self._lower = np.append(self._lower, lower)
        self._upper = np.append(self._upper, upper)
        self._stairs.widen()

    def estimate(self) -> CurveOptimum | None:
        """The optimum of the stairs, or None if the rows cannot hold."""
        curves, solver = self._curves, self.solver
        if len(self._stairs.sloped):
            cost, room_mw = self._stairs.columns()
            solver.set_costs(cost)
            solver.set_bounds(np.zeros(len(cost)), room_mw)
        if not solver.minimise():
            return None
        count = len(curves.price)
        basic, held = solver.basis()
        injection_mw = curves.low_mw + sum_by(self._stairs.owner, solver.values, count)
        return CurveOptimum(
            injection_mw, solver.duals, sum_by(self._stairs.owner, basic.astype(float), count) > 0, held
        )

    def refine(self, estimate: CurveOptimum) -> CurveOptimum:
        """The exact optimum, from an estimate under the same rows."""
        if not len(self._stairs.sloped):
            return estimate
        for _ in range(_MAX_ROUNDS):
            if exact := self._solve_conditions(estimate.injection_mw):
                return exact
            if self._stairs.width < _FINEST:  # the stairs are now the curves, to the solver's tolerance
                return estimate
            self._stairs.narrow(estimate.injection_mw)
            if (finer := self.estimate()) is None:
                break
            estimate = finer
        raise ClearingError("the sloped bids did not reach their optimum: their figures are too far apart")

    def verify(self, optimum: CurveOptimum) -> None:
        """Check the optimality conditions apart from the solver."""
        (at_low, at_high), (at_lower, at_upper) = self._at_limits(optimum.injection_mw, _VERIFIED_MW)
        gain, duals = self._gain(optimum), optimum.duals
        slack = 1e-4 + 1e-9 * np.abs(duals).max()
        bids_content = ((gain <= slack) | at_high) & ((gain >= -slack) | at_low)
        rows_content = ((duals <= slack) | at_lower) & ((duals >= -slack) | at_upper)
        if not (bids_content.all() and rows_content.all()):
            raise ClearingError("the solver's prices do not support its dispatch")

    def uniqueness(self, optimum: CurveOptimum) -> tuple[bool, bool]:
        """Whether no other dispatch is optimal, and whether no other duals are."""
        curves, matrix = self._curves, self._matrix
        (at_low, at_high), (at_lower, at_upper) = self._at_limits(optimum.injection_mw)
        gain = self._gain(optimum)
        indifferent = (np.abs(gain) <= NO_PRICE * (1 + np.abs(curves.price) / 1000)) & ~(at_low & at_high)
        free = np.abs(optimum.duals) <= NO_PRICE
        tied = indifferent & ~curves.sloped
        dispatch = cone_is_a_point(
            matrix[:, tied], (free & ~at_lower, free & ~at_upper), (~at_low[tied], ~at_high[tied])
        )
        duals = cone_is_a_point(
            matrix[:, indifferent].T,
            (at_low[indifferent], at_high[indifferent]),
            (~free | at_upper, ~free | at_lower),
        )
        return dispatch, duals

    def _gain(self, optimum: CurveOptimum) -> Floats:
        """What each curve's next MW would earn over its cost."""
        prices = (self._matrix * optimum.duals[:, None]).sum(axis=0)
        return np.asarray(prices - self._curves.marginal(optimum.injection_mw))

    def _at_limits(
        self, injection_mw: Floats, within_mw: float = AT_BOUND_MW
    ) -> tuple[tuple[Flags, Flags], tuple[Flags, Flags]]:
        curves = self._curves
        activity = (self._matrix * injection_mw).sum(axis=1)
        balance = self._lower == self._upper
        return (
            (injection_mw <= curves.low_mw + within_mw, injection_mw >= curves.high_mw - within_mw),
            (
                balance | (activity <= self._lower + within_mw),
                balance | (activity >= self._upper - within_mw),
            ),
        )

    def _solve_conditions(self, injection_mw: Floats) -> CurveOptimum | None:
        """The Kuhn-Tucker conditions, if they hold with the same limits met. Columns: MW, then duals."""
        curves = self._curves
        matrix = sparse.csr_array(self._matrix)
        count = len(injection_mw)
        (at_low, at_high), (at_lower, at_upper) = self._at_limits(injection_mw)
        least_mw, most_mw = _pinned(curves.low_mw, curves.high_mw, at_low, at_high)
        conditions = Solver(
            np.zeros(count + len(at_lower)),
            np.append(least_mw, np.where(at_upper, -np.inf, 0.0)),
            np.append(most_mw, np.where(at_lower, np.inf, 0.0)),
            SHIFT_FACTORS,
        )
        conditions.add_rows(matrix, *_pinned(self._lower, self._upper, at_lower, at_upper))
        # Each bid's bus price, less the rise along its curve, meets its price unless a limit holds it.
        conditions.add_rows(
            sparse.hstack([sparse.diags_array(-curves.slope), matrix.T]),
            np.where(at_low, -np.inf, curves.price),
            np.where(at_high, np.inf, curves.price),
        )
        if not conditions.attempt():
            return None
        values = conditions.values
        return CurveOptimum(values[:count], values[count:], ~(at_low | at_high), at_lower | at_upper)


def _pinned(lower: Floats, upper: Floats, at_lower: Flags, at_upper: Flags) -> tuple[Floats, Floats]:
    return np.where(at_upper & ~at_lower, upper, lower), np.where(at_lower & ~at_upper, lower, upper)
