"""The traced auction's kernel: a bounded primal simplex from zero trade, which records each step.

Theory of operation. The kernel holds a set of awards, as each column's status (empty, full or part-filled),
and a small basis that pairs the part-filled columns with the rows that bind. One pivot takes the move that
`merit` ranks best, and follows it while the part-filled columns keep the binding rows where they are, until
a bid fills or empties or a line reaches its limit. If MW moved, that is a step, and it goes in the log.

What stays true after every pivot:

- The awards balance in each island and keep every line within its limit, and welfare has not fallen. So
  the trace can be ended at any step, which trim and cut-back both do, and still be a market result.
- The shadow prices are those at which every part-filled column just breaks even.
- Every tie is broken by a stated order. The money depends on the path, so the path must not depend on luck.

That is why it is primal, where the remedial kernel is dual: a dual simplex is feasible only at its end.
Lines are checked in stretches (see `watch`), and `Undo` holds what it takes to run a stretch again.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, kernel, subroutine
from gridclear.engine.grid.factor import Factor, add_scaled, assign
from gridclear.engine.grid.lanes import LANES, broadcast, load, plus_scaled, store
from gridclear.engine.simplex.basis import (
    AT_HIGH,
    AT_LOW,
    BASIC,
    LEAST_PIVOT,
    OPTIMAL,
    OUT_OF_ROOM,
    REFACTOR_EVERY,
    STALLED,
    Basis,
    Rows,
    express_column,
    grow,
    refactor,
    replace_column,
    replace_row,
    shrink,
)
from gridclear.engine.simplex.merit import (
    NO_MOVE,
    Columns,
    Merit,
    best_move,
    find_best_columns,
    first_move,
    precedes,
    set_status,
    update_prices,
)
from gridclear.engine.simplex.watch import STRETCH, StepLog, Watch, check_stretch, file_by_node

IDLE_PIVOTS_BEFORE_BLAND = 50
_TIE_MW = 1e-9
_NOISE = 1e-12  # of a shift factor


@bundle
class Ray(NamedTuple):
    """What one MW of the chosen move does."""

    column_rate: Floats  # by basis slot
    row_rate: Floats  # padded to whole lanes


@bundle
class Undo(NamedTuple):
    """The state at the start of a stretch, and the changes of status since."""

    used: Ints  # one element
    column: Ints
    status: Ints
    activity: Floats
    basis: Basis


def new_undo(basis: Basis) -> Undo:
    column, status = np.zeros((2, 2 * STRETCH), np.int64)
    return Undo(np.zeros(1, np.int64), column, status, np.zeros(len(basis.row)), basis)


@kernel
def trace_auction(
    factor: Factor,
    columns: Columns,
    merit: Merit,
    basis: Basis,
    rows: Rows,
    watch: Watch,
    ray: Ray,
    undo: Undo,
    steps: StepLog,
    bland_after: int,
) -> int:
    """Pivot to the optimum, from the given basis."""
    for node in range(len(columns.usage_rate)):
        find_best_columns(columns, merit, node, columns.node_start[node], columns.node_start[node + 1] - 1)
    for row in range(rows.used[0]):
        file_by_node(watch, rows, row)
    refactor(basis, rows)
    update_prices(columns, merit, basis, rows)
    idle = 0
    for _ in range(1000 + 4 * len(columns.cost) + len(watch.angle)):
        first_step = steps.used[0]
        watched = rows.used[0]
        idle_before = idle
        if not _has_room(steps, rows):
            return OUT_OF_ROOM
        _copy_basis(undo.basis, basis)
        assign(undo.activity[:watched], rows.activity)
        undo.used[0] = 0
        move = NO_MOVE
        for _ in range(STRETCH):
            bland = idle >= bland_after
            move = (
                first_move(columns, merit, basis, rows) if bland else best_move(columns, merit, basis, rows)
            )
            if move == NO_MOVE:
                break
            moved = _pivot(columns, merit, basis, rows, watch.by_node, ray, undo, steps, move, bland)
            idle = 0 if moved else idle + 1
        if not check_stretch(factor, watch, rows, steps, first_step, columns.node):
            assign(rows.activity[:watched], undo.activity)
            _roll_back(columns, merit, basis, rows, undo)
            steps.used[0], idle = first_step, idle_before
        elif move == NO_MOVE:
            return OPTIMAL
    return STALLED


@subroutine
def _has_room(steps: StepLog, rows: Rows) -> bool:
    count = steps.used[0]
    watched = rows.used[0]
    return bool(
        watched < len(rows.line)
        and count + STRETCH <= len(steps.ended_by)
        and steps.start[count] + STRETCH * (watched + 1) <= len(steps.column)
    )


@subroutine
def _pivot(
    columns: Columns,
    merit: Merit,
    basis: Basis,
    rows: Rows,
    by_node: Floats,
    ray: Ray,
    undo: Undo,
    steps: StepLog,
    move: int,
    bland: bool,
) -> bool:
    """Follow one move until something stops it. True if MW moved."""
    if move >= 0:
        sign = 1.0 if merit.status[move] == AT_LOW else -1.0
        reach = columns.high[move] - columns.low[move]
    else:
        sign = -basis.side[rows.slot[~move]]
        reach = rows.upper[~move] - rows.lower[~move]
    _aim(columns, basis, rows, by_node, ray, move, sign)
    blocker, length = _ratio_test(columns, basis, rows, ray, move, reach, bland)
    moved = length > _TIE_MW
    if moved:
        _advance(basis, rows, ray, steps, move, sign, length, blocker)

    if blocker != move:
        _exchange(columns, merit, basis, rows, ray, undo, move, sign * length if moved else 0.0, blocker)
        if basis.updates[0] >= REFACTOR_EVERY:
            refactor(basis, rows)
        update_prices(columns, merit, basis, rows)
    elif move >= 0:  # a bound flip, which leaves the prices alone
        _change_status(columns, merit, undo, move, AT_HIGH if sign > 0 else AT_LOW)
    else:
        basis.side[rows.slot[~move]] = sign
    return moved


@subroutine
def _aim(
    columns: Columns, basis: Basis, rows: Rows, by_node: Floats, ray: Ray, move: int, sign: float
) -> None:
    if move >= 0:
        express_column(basis, rows, columns.node[move])
    for p in range(basis.size[0]):
        rate = -sign * basis.along_column[p] if move >= 0 else sign * basis.inverse[p, rows.slot[~move]]
        ray.column_rate[p] = rate if abs(rate) > _NOISE else 0.0
    for block in range((rows.used[0] + LANES - 1) // LANES):
        row_rate, coefficients = broadcast(0.0), by_node[block]
        if move >= 0:
            row_rate = plus_scaled(row_rate, sign, load(coefficients, columns.node[move]))
        for p in range(basis.size[0]):
            row_rate = plus_scaled(row_rate, ray.column_rate[p], load(coefficients, basis.node[p]))
        store(ray.row_rate, block, row_rate)


@subroutine
def _room(value: float, low: float, high: float, rate: float) -> float:
    return max(high - value if rate > 0 else value - low, 0.0)


@subroutine
def _ratio_test(
    columns: Columns, basis: Basis, rows: Rows, ray: Ray, move: int, reach: float, bland: bool
) -> tuple[int, float]:
    """What stops the move, and after how many MW.

    Harris's two passes: of the blockers that tie, the move's own bound wins, then the steepest.
    """
    size, furthest = basis.size[0], np.inf
    blocker, length, steepest = NO_MOVE, 0.0, 0.0
    for choosing in range(2):
        for index in range(size + rows.used[0]):
            if index < size:
                candidate = basis.column[index]
                rate = ray.column_rate[index]
                room = _room(basis.value[index], columns.low[candidate], columns.high[candidate], rate)
            else:
                row = index - size
                candidate = ~row
                rate = ray.row_rate[row] if rows.slot[row] < 0 else 0.0
                room = _room(rows.activity[row], rows.lower[row], rows.upper[row], rate)
            rate = abs(rate)
            if rate <= LEAST_PIVOT or room > rate * furthest:
                continue
            if not choosing:
                furthest = min(furthest, (room + _TIE_MW) / rate)
                continue
            if bland or abs(rate - steepest) <= LEAST_PIVOT:
                better = precedes(columns, candidate, blocker, columns.node)
            else:
                better = rate > steepest
            if better:
                blocker, length, steepest = candidate, room / rate, rate
        if reach <= furthest:
            return move, reach
    return blocker, length


@subroutine
def _advance(
    basis: Basis, rows: Rows, ray: Ray, steps: StepLog, move: int, sign: float, length: float, blocker: int
) -> None:
    step = steps.used[0]
    entry = steps.start[step]
    if move >= 0:
        steps.column[entry], steps.change_mw[entry] = move, sign * length
        entry += 1
    for p in range(basis.size[0]):
        if ray.column_rate[p] != 0.0:
            steps.column[entry] = basis.column[p]
            steps.change_mw[entry] = ray.column_rate[p] * length
            basis.value[p] += steps.change_mw[entry]
            entry += 1
    add_scaled(rows.activity[: rows.used[0]], length, ray.row_rate)
    steps.start[step + 1], steps.ended_by[step] = entry, blocker
    steps.used[0] += 1


@subroutine
def _exchange(
    columns: Columns,
    merit: Merit,
    basis: Basis,
    rows: Rows,
    ray: Ray,
    undo: Undo,
    move: int,
    change_mw: float,
    blocker: int,
) -> None:
    """The move's column or row takes the blocker's place."""
    slot = 0
    if blocker >= 0:
        while basis.column[slot] != blocker:
            slot += 1
        _change_status(columns, merit, undo, blocker, AT_HIGH if ray.column_rate[slot] > 0 else AT_LOW)
        if move >= 0:
            replace_column(basis, rows, slot, move, columns.node[move])
        else:
            shrink(basis, rows, slot, rows.slot[~move])
    else:
        side = 1.0 if ray.row_rate[~blocker] > 0 else -1.0
        if move >= 0:
            slot = basis.size[0]
            grow(basis, rows, move, columns.node[move], ~blocker, side)
        else:
            replace_row(basis, rows, rows.slot[~move], ~blocker, side)
    if move >= 0:
        basis.value[slot] = change_mw + (columns.low if merit.status[move] == AT_LOW else columns.high)[move]
        _change_status(columns, merit, undo, move, BASIC)


@subroutine
def _change_status(columns: Columns, merit: Merit, undo: Undo, column: int, status: int) -> None:
    undo.column[undo.used[0]] = column
    undo.status[undo.used[0]] = merit.status[column]
    undo.used[0] += 1
    set_status(columns, merit, column, status)


@subroutine
def _copy_basis(target: Basis, source: Basis) -> None:
    """All but the inverse, which is cheaper to rebuild on the rare way back."""
    target.size[0] = source.size[0]
    for p in range(source.size[0]):
        target.row[p] = source.row[p]
        target.side[p] = source.side[p]
        target.column[p] = source.column[p]
        target.node[p] = source.node[p]
        target.value[p] = source.value[p]


@subroutine
def _roll_back(columns: Columns, merit: Merit, basis: Basis, rows: Rows, undo: Undo) -> None:
    for index in range(undo.used[0] - 1, -1, -1):
        set_status(columns, merit, undo.column[index], undo.status[index])
    for q in range(basis.size[0]):
        rows.slot[basis.row[q]] = -1
    _copy_basis(basis, undo.basis)
    for q in range(basis.size[0]):
        rows.slot[basis.row[q]] = q
    refactor(basis, rows)
    update_prices(columns, merit, basis, rows)
