"""The auction's pivot rule. It is a market rule, because the money depends on the path.

Every column is an injection: a sale runs from 0 up to its quantity, and a purchase from 0 down to
minus its quantity. So at each node only two columns can be the best move: the cheapest that can
rise, and the dearest that can fall.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import add_scaled, fill
from gridclear.engine.grid.lanes import LANES, in_lanes, larger, largest, load, plus_scaled
from gridclear.engine.simplex.basis import AT_HIGH, AT_LOW, BASIC, Basis, Rows, combine_rows

NO_MOVE = -(2**62)  # a move is a column, or ~row for the release of a row
_FAR = 1e4  # tolerances below the best gain. No chain of ties reaches down so far.


@bundle
class Columns(NamedTuple):
    """Sorted by node, then cost."""

    node_start: Ints
    node: Ints
    cost: Floats  # of one more MWh injected: the bid's price, with the fee
    low: Floats
    high: Floats
    priority: Ints  # journal order
    usage_rate: Floats  # by node
    largest_usage_rate: float


@bundle
class Merit(NamedTuple):
    status: Ints  # by column
    rising: Ints  # by node, as are the next four, of which three are padded to whole lanes
    falling: Ints
    rising_cost: Floats
    falling_cost: Floats
    shadow_price: Floats
    most_gain: Floats  # of any move, by block of LANES nodes
    dual: Floats  # by basis slot
    tolerance: Floats  # one element: gains below it are rounding error


def new_merit(columns: Columns, capacity: int) -> Merit:
    nodes = len(columns.usage_rate)
    status = np.where(columns.high > 0, AT_LOW, AT_HIGH)
    rising, falling = np.zeros((2, nodes), np.int64)
    rising_cost, falling_cost, price = np.array([[np.inf], [-np.inf], [0.0]]).repeat(
        in_lanes(nodes) * LANES, axis=1
    )
    most_gain, dual = np.zeros(in_lanes(nodes)), np.zeros(capacity)
    return Merit(status, rising, falling, rising_cost, falling_cost, price, most_gain, dual, np.zeros(1))


@subroutine
def find_best_columns(columns: Columns, merit: Merit, node: int, rising: int, falling: int) -> None:
    """Search up from `rising` and down from `falling` for the node's two best moves."""
    first = columns.node_start[node]
    end = columns.node_start[node + 1]
    while rising < end and merit.status[rising] != AT_LOW:
        rising += 1
    while falling >= first and merit.status[falling] != AT_HIGH:
        falling -= 1
    merit.rising[node], merit.falling[node] = rising, falling
    merit.rising_cost[node] = columns.cost[rising] if rising < end else np.inf
    merit.falling_cost[node] = columns.cost[falling] if falling >= first else -np.inf


@subroutine
def set_status(columns: Columns, merit: Merit, column: int, status: int) -> None:
    merit.status[column] = status
    node = columns.node[column]
    rising = min(merit.rising[node], column) if status == AT_LOW else merit.rising[node]
    falling = max(merit.falling[node], column) if status == AT_HIGH else merit.falling[node]
    find_best_columns(columns, merit, node, rising, falling)
    _find_most_gain(merit, node // LANES)


@subroutine
def _find_most_gain(merit: Merit, block: int) -> None:
    price = load(merit.shadow_price, block)
    rise = plus_scaled(price, -1.0, load(merit.rising_cost, block))
    merit.most_gain[block] = largest(larger(rise, plus_scaled(load(merit.falling_cost, block), -1.0, price)))


@subroutine
def update_prices(columns: Columns, merit: Merit, basis: Basis, rows: Rows) -> None:
    dual = merit.dual[: basis.size[0]]
    fill(dual, 0.0)
    for p in range(len(dual)):
        add_scaled(dual, columns.cost[basis.column[p]] + columns.usage_rate[basis.node[p]], basis.inverse[p])
    scale = 0.0
    for value in dual:
        scale = max(scale, abs(value))
    merit.tolerance[0] = 1e-7 + 1e-11 * scale
    combine_rows(basis, rows, dual, merit.shadow_price[: len(merit.rising)])
    for block in range(len(merit.most_gain)):
        _find_most_gain(merit, block)


@subroutine
def precedes(columns: Columns, first: int, second: int, last_key: Ints) -> bool:
    """Order moves by side, then price, then `last_key`. Columns come before rows."""
    if first < 0 or second < 0:
        return first > second
    sells = columns.high[first] > 0
    if sells != (columns.high[second] > 0):
        return not sells
    if columns.cost[first] != columns.cost[second]:
        return bool((columns.cost[first] < columns.cost[second]) == sells)
    if last_key[first] != last_key[second]:
        return bool(last_key[first] < last_key[second])
    return first < second


@subroutine
def release_gain(merit: Merit, basis: Basis, rows: Rows, slot: int) -> float:
    row = basis.row[slot]
    return 0.0 if rows.lower[row] == rows.upper[row] else float(merit.dual[slot] * basis.side[slot])


@subroutine
def best_move(columns: Columns, merit: Merit, basis: Basis, rows: Rows) -> int:
    """Among the moves that raise welfare, the best per MW, leaving out a bid's own usage rate."""
    tolerance = merit.tolerance[0]
    price = merit.shadow_price
    usage = columns.usage_rate
    move, best = NO_MOVE, -columns.largest_usage_rate
    for q in range(basis.size[0]):
        gain = release_gain(merit, basis, rows, q)
        if gain > tolerance and gain > best + tolerance:
            move, best = ~basis.row[q], gain
    least = -np.inf
    if columns.largest_usage_rate == 0.0:  # or else the move that gains most may not raise welfare
        for gain in merit.most_gain:
            least = max(least, gain - _FAR * tolerance)
    for block in range(len(merit.most_gain)):
        if merit.most_gain[block] < max(least, best - tolerance):
            continue
        for node in range(np.uint32(block * LANES), np.uint32(min((block + 1) * LANES, len(usage)))):
            rise = price[node] - merit.rising_cost[node]
            fall = merit.falling_cost[node] - price[node]
            if max(rise, fall) < least:
                continue
            if rise >= best - tolerance and rise - usage[node] > tolerance:
                column = merit.rising[node]
                if rise > best + tolerance or precedes(columns, column, move, columns.priority):
                    move, best = column, rise
            if fall >= best - tolerance and fall + usage[node] > tolerance:
                column = merit.falling[node]
                if fall > best + tolerance or precedes(columns, column, move, columns.priority):
                    move, best = column, fall
    return move


@subroutine
def first_move(columns: Columns, merit: Merit, basis: Basis, rows: Rows) -> int:
    """Bland's rule, which cannot cycle: the first move that raises welfare, by side, price and bus."""
    move = NO_MOVE
    for q in range(basis.size[0]):
        if release_gain(merit, basis, rows, q) > merit.tolerance[0]:
            move = max(move, ~basis.row[q])
    for column in range(len(columns.cost)):
        node = columns.node[column]
        status = merit.status[column]
        gain = merit.shadow_price[node] - columns.cost[column] - columns.usage_rate[node]
        raises = status != BASIC and (gain if status == AT_LOW else -gain) > merit.tolerance[0]
        if raises and precedes(columns, column, move, columns.node):
            move = column
    return move
