"""A bounded dual simplex on the small basis, with costs in strict order.

A column's cost lies at one level, and any gain at a level outweighs all those after it. Reduced
costs are therefore vectors, compared level by level, which needs no large penalty weights.
"""

from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Flags, Floats, Ints, subroutine
from engine.grid.factor import add_scaled, fill
from engine.simplex.basis import (
    AT_HIGH,
    AT_LOW,
    BASIC,
    INFEASIBLE,
    LEAST_PIVOT,
    OPTIMAL,
    REFACTOR_EVERY,
    STALLED,
    Basis,
    Rows,
    combine_rows,
    express_row,
    grow,
    refactor,
    replace_column,
    replace_row,
    shrink,
)

FEASIBLE_MW = 1e-7
_TIE = 1e-9
_NOTHING = -(2**62)  # a variable is a column, or ~row
_MOST_PIVOTS = 5000


class Program(NamedTuple):
    """Columns are injections, each between `low` and `high`, and one of those is zero."""

    bus: Ints
    level: Ints
    cost: Floats  # per MW injected
    low: Floats
    high: Floats
    value: Floats
    status: Ints
    live_count: Ints  # one element
    live: Ints  # the columns with room to move
    dual: Floats  # [level, basis slot]
    dual_size: Floats  # by level: its largest dual, which sets the scale of rounding error


class Candidates(NamedTuple):
    """The variables that could mend one violation."""

    variable: Ints
    effect: Floats  # MW mended per MW moved
    reach: Floats  # MW mended in all
    key: Floats
    bus_effect: Floats
    row_effect: Floats


def new_program(bus: Ints, level: Ints, cost: Floats, levels: int, capacity: int) -> Program:
    low, high, value = np.zeros((3, len(bus)))
    status, live = np.zeros((2, len(bus)), np.int64)
    dual, dual_size = np.zeros((levels, capacity)), np.zeros(levels)
    return Program(bus, level, cost, low, high, value, status, np.zeros(1, np.int64), live, dual, dual_size)


def new_candidates(columns: int, buses: int, capacity: int) -> Candidates:
    effect, reach, key = np.zeros((3, columns + capacity))
    return Candidates(np.zeros(len(key), np.int64), effect, reach, key, np.zeros(buses), np.zeros(capacity))


@subroutine
def mend_rows(program: Program, basis: Basis, rows: Rows, candidates: Candidates) -> int:
    """Pivot until every watched row and every column is within its bounds."""
    for _ in range(_MOST_PIVOTS):
        leaving, slot, excess = _worst_violation(program, basis, rows)
        if leaving == _NOTHING:
            return OPTIMAL
        _update_duals(program, basis)
        _trace_effects(basis, rows, candidates, leaving, slot)
        count = _gather(program, basis, rows, candidates, -1.0 if excess > 0 else 1.0)
        entering = _ratio_test(program, basis, rows, candidates, count, abs(excess))
        if entering == _NOTHING:
            return INFEASIBLE
        _exchange(program, basis, rows, entering, leaving, slot, excess)
        _restore_binding_rows(program, basis, rows)
    return STALLED


@subroutine
def _excess(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)


@subroutine
def _worst_violation(program: Program, basis: Basis, rows: Rows) -> tuple[int, int, float]:
    leaving, slot, worst = _NOTHING, 0, FEASIBLE_MW
    for p in range(basis.size[0]):
        column = basis.column[p]
        excess = _excess(program.value[column], program.low[column], program.high[column])
        if abs(excess) > abs(worst):
            leaving, slot, worst = column, p, excess
    for row in range(rows.used[0]):
        excess = _excess(rows.activity[row], rows.lower[row], rows.upper[row])
        if rows.slot[row] < 0 and abs(excess) > abs(worst):
            leaving, worst = ~row, excess
    return leaving, slot, worst


@subroutine
def _update_duals(program: Program, basis: Basis) -> None:
    size = basis.size[0]
    for level in range(len(program.dual_size)):
        dual = program.dual[level, :size]
        fill(dual, 0.0)
        for p in range(size):
            if program.level[basis.column[p]] == level:
                add_scaled(dual, program.cost[basis.column[p]], basis.inverse[p])
        program.dual_size[level] = 0.0
        for value in dual:
            program.dual_size[level] = max(program.dual_size[level], abs(value))


@subroutine
def _trace_effects(basis: Basis, rows: Rows, candidates: Candidates, leaving: int, slot: int) -> None:
    """How the leaving variable moves with an injection at each bus, and with each binding row."""
    if leaving < 0:
        express_row(basis, rows, ~leaving)
    for q in range(basis.size[0]):
        candidates.row_effect[q] = basis.along_row[q] if leaving < 0 else basis.inverse[slot, q]
        basis.along_row[q] = -candidates.row_effect[q]
    combine_rows(basis, rows, basis.along_row, candidates.bus_effect)
    if leaving < 0:
        add_scaled(candidates.bus_effect, 1.0, rows.coefficient[~leaving])


@subroutine
def _gather(program: Program, basis: Basis, rows: Rows, candidates: Candidates, wanted: float) -> int:
    count, largest = 0, 1.0
    for q in range(basis.size[0]):
        largest = max(largest, abs(candidates.row_effect[q]))
    least = LEAST_PIVOT * largest
    for column in program.live[: program.live_count[0]]:
        effect = wanted * _direction(program.status[column]) * candidates.bus_effect[program.bus[column]]
        candidates.variable[count], candidates.effect[count] = column, effect
        candidates.reach[count] = effect * (program.high[column] - program.low[column])
        count += effect > least
    for q in range(basis.size[0]):
        row, effect = basis.row[q], -wanted * basis.side[q] * candidates.row_effect[q]
        if effect > least and rows.lower[row] < rows.upper[row]:
            candidates.variable[count], candidates.effect[count], candidates.reach[count] = (
                ~row,
                effect,
                np.inf,
            )
            count += 1
    return count


@subroutine
def _direction(status: int) -> float:
    return float((status == AT_LOW) - (status == AT_HIGH))


@subroutine
def _reduced_cost(program: Program, basis: Basis, rows: Rows, variable: int, level: int) -> float:
    """The cost at one level of moving a variable one MW off its bound."""
    dual, dual_size = program.dual[level], program.dual_size[level]
    if variable < 0:
        cost = -basis.side[rows.slot[~variable]] * dual[rows.slot[~variable]]
    else:
        cost = program.cost[variable] if program.level[variable] == level else 0.0
        if dual_size > 0.0:
            bus = program.bus[variable]
            for q in range(basis.size[0]):
                cost -= dual[q] * rows.coefficient[basis.row[q], bus]
        cost *= _direction(program.status[variable])
    return 0.0 if abs(cost) <= _TIE * max(1.0, dual_size) else float(cost)


@subroutine
def _ratio_test(
    program: Program, basis: Basis, rows: Rows, candidates: Candidates, count: int, needed: float
) -> int:
    """Use up candidates from the cheapest per MW mended, and return the one that finishes the job.

    Each level only decides among those that tied at the one before. After the costs come the
    larger effect, then journal order.
    """
    levels, first, end = len(program.dual_size), 0, count
    for level in range(levels + 2):
        for i in range(first, end):
            variable, effect = candidates.variable[i], candidates.effect[i]
            if level < levels:
                candidates.key[i] = _reduced_cost(program, basis, rows, variable, level) / effect
            elif level == levels:
                candidates.key[i] = -effect
            else:
                in_use = variable >= 0 and program.value[variable] != 0.0
                candidates.key[i] = -variable - 0.5 if in_use else variable
        first, end, needed = _select(candidates, first, end, needed)
        if end - first <= 1:
            break
    if first == end:
        return _NOTHING
    for i in range(first):
        column = candidates.variable[i]
        place_at_bound(program, rows, column, AT_HIGH if program.status[column] == AT_LOW else AT_LOW)
    return int(candidates.variable[first])


@subroutine
def _select(candidates: Candidates, first: int, end: int, needed: float) -> tuple[int, int, float]:
    """Quickselect by reach: the run of tied keys that covers `needed`, with the cheaper before it."""
    key = candidates.key
    while first < end:
        a, b, c = key[first], key[(first + end) // 2], key[end - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        margin = _TIE * abs(pivot)
        below, i, above, below_mw, tied_mw = first, first, end, 0.0, 0.0
        while i < above:
            if key[i] > pivot + margin:
                above -= 1
                _swap(candidates, i, above)
                continue
            if key[i] < pivot - margin:
                below_mw += candidates.reach[i]
                _swap(candidates, i, below)
                below += 1
            else:
                tied_mw += candidates.reach[i]
            i += 1
        if below > first and below_mw >= needed - FEASIBLE_MW / 2:
            end = below
        elif below_mw + tied_mw >= needed - FEASIBLE_MW / 2:
            return below, above, needed - below_mw
        else:
            first, needed = above, needed - below_mw - tied_mw
    return first, first, needed


@subroutine
def _swap(candidates: Candidates, i: int, j: int) -> None:
    candidates.variable[i], candidates.variable[j] = candidates.variable[j], candidates.variable[i]
    candidates.effect[i], candidates.effect[j] = candidates.effect[j], candidates.effect[i]
    candidates.reach[i], candidates.reach[j] = candidates.reach[j], candidates.reach[i]
    candidates.key[i], candidates.key[j] = candidates.key[j], candidates.key[i]


@subroutine
def place_at_bound(program: Program, rows: Rows, column: int, status: int) -> None:
    program.status[column] = status
    bound = program.low[column] if status == AT_LOW else program.high[column]
    _move(program, rows, column, bound - program.value[column])
    program.value[column] = bound


@subroutine
def _move(program: Program, rows: Rows, column: int, change: float) -> None:
    program.value[column] += change
    for row in range(rows.used[0]):
        rows.activity[row] += change * rows.coefficient[row, program.bus[column]]


@subroutine
def _exchange(
    program: Program, basis: Basis, rows: Rows, entering: int, leaving: int, slot: int, excess: float
) -> None:
    if leaving >= 0:
        place_at_bound(program, rows, leaving, AT_HIGH if excess > 0 else AT_LOW)
        if entering >= 0:
            replace_column(basis, rows, slot, entering, program.bus[entering])
        else:
            shrink(basis, rows, slot, rows.slot[~entering])
    elif entering >= 0:
        grow(basis, rows, entering, program.bus[entering], ~leaving, np.sign(excess))
    else:
        replace_row(basis, rows, rows.slot[~entering], ~leaving, np.sign(excess))
    if entering >= 0:
        program.status[entering] = BASIC
    if basis.updates[0] >= REFACTOR_EVERY:
        refactor(basis, rows)


@subroutine
def _restore_binding_rows(program: Program, basis: Basis, rows: Rows) -> None:
    """Move the basic columns until each binding row is on its bound, refining once if need be."""
    size, gap = basis.size[0], basis.along_row
    for attempt in range(3):
        widest = 0.0
        for q in range(size):
            row = basis.row[q]
            gap[q] = (rows.upper[row] if basis.side[q] > 0 else rows.lower[row]) - rows.activity[row]
            widest = max(widest, abs(gap[q]))
        if attempt and widest < FEASIBLE_MW / 100:
            return
        for p in range(size):
            change = 0.0
            for q in range(size):
                change += basis.inverse[p, q] * gap[q]
            _move(program, rows, basis.column[p], change)


@subroutine
def mark_free(program: Program, basis: Basis, rows: Rows, free_column: Flags, free_row: Flags) -> None:
    """Flag the variables that can move at no cost on any level: the optimal plans differ only there."""
    _update_duals(program, basis)
    for column in range(len(free_column)):
        has_room = program.low[column] < program.high[column]
        free_column[column] = has_room and _is_free(program, basis, rows, column)
    for row in range(rows.used[0]):
        free_row[row] = rows.slot[row] < 0 or _is_free(program, basis, rows, ~row)


@subroutine
def _is_free(program: Program, basis: Basis, rows: Rows, variable: int) -> bool:
    level = 0
    while level < len(program.dual_size) and _reduced_cost(program, basis, rows, variable, level) == 0.0:
        level += 1
    return level == len(program.dual_size)
