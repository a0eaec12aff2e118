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
from engine.grid.lanes import LANES, any_outside, load, new_lanes, plus_scaled
from engine.simplex.basis import Rows, append_row

STRETCH = LANES  # pivots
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
    least_angle: Floats  # that room as an angle across the line, and unbounded once it is watched
    most_angle: Floats
    angle: Floats  # the change up to the last checked step
    next_angle: Floats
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


def new_watch(factor: Factor, node_bus: Ints, lower: Floats, upper: Floats, capacity: int) -> Watch:
    buses = len(factor.order) + len(factor.references)
    bounds = (lower + _REACHED_MW) / factor.susceptance, (upper - _REACHED_MW) / factor.susceptance
    least, most = np.where(factor.susceptance > 0, bounds, bounds[::-1])
    angle, next_angle = np.zeros((2, len(lower)))
    return Watch(
        node_bus,
        lower,
        upper,
        least,
        most,
        angle,
        next_angle,
        new_lanes(buses),
        np.zeros(buses, np.int64),
        np.empty(buses),
        np.empty((len(node_bus), capacity)),
    )


@subroutine
def check_stretch(factor: Factor, watch: Watch, rows: Rows, steps: Steps, first: int, node: Ints) -> bool:
    """Whether the steps from `first` kept clear of every unwatched line. If not, watch more."""
    if len(watch.angle) == 0 or first == steps.used[0]:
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

    clear, angles = True, watch.angles
    for line in range(len(watch.angle)):
        sending, receiving, angle = factor.from_bus[line], factor.to_bus[line], watch.angle[line]
        watch.next_angle[line] = angle + (angles[sending, STRETCH - 1] - angles[receiving, STRETCH - 1])
        change = plus_scaled(load(angles, sending), -1.0, load(angles, receiving))
        if any_outside(change, watch.least_angle[line] - angle, watch.most_angle[line] - angle):
            clear = False
            if rows.used[0] < len(rows.line):
                _watch_line(factor, watch, rows, line)
    if clear:
        assign(watch.angle, watch.next_angle)
    return clear


@subroutine
def _watch_line(factor: Factor, watch: Watch, rows: Rows, line: int) -> None:
    row = append_row(
        rows, line, watch.lower[line], watch.upper[line], factor.susceptance[line] * watch.angle[line]
    )
    watch.least_angle[line], watch.most_angle[line] = -np.inf, np.inf
    shift_factors(factor, line, watch.bus_row)
    for node in range(len(watch.node_bus)):
        rows.coefficient[row, node] = watch.by_node[node, row] = watch.bus_row[watch.node_bus[node]]
