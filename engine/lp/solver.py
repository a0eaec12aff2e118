"""The one wrapper of HiGHS. Whatever it is asked, it answers the same on every machine."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.lp.program import Coefficients, Program
from gridclear.engine.model.errors import ClearingError

_STATUS = highspy.HighsModelStatus

Options = Mapping[str, object]


def _within(tolerance: float) -> dict[str, object]:
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


# Serial, and with no method that calls BLAS, whose sums vary by processor. That is why IPX is named.
_REPEATABLE = {"output_flag": False, "parallel": "off", "mip_lp_solver": "simplex", "mip_ipm_solver": "ipx"}
SMALL = {"solver": "simplex", "presolve": "off"}
SHIFT_FACTORS = SMALL | _within(1e-8) | {"small_matrix_value": 1e-12}  # few dense rows, with tiny entries
INTERIOR = SHIFT_FACTORS | {"solver": "ipx", "run_crossover": "on"}
EXACT = {"solver": "simplex"} | _within(1e-9)
# For a program that gains rows between solves. Steepest edges would be worked out afresh each time.
GROWING = SHIFT_FACTORS | {"presolve": "choose", "simplex_dual_edge_weight_strategy": 1}
_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
_NO_HEURISTICS = {"mip_allow_restart": False} | {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
# For a program whose cuts leave a small tree. Trial branches and most heuristics then cost more than it.
QUICK_SEARCH = _NO_HEURISTICS | {
    "mip_heuristic_run_rens": True,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}


class Vertex(NamedTuple):
    values: Floats
    duals: Floats  # by row: the change in cost as its bounds rise


class Incumbent(NamedTuple):
    values: Floats | None  # None: no solution was found
    bound: float  # no solution costs less
    nodes: int
    finished: bool  # or else the node limit ended the search


class Solver:
    """Minimises a program that can change between solves. Each starts from the basis of the one before."""

    def __init__(self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, options: Options = SMALL) -> None:
        self._highs = highspy.Highs()
        self._interior = options.get("solver") == "ipx"
        self._set_options({**_REPEATABLE, **options})
        _accepted(self._highs.addVars(np.size(cost), lower, upper))
        self.set_costs(cost)
        self.values = np.zeros(np.size(cost))  # these two: of the last optimum
        self.duals = np.zeros(0)
        self.interior_iterations = 0

    @classmethod
    def of(cls, program: Program, presolve: bool = True, options: Options = EXACT) -> Self:
        """The program without its integrality."""
        options = {**options, "presolve": "choose" if presolve else "off"}
        solver = cls(program.cost, program.lower, program.upper, options)
        solver._highs.changeObjectiveOffset(program.offset)
        starts = np.cumsum([0, *map(len, program.rows)])
        columns = [column for row in program.rows for column in row]
        values = [value for row in program.rows for value in row.values()]
        matrix = sparse.csr_array((values, columns, starts), (len(program.rows), len(program.cost)))
        solver.add_rows(matrix, program.row_lower, program.row_upper)
        return solver

    def set_costs(self, cost: ArrayLike, columns: ArrayLike | None = None) -> None:
        """Of these columns, or else of the first so many."""
        index = _indices(cost, columns)
        self._highs.changeColsCost(len(index), index, np.asarray(cost, float))

    def set_bounds(self, lower: ArrayLike, upper: ArrayLike, columns: ArrayLike | None = None) -> None:
        index = _indices(lower, columns)
        self._highs.changeColsBounds(len(index), index, np.asarray(lower, float), np.asarray(upper, float))

    def set_row(self, row: int, lower: float, upper: float, terms: Coefficients = ()) -> None:
        """Change a row's bounds, and the coefficients that are named."""
        for column, coefficient in terms:
            self._highs.changeCoeff(row, column, coefficient)
        self._highs.changeRowBounds(row, lower, upper)

    def add_row(self, coefficients: Floats, lower: float, upper: float) -> int:
        columns = np.flatnonzero(coefficients).astype(np.int32)
        self._highs.addRow(lower, upper, len(columns), columns, coefficients[columns])
        return int(self._highs.getNumRow()) - 1

    def add_rows(self, matrix: "Floats | sparse.sparray", lower: ArrayLike, upper: ArrayLike) -> None:
        rows = sparse.csr_array(matrix)
        entries = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        _accepted(self._highs.addRows(rows.shape[0], lower, upper, *entries))

    def delete_rows(self, rows: Ints) -> None:
        """The basis is kept if none of them binds."""
        _accepted(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def add_slack(self, row: int, coefficient: float, cost: float) -> int:
        """A new column from zero up, in one row alone."""
        self._highs.addCol(cost, 0.0, np.inf, 1, np.array([row], np.int32), np.array([coefficient]))
        return int(self._highs.getNumCol()) - 1

    def attempt(self) -> Vertex | None:
        """One solve. None does not prove that there is no optimum."""
        if self._interior:  # HiGHS 1.16 can corrupt memory if crossover meets an earlier simplex's state
            self._highs.clearSolver()
        self._highs.run()
        if self._highs.getModelStatus() not in (_STATUS.kOptimal, _STATUS.kModelEmpty):
            return None
        self.interior_iterations += self._interior and max(self._highs.getInfo().ipm_iteration_count, 0)
        solution = self._highs.getSolution()
        self.values = np.array(solution.col_value)
        self.duals = np.array(solution.row_dual)
        return Vertex(self.values, self.duals)

    def persist(self) -> None:
        """Solve a program that is known to be feasible. If it is badly scaled, tolerances widen for good."""
        for tolerance, presolve in ((1e-7, "on"), (1e-7, "off"), (1e-6, "on"), (1e-5, "off")):
            if self.attempt():
                return
            self._highs.clearSolver()
            self._set_options(_within(tolerance) | {"presolve": presolve})
        self.optimum()

    def minimise(self) -> Vertex | None:
        """None if the program is infeasible."""
        if vertex := self.attempt():
            return vertex
        # Presolve, an old basis or a stalled interior point can mislead, so only a plain solve may say no.
        self._highs.clearSolver()
        self._set_options(SMALL)
        if (vertex := self.attempt()) is None:
            self._status(_STATUS.kInfeasible)
        return vertex

    def optimum(self) -> Vertex:
        """For a program that is known to be feasible."""
        if (vertex := self.minimise()) is None:
            raise ClearingError("HiGHS lost a solution that it had found: the figures are too badly scaled")
        return vertex

    def activities(self) -> Floats:
        """Each row's sum, at the last optimum."""
        return np.array(self._highs.getSolution().row_value)

    def reduced_costs(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def basis(self) -> tuple[Flags, Flags]:
        """Which columns are basic, and which rows are held at a bound."""
        basis = self._highs.getBasis()
        basic = highspy.HighsBasisStatus.kBasic
        columns = np.array([status == basic for status in basis.col_status], bool)
        return columns, np.array([status != basic for status in basis.row_status], bool)

    def search(self, integers: ArrayLike, start: Floats | None) -> Incumbent:
        index = np.asarray(integers, np.int32)
        self._highs.changeColsIntegrality(len(index), index, np.ones(len(index), np.uint8))
        if start is not None:
            self._highs.setSolution(len(index), index, np.rint(start[index]))
        self._highs.run()
        ends = _STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kSolutionLimit, _STATUS.kObjectiveBound
        finished = self._status(*ends) != _STATUS.kSolutionLimit
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        values = np.array(self._highs.getSolution().col_value) if found else None
        return Incumbent(values, info.mip_dual_bound, info.mip_node_count, finished)

    def _set_options(self, options: Options) -> None:
        for option, value in options.items():
            if self._highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                raise ClearingError(f"HiGHS {self._highs.version()} refuses the option {option} = {value}")

    def _status(self, *expected: highspy.HighsModelStatus) -> highspy.HighsModelStatus:
        status: highspy.HighsModelStatus = self._highs.getModelStatus()
        if status not in expected:
            raise ClearingError(f"HiGHS ended with the status {self._highs.modelStatusToString(status)!r}")
        return status


def branch_and_bound(
    program: Program,
    node_limit: int,
    gap: float = 0.0,
    start: Floats | None = None,
    cutoff: float = math.inf,
    options: Options | None = None,
) -> Incumbent:
    """Search to a relative `gap`. The limit is in nodes, as one in seconds would not replay."""
    if all(program.lower[column] == program.upper[column] for column in program.integers):
        if (vertex := Solver.of(program).minimise()) is None:
            return Incumbent(None, math.inf, 0, True)
        return Incumbent(vertex.values, program.cost_of(vertex.values), 0, True)
    limits = {"mip_rel_gap": gap, "mip_max_nodes": node_limit, "mip_feasibility_tolerance": 1e-7}
    options = {**limits, **(options or {})}
    if cutoff < math.inf:  # the search is mostly a proof that nothing is there to find
        options |= _NO_HEURISTICS | {"objective_bound": cutoff}
    found = Solver.of(program, True, options).search(program.integers, start)
    if found.values is None and found.finished and cutoff == math.inf:  # presolve can lose a lone solution
        return Solver.of(program, False, options).search(program.integers, start)
    return found


def _indices(values: ArrayLike, columns: ArrayLike | None) -> NDArray[np.int32]:
    return np.arange(np.size(values), dtype=np.int32) if columns is None else np.asarray(columns, np.int32)


def _accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise ClearingError("HiGHS refuses the program: a figure in it is out of range")
