"""The small basis: the binding rows against the part-filled columns, and its inverse.

A column is an injection at one node, so its entry in a row is that row's coefficient at the node.
Rows that do not bind need no place in the basis, which keeps it a few dozen wide on any grid.

It is always square: each binding row has one part-filled column to hold it there. A pivot swaps a column,
swaps a row, or grows or shrinks it by one of each, and each of those changes the inverse by rank one.
`Rows.slot` and `Basis.row` always point at each other.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import add_scaled, fill

# How a kernel ends.
OPTIMAL, INFEASIBLE, OUT_OF_ROOM, STALLED = 0, 1, 2, 3

# Where a column stands.
AT_LOW, AT_HIGH, BASIC = 0, 1, 2

LEAST_PIVOT = 1e-9
REFACTOR_EVERY = 64  # rank-one updates, before their rounding errors matter


@bundle
class Rows(NamedTuple):
    """The rows being watched: balances, and the lines that have come to their limit."""

    used: Ints  # one element, as are `size` and `updates` below
    coefficient: Floats  # [row, node]
    lower: Floats
    upper: Floats
    activity: Floats
    line: Ints  # negative if the row is no line's
    slot: Ints  # the row's place in the basis, or -1


@bundle
class Basis(NamedTuple):
    size: Ints
    updates: Ints
    row: Ints
    side: Floats  # +1 where that row is at its upper bound, -1 at its lower
    column: Ints
    node: Ints
    value: Floats
    inverse: Floats  # [column slot, row slot]
    scratch: Floats
    along_column: Floats  # inverse x the entering column
    along_row: Floats  # the binding row x inverse


def new_rows(capacity: int, nodes: int) -> Rows:
    lower, upper, activity = np.zeros((3, capacity))
    line, slot = np.full((2, capacity), -1)
    return Rows(np.zeros(1, np.int64), np.empty((capacity, nodes)), lower, upper, activity, line, slot)


def new_basis(capacity: int) -> Basis:
    size, updates = np.zeros((2, 1), np.int64)
    row, column, node = np.zeros((3, capacity), np.int64)
    side, value, along_column, along_row = np.zeros((4, capacity))
    inverse, scratch = np.empty((2, capacity, capacity))
    return Basis(size, updates, row, side, column, node, value, inverse, scratch, along_column, along_row)


@subroutine
def append_row(rows: Rows, line: int, lower: float, upper: float, activity: float) -> int:
    """Start to watch a row, whose coefficients the caller fills in."""
    row: int = rows.used[0]
    rows.used[0] += 1
    rows.line[row], rows.slot[row] = line, -1
    rows.lower[row] = lower
    rows.upper[row] = upper
    rows.activity[row] = activity
    return row


@subroutine
def express_column(basis: Basis, rows: Rows, node: int) -> None:
    """Set `along_column`: how far each basic column falls for one MW at `node`."""
    size = basis.size[0]
    entries = basis.scratch[0]
    for q in range(size):
        entries[q] = rows.coefficient[basis.row[q], node]
    for p in range(size):
        total = 0.0
        for q in range(size):
            total += basis.inverse[p, q] * entries[q]
        basis.along_column[p] = total


@subroutine
def express_row(basis: Basis, rows: Rows, row: int) -> None:
    """Set `along_row`: how far `row` moves for one MW on each binding row."""
    size = basis.size[0]
    fill(basis.along_row[:size], 0.0)
    for p in range(size):
        add_scaled(basis.along_row[:size], rows.coefficient[row, basis.node[p]], basis.inverse[p])


@subroutine
def combine_rows(basis: Basis, rows: Rows, weights: Floats, total: Floats) -> None:
    """The weighted sum of the binding rows, at every node."""
    size, coefficient = basis.size[0], rows.coefficient
    fill(total, 0.0)
    for q in range(size % 4):
        add_scaled(total, weights[q], coefficient[basis.row[q]])
    for q in range(size % 4, size, 4):  # four at a time, for fewer passes over `total`
        a = coefficient[basis.row[q]]
        b = coefficient[basis.row[q + 1]]
        c = coefficient[basis.row[q + 2]]
        d = coefficient[basis.row[q + 3]]
        wa = weights[q]
        wb = weights[q + 1]
        wc = weights[q + 2]
        wd = weights[q + 3]
        for i in range(len(total)):
            total[i] += (wa * a[i] + wb * b[i]) + (wc * c[i] + wd * d[i])


@subroutine
def replace_column(basis: Basis, rows: Rows, slot: int, column: int, node: int) -> None:
    express_column(basis, rows, node)
    size = basis.size[0]
    inverse = basis.inverse
    along = basis.along_column
    for q in range(size):
        inverse[slot, q] /= along[slot]
    for p in range(size):
        if p != slot:
            add_scaled(inverse[p, :size], -along[p], inverse[slot])
    basis.column[slot], basis.node[slot] = column, node
    basis.updates[0] += 1


@subroutine
def replace_row(basis: Basis, rows: Rows, slot: int, row: int, side: float) -> None:
    express_row(basis, rows, row)
    size, inverse, along = basis.size[0], basis.inverse, basis.along_row
    for p in range(size):
        ratio = inverse[p, slot] / along[slot]
        add_scaled(inverse[p, :size], -ratio, along)
        inverse[p, slot] = ratio
    rows.slot[basis.row[slot]] = -1
    basis.row[slot], basis.side[slot], rows.slot[row] = row, side, slot
    basis.updates[0] += 1


@subroutine
def grow(basis: Basis, rows: Rows, column: int, node: int, row: int, side: float) -> None:
    """A row binds and a column enters, both in the last slot."""
    express_column(basis, rows, node)
    express_row(basis, rows, row)
    size, inverse = basis.size[0], basis.inverse
    pivot = rows.coefficient[row, node]
    for p in range(size):
        pivot -= rows.coefficient[row, basis.node[p]] * basis.along_column[p]
    for p in range(size):
        add_scaled(inverse[p, :size], basis.along_column[p] / pivot, basis.along_row)
        inverse[p, size] = -basis.along_column[p] / pivot
        inverse[size, p] = -basis.along_row[p] / pivot
    inverse[size, size] = 1.0 / pivot
    basis.column[size], basis.node[size] = column, node
    basis.row[size], basis.side[size], rows.slot[row] = row, side, size
    basis.size[0] += 1
    basis.updates[0] += 1


@subroutine
def shrink(basis: Basis, rows: Rows, column_slot: int, row_slot: int) -> None:
    """A row is released and a column leaves. The last slots fill the gaps."""
    size, inverse = basis.size[0], basis.inverse
    last = size - 1
    pivot = inverse[column_slot, row_slot]
    for p in range(size):
        if p != column_slot:
            add_scaled(inverse[p, :size], -inverse[p, row_slot] / pivot, inverse[column_slot])
    for q in range(size):
        inverse[column_slot, q] = inverse[last, q]
    for p in range(last):
        inverse[p, row_slot] = inverse[p, last]
    basis.column[column_slot] = basis.column[last]
    basis.node[column_slot] = basis.node[last]
    basis.value[column_slot] = basis.value[last]
    released = basis.row[row_slot]
    basis.row[row_slot] = basis.row[last]
    basis.side[row_slot] = basis.side[last]
    rows.slot[basis.row[last]] = row_slot
    rows.slot[released] = -1
    basis.size[0] = last
    basis.updates[0] += 1


@subroutine
def refactor(basis: Basis, rows: Rows) -> None:
    """Invert afresh, by Gauss-Jordan elimination with partial pivoting."""
    size, matrix, inverse = basis.size[0], basis.scratch, basis.inverse
    for q in range(size):
        for p in range(size):
            matrix[q, p] = rows.coefficient[basis.row[q], basis.node[p]]
            inverse[q, p] = 1.0 if p == q else 0.0
    for p in range(size):
        best = p
        for q in range(p + 1, size):
            if abs(matrix[q, p]) > abs(matrix[best, p]):
                best = q
        pivot = matrix[best, p]
        for i in range(size):
            matrix[best, i], matrix[p, i] = matrix[p, i], matrix[best, i] / pivot
            inverse[best, i], inverse[p, i] = inverse[p, i], inverse[best, i] / pivot
        for q in range(size):
            ratio = matrix[q, p]
            if q != p and ratio != 0.0:
                add_scaled(matrix[q, :size], -ratio, matrix[p])
                add_scaled(inverse[q, :size], -ratio, inverse[p])
    basis.updates[0] = 0
