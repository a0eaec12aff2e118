"""The shadow prices that support an optimum, and the range of them that is published."""

import dataclasses
import math
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.faces import precedence
from gridclear.engine.lp.prices import PriceRange, at_limit
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules

AT_BOUND = 1e-7

Range = tuple[float, float]


class SupportingPrices:
    """The `priced` rows are held between the floor and the cap, and one that is `short` has the cap.

    A `preferred` row stays in its range as far as the optimum allows. Without `lift_short`, a short row that
    the optimum leaves below the cap stays there.
    """

    def __init__(
        self,
        rules: Rules,
        program: Program,
        values: Floats,
        priced: Iterable[int],
        short: Container[int],
        preferred: Mapping[int, Range] | None = None,
        lift_short: bool = True,
    ) -> None:
        self._rules = rules
        self._count = len(program.rows)
        self._rows = list(priced)
        self._short = np.array([row in short for row in self._rows], bool)
        self._floors = np.where(self._short, rules.price_cap, rules.price_floor)
        self._least_published = self._floors if lift_short else rules.price_floor
        self._preferred = dict(preferred or {})
        self._face = _dual_face(program, values)
        self._solver = self._within_limits()
        ones = np.ones(len(self._rows))
        self._to_limits = PriceRange(self._least(ones), self._least(-ones))

    def is_open(self, row: int) -> bool:
        """Whether more than one price supports the awards, whatever range is published."""
        return self._to_limits.is_open(row)

    def has_no_ceiling(self, row: int) -> bool:
        """Whether nothing could supply one more MW there."""
        return self.is_open(row) and self._to_limits.high[row] > self._rules.price_cap - 1e-6

    def price_range(self, fallback: float) -> PriceRange:
        """By row. An end that no priced bid sets closes on the other, as in `closed_range`."""
        ends = np.array(self._to_limits)[:, self._rows]
        if not (self._rules.has(Change.ENDS_THAT_BIDS_SET) and at_limit(self._rules, ends)):
            return self._to_limits
        no_low, no_high = self._unset_ends()
        # Lines tie prices together, so the weights give an order: those with both ends set choose first.
        weight = 100.0 * len(self._rows)
        for row in np.array(self._rows)[no_low & no_high].tolist():
            distance = self._solver.add_row(1.0 * (np.arange(row + 1) == row), fallback, fallback)
            for sign in (1.0, -1.0):
                self._solver.add_slack(distance, sign, 1 / weight)
        both_set = weight * ~(no_low | no_high)
        towards_set_end = 1.0 * no_high - no_low
        return PriceRange(self._least(towards_set_end + both_set), self._least(towards_set_end - both_set))

    def _within_limits(self) -> Solver:
        face = dataclasses.replace(self._face.copy(), rows=[dict(row) for row in self._face.rows])
        limits = {
            row: (floor, self._rules.price_cap) for row, floor in zip(self._rows, self._floors, strict=True)
        }
        misfit = _slacks(face, range(len(face.rows)))
        excess = _slacks(
            face, [face.row([(row, 1.0)], *ends) for row, ends in (limits | self._preferred).items()]
        )
        solver = Solver.of(face)
        # A linearised program may have no exact prices, so the misfit is minimised, not taken for zero.
        for slacks in (misfit, excess):
            solver.set_costs(np.ones(len(slacks)), slacks)
            least = np.maximum(solver.optimum().values[slacks], 0.0)
            solver.set_bounds(np.zeros(len(slacks)), least * (1 + 1e-12), slacks)
            solver.set_costs(np.zeros(len(slacks)), slacks)
        return solver

    def _least(self, weights: Floats) -> Floats:
        self._solver.set_costs(weights, self._rows)
        prices = self._solver.optimum().values[: self._count]
        prices[self._rows] = np.clip(prices[self._rows], self._least_published, self._rules.price_cap)
        return prices

    def _unset_ends(self) -> tuple[Flags, Flags]:
        """Which prices could fall without end, and which could rise, if there were no floor and no cap.

        A shortage is no bid. So a region that exports all it can to a short one has no top to its range.
        """
        cone = self._face.with_cost({})
        for ends in (cone.lower, cone.upper, cone.row_lower, cone.row_upper):
            ends[:] = [end if math.isinf(end) else 0.0 for end in ends]
        for row in self._preferred:
            cone.fix(row, 0.0)
        solver = Solver.of(cone, presolve=False)
        solver.set_bounds(self._short - 1.0, np.ones(len(self._rows)), self._rows)
        no_low, no_high = unset = np.zeros((2, len(self._rows)), bool)
        for sign, found in ((1.0, no_low), (-1.0, no_high)):
            while True:
                solver.set_costs(sign * precedence(len(self._rows)) * ~found, self._rows)
                direction = solver.optimum().values[self._rows]
                moved = np.array([direction < -1e-6, direction > 1e-6])
                if not (moved & ~unset).any():
                    break
                unset |= moved
        return no_low, no_high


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
