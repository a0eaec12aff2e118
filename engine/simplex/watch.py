"""Which lines the auction must watch.

Most lines never come near their limit. So the auction runs a stretch of pivots against the watched
lines alone, and one vectorised power flow then checks every line at every step of that stretch.
If another line reached its limit, it is watched from then on and the stretch is run again. The
path is exactly the one that watching all lines would give.
"""

from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Floats, Ints, subroutine
from engine.grid.factor import Factor, assign, shift_factors, solve_many_angles, touch
from engine.simplex.basis import Rows, append_row

STRETCH = 32  # pivots
_REACHED_MW = 1e-7


class Steps(NamedTuple):
    """The trace. Step s moves `column[start[s]:start[s + 1]]` by `change_mw`."""

    used: Ints  # one element
    start: Ints
    column: Ints
    change_mw: Floats
    ended_by: Ints  # a column, or ~row


class Watch(NamedTuple):
    node_bus: Ints
    lower: Floats  # by line: the room for change in its flow
    upper: Floats
    unwatched: Ints  # the limited lines that have no row; -1 once they do
    flow: Floats  # by line: the change up to the last checked step
    next_flow: Floats
    angles: Floats  # [bus, step of the stretch]
    touched: Ints
    bus_row: Floats
    by_node: Floats  # the rows' coefficients as [node, row], for the ratio test


def new_steps(steps: int, entries: int) -> Steps:
    start = np.empty(steps + 1, np.int64)
    start[0] = 0
    return Steps(
        np.zeros(1, np.int64),
        start,
        np.empty(entries, np.int64),
        np.empty(entries),
        np.empty(steps, np.int64),
    )


def new_watch(buses: int, node_bus: Ints, lower: Floats, upper: Floats, capacity: int) -> Watch:
    flow, next_flow = np.zeros((2, len(lower)))
    return Watch(
        node_bus,
        lower,
        upper,
        np.flatnonzero(np.isfinite(upper)),
        flow,
        next_flow,
        np.empty((buses, STRETCH)),
        np.zeros(buses, np.int64),
        np.empty(buses),
        np.empty((len(node_bus), capacity)),
    )


@subroutine
def check_stretch(factor: Factor, watch: Watch, rows: Rows, steps: Steps, first: int, node: Ints) -> bool:
    """Whether the steps from `first` kept clear of every unwatched line. If not, watch more."""
    if len(watch.unwatched) == 0 or first == steps.used[0]:
        return True
    for step in range(first, steps.used[0]):
        for entry in range(steps.start[step], steps.start[step + 1]):
            bus = watch.node_bus[node[steps.column[entry]]]
            touch(watch.angles, watch.touched, bus)
            watch.angles[bus, step - first] += steps.change_mw[entry]
    for bus in range(len(watch.touched)):
        if watch.touched[bus]:
            for s in range(1, STRETCH):
                watch.angles[bus, s] += watch.angles[bus, s - 1]
    solve_many_angles(factor, watch.angles, watch.touched)

    clear = True
    for index in range(len(watch.unwatched)):
        line = watch.unwatched[index]
        if line >= 0 and _reaches_limit(factor, watch, line):
            clear = False
            if rows.used[0] < len(rows.line):
                _watch_line(factor, watch, rows, line)
                watch.unwatched[index] = -1
    if clear:
        assign(watch.flow, watch.next_flow)
    return clear


@subroutine
def _reaches_limit(factor: Factor, watch: Watch, line: int) -> bool:
    sending, receiving = watch.angles[factor.from_bus[line]], watch.angles[factor.to_bus[line]]
    susceptance, flow = factor.susceptance[line], watch.flow[line]
    low, high = watch.lower[line] - flow + _REACHED_MW, watch.upper[line] - flow - _REACHED_MW
    reached = 0
    for s in range(len(sending)):
        change = susceptance * (sending[s] - receiving[s])
        reached += (change < low) | (change > high)
    watch.next_flow[line] = flow + susceptance * (sending[STRETCH - 1] - receiving[STRETCH - 1])
    return reached > 0


@subroutine
def _watch_line(factor: Factor, watch: Watch, rows: Rows, line: int) -> None:
    row = append_row(rows, line, watch.lower[line], watch.upper[line], watch.flow[line])
    shift_factors(factor, line, watch.bus_row)
    for node in range(len(watch.node_bus)):
        rows.coefficient[row, node] = watch.by_node[node, row] = watch.bus_row[watch.node_bus[node]]
