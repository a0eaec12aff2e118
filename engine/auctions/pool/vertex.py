"""Linear programs with few, dense rows, solved to a vertex by simplex or by interior point and crossover."""

import highspy
import numpy as np
from scipy import sparse

from engine.auctions.highs import LinearProgram
from engine.grid.compiled import Flags, Floats
from engine.model.errors import ClearingError

_STATUS = highspy.HighsModelStatus


class VertexProgram(LinearProgram):
    def __init__(self, cost: Floats, lower: Floats, upper: Floats, interior: bool = False) -> None:
        super().__init__(cost, lower, upper)
        # IPX is named because HiGHS's other interior point method calls BLAS, whose sums vary by machine.
        options = {"solver": "ipx" if interior else "simplex", "run_crossover": "on", "parallel": "off"}
        tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-8)
        for option, value in (*options.items(), *tolerances.items(), ("small_matrix_value", 1e-12)):
            if self._highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                raise ClearingError(f"HiGHS {self._highs.version()} refuses the option {option} = {value}")
        self._interior, self.interior_iterations = interior, 0

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def add_rows(self, matrix: "Floats | sparse.sparray", lower: Floats, upper: Floats) -> None:
        rows = sparse.csr_array(matrix)
        self._highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self.rows += len(lower)

    def solve(self) -> bool:
        """Whether the program is feasible. If so, its optimum is in `values` and `duals`."""
        if (
            self._interior
        ):  # HiGHS 1.16 can corrupt memory if crossover meets an earlier solve's simplex state
            self._highs.clearSolver()
        if self.minimise():
            self.interior_iterations += max(self._highs.getInfo().ipm_iteration_count, 0)
            return True
        # An old basis or a stalled interior point can mislead, so only a fresh simplex may say no.
        self._highs.clearSolver()
        self._highs.setOptionValue("solver", "simplex")
        if self.minimise():
            return True
        if (status := self._highs.getModelStatus()) != _STATUS.kInfeasible:
            raise ClearingError(f"HiGHS ended with the status {self._highs.modelStatusToString(status)!r}")
        return False

    def basis(self) -> tuple[Flags, Flags]:
        """Which columns are basic, and which rows are held at a bound."""
        basis, basic = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        columns = np.array([status == basic for status in basis.col_status], bool)
        return columns, np.array([status != basic for status in basis.row_status], bool)


def cone_is_a_point(matrix: Floats, rows: tuple[Flags, Flags], columns: tuple[Flags, Flags]) -> bool:
    """Whether zero is the only direction. Each pair of flags says what may fall, and what may rise."""
    count = matrix.shape[1]
    if not count:
        return True
    # Uneven weights, so that no direction leaves their sum unchanged.
    weights = np.array([1 + pow(16807, place + 2, 2**31 - 1) / 2**31 for place in range(count)])
    program = VertexProgram(weights, -columns[0].astype(float), columns[1].astype(float))
    program.add_rows(matrix, np.where(rows[0], -np.inf, 0.0), np.where(rows[1], np.inf, 0.0))
    for sign in (1.0, -1.0):
        program.set_cost(sign * weights)
        if program.solve() and np.abs(program.values).max() > 0.5:
            return False
    return True
