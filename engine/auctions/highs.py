"""A small linear program in HiGHS, to which rows can be added between solves."""

import highspy
import numpy as np

from engine.grid.compiled import Floats


class LinearProgram:
    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._highs = highspy.Highs()
        # Serial simplex, so that the answer cannot depend on the machine.
        for option, value in (("output_flag", False), ("solver", "simplex"), ("presolve", "off")):
            self._highs.setOptionValue(option, value)
        self._highs.addVars(len(cost), lower, upper)
        self.set_cost(cost)
        self.rows = 0
        self.values = np.zeros(len(cost))
        self.duals = np.zeros(0)

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_column_bounds(self, column: int, lower: float, upper: float) -> None:
        self._highs.changeColBounds(column, lower, upper)

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)

    def add_row(self, coefficients: Floats, lower: float, upper: float) -> int:
        columns = np.flatnonzero(coefficients).astype(np.int32)
        self._highs.addRow(lower, upper, len(columns), columns, coefficients[columns])
        self.rows += 1
        return self.rows - 1

    def add_slack(self, row: int, coefficient: float, cost: float) -> int:
        """A new column from zero up, in one row alone."""
        self._highs.addCol(cost, 0.0, np.inf, 1, np.array([row], np.int32), np.array([coefficient]))
        return int(self._highs.getNumCol()) - 1

    def minimise(self) -> bool:
        """Whether there is an optimum. If so, it is in `values` and `duals`."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self._highs.getSolution()
        self.values, self.duals = np.array(solution.col_value), np.array(solution.row_dual)
        return True
