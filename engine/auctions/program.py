"""A sparse linear or mixed-integer program, built a column and a row at a time, and minimised by HiGHS."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike

from engine.grid.compiled import Floats
from engine.model.errors import ClearingError

Terms = Iterable[tuple[int, float]]  # column, coefficient

_STATUS = highspy.HighsModelStatus
# Serial, and with no method that calls BLAS, so that the answer cannot depend on the machine.
_REPEATABLE = {"output_flag": False, "parallel": "off", "mip_lp_solver": "simplex", "mip_ipm_solver": "ipx"}
_NO_HEURISTICS = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_EXACT = {"solver": "simplex", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Vertex(NamedTuple):
    values: Floats
    duals: Floats  # by row: the change in cost as its bounds rise


class Incumbent(NamedTuple):
    values: Floats | None  # None: no solution was found
    bound: float  # no solution costs less
    nodes: int
    finished: bool  # or else the node limit ended the search


@dataclass
class Program:
    cost: list[float] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    rows: list[dict[int, float]] = field(default_factory=list)
    offset: float = 0.0

    def column(self, cost: float = 0.0, lower: float = 0.0, upper: float = math.inf) -> int:
        self.cost.append(cost)
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.cost) - 1

    def enter(self, column: int, entries: Terms) -> int:
        """Put a column into rows that exist, given as (row, coefficient). Only before any copy is made."""
        for row, coefficient in entries:
            self.rows[row][column] = self.rows[row].get(column, 0.0) + coefficient
        return column

    def binary(self, cost: float = 0.0) -> int:
        self.integers.append(self.column(cost, 0.0, 1.0))
        return self.integers[-1]

    def row(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        """Terms in the same column add up."""
        merged: dict[int, float] = {}
        for column, coefficient in terms:
            merged[column] = merged.get(column, 0.0) + coefficient
        self.rows.append({column: value for column, value in merged.items() if value})
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.rows) - 1

    def fix(self, column: int, value: float) -> None:
        self.lower[column] = self.upper[column] = value

    def copy(self) -> Self:
        """The copy shares its rows' terms with the original: replace a row, and never edit one."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin


class Simplex:
    """A program without its integrality. Each solve starts from the basis of the one before."""

    def __init__(self, program: Program, presolve: bool = True) -> None:
        self._highs = _load(program, _EXACT | {"presolve": "choose" if presolve else "off"})

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        index = np.asarray(columns, np.int32)
        self._highs.changeColsCost(len(index), index, np.asarray(cost, float))

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        index = np.asarray(columns, np.int32)
        self._highs.changeColsBounds(len(index), index, np.asarray(lower, float), np.asarray(upper, float))

    def set_row(self, row: int, terms: Terms, lower: float, upper: float) -> None:
        """Change a row's bounds, and the coefficients that are named."""
        for column, coefficient in terms:
            self._highs.changeCoeff(row, column, coefficient)
        self._highs.changeRowBounds(row, lower, upper)

    def add_row(self, terms: dict[int, float], lower: float, upper: float) -> None:
        columns, values = np.array([*terms], np.int32), np.array([*terms.values()], float)
        self._highs.addRow(lower, upper, len(terms), columns, values)

    def optimum(self) -> Vertex:
        """For a program that is known to be feasible."""
        if (vertex := self.minimise()) is None:
            raise ClearingError("HiGHS lost a solution that it had found: the figures are too badly scaled")
        return vertex

    def minimise(self) -> Vertex | None:
        """None if the program is infeasible."""
        self._highs.run()
        if self._highs.getModelStatus() != _STATUS.kOptimal:
            # Presolve and old bases can both mislead at these tolerances, so only a plain solve may say no.
            self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "off")
            self._highs.run()
        if _status(self._highs, _STATUS.kOptimal, _STATUS.kModelEmpty) == _STATUS.kInfeasible:
            return None
        solution = self._highs.getSolution()
        return Vertex(np.array(solution.col_value), np.array(solution.row_dual))


def branch_and_bound(
    program: Program,
    *,
    gap: float,
    node_limit: int,
    start: Floats | None = None,
    cutoff: float = math.inf,
    presolve: bool = True,
) -> Incumbent:
    """Search to a relative `gap`. The limit is in nodes, as one in seconds would not replay."""
    if all(program.lower[column] == program.upper[column] for column in program.integers):
        if (vertex := Simplex(program).minimise()) is None:
            return Incumbent(None, math.inf, 0, True)
        return Incumbent(vertex.values, math.fsum(vertex.values * program.cost) + program.offset, 0, True)
    limits = {"mip_rel_gap": gap, "mip_max_nodes": node_limit, "objective_bound": cutoff}
    if cutoff < math.inf:  # the search is mostly a proof that nothing is there to find
        limits |= _NO_HEURISTICS
    highs = _load(
        program, limits | {"mip_feasibility_tolerance": 1e-7, "presolve": "choose" if presolve else "off"}
    )
    integers = np.array(program.integers, np.int32)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    if start is not None:
        highs.setSolution(len(integers), integers, np.rint(start[integers]))
    highs.run()
    status = _status(highs, _STATUS.kOptimal, _STATUS.kSolutionLimit, _STATUS.kObjectiveBound)
    info, solution = highs.getInfo(), highs.getSolution()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = np.array(solution.col_value) if found else None
    return Incumbent(values, info.mip_dual_bound, info.mip_node_count, status != _STATUS.kSolutionLimit)


def _load(program: Program, options: Mapping[str, object]) -> highspy.Highs:
    highs = highspy.Highs()
    for option, value in {**_REPEATABLE, **options}.items():
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise ClearingError(f"HiGHS {highs.version()} refuses the option {option} = {value}")
    model = highspy.HighsLp()
    model.num_col_, model.num_row_, model.offset_ = len(program.cost), len(program.rows), program.offset
    model.col_cost_, model.col_lower_, model.col_upper_ = program.cost, program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = np.cumsum([0, *map(len, program.rows)])
    matrix.index_ = [column for row in program.rows for column in row]
    matrix.value_ = [value for row in program.rows for value in row.values()]
    if highs.passModel(model) == highspy.HighsStatus.kError:
        raise ClearingError("HiGHS refuses the program: a figure in it is out of range")
    return highs


def _status(highs: highspy.Highs, *expected: highspy.HighsModelStatus) -> highspy.HighsModelStatus:
    status: highspy.HighsModelStatus = highs.getModelStatus()
    if status not in (*expected, _STATUS.kInfeasible):
        raise ClearingError(f"HiGHS ended with the status {highs.modelStatusToString(status)!r}")
    return status
