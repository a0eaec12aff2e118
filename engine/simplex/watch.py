"""Which lines the auction must watch.

Most lines never come near their limit. So the auction runs a stretch of pivots against the watched
lines alone, and one vectorised power flow then checks every line at every step of that stretch.
If another line reached its limit, it is watched from then on and the stretch is run again. The
path is exactly the one that watching all lines would give.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import Factor, assign, pass_injections_on, shift_factors, take_angles, touch
from gridclear.engine.grid.lanes import (
    LANES,
    any_outside,
    broadcast,
    in_lanes,
    load,
    new_lanes,
    plus_scaled,
    store,
)
from gridclear.engine.simplex.basis import Rows, append_row

STRETCH = LANES  # pivots
_REACHED_MW = 1e-7
_WATCH_AT = 0.6  # a line that used this much of its room in one stretch is watched before it binds
_FROM_STEP_ON = np.triu(np.ones((STRETCH, STRETCH)))


@bundle
class StepLog(NamedTuple):
    """The trace. Step s moves `column[start[s]:start[s + 1]]` by `change_mw`."""

    used: Ints  # one element
    start: Ints
    column: Ints
    change_mw: Floats
    ended_by: Ints  # a column, or ~row


@bundle
class Watch(NamedTuple):
    node_bus: Ints
    lower: Floats  # by line: the room for change in its flow
    upper: Floats
    # These four are in the order of Factor.line, from near bus to far.
    least_angle: Floats  # the room as an angle, and unbounded once the line is watched
    most_angle: Floats
    angle: Floats  # the change up to the last checked step
    next_angle: Floats
    angles: Floats  # [bus, step of the stretch]
    touched: Ints
    bus_row: Floats
    stretch_change: Floats  # by row: its change over the stretch in which it was added
    by_node: Floats  # the rows' coefficients as [block of rows, node, lane], for the ratio test


def new_step_log(steps: int, entries: int) -> StepLog:
    start = np.empty(steps + 1, np.int64)
    start[0] = 0
    return StepLog(
        np.zeros(1, np.int64),
        start,
        np.empty(entries, np.int64),
        np.empty(entries),
        np.empty(steps, np.int64),
    )


def new_watch(factor: Factor, node_bus: Ints, lower: Floats, upper: Floats, capacity: int) -> Watch:
    buses = len(factor.order) + len(factor.references)
    line, flow_per_angle = factor.line, factor.flow_per_angle
    bounds = (lower[line] + _REACHED_MW) / flow_per_angle, (upper[line] - _REACHED_MW) / flow_per_angle
    least, most = np.where(flow_per_angle > 0, bounds, bounds[::-1])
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
        np.empty(capacity),
        np.empty((in_lanes(capacity), len(node_bus), LANES)),
    )


@subroutine
def check_stretch(factor: Factor, watch: Watch, rows: Rows, steps: StepLog, first: int, node: Ints) -> bool:
    """Whether the steps from `first` kept clear of every unwatched line. If not, watch more."""
    if len(watch.angle) == 0 or first == steps.used[0]:
        return True
    for step in range(first, steps.used[0]):
        for entry in range(steps.start[step], steps.start[step + 1]):
            bus = watch.node_bus[node[steps.column[entry]]]
            touch(watch.angles, watch.touched, bus)
            onward = load(_FROM_STEP_ON, step - first)
            store(watch.angles, bus, plus_scaled(load(watch.angles, bus), steps.change_mw[entry], onward))
    pass_injections_on(factor, watch.angles, watch.touched)

    # Each line is checked as soon as both its angles are known, while they are still in the cache.
    clear, angles, watched = True, watch.angles, rows.used[0]
    for t in range(len(factor.order) - 1, -1, -1):
        if factor.is_dead_end[t] and not watch.touched[factor.order[t]] and _stays_put(factor, watch, t):
            continue
        near = take_angles(factor, angles, watch.touched, t)
        for i in range(factor.line_start[t], factor.line_start[t + 1]):
            far = factor.far_bus[i]
            angle = watch.angle[i]
            watch.next_angle[i] = angle + (angles[factor.order[t], STRETCH - 1] - angles[far, STRETCH - 1])
            change = plus_scaled(near, -1.0, load(angles, far))
            least = watch.least_angle[i] - angle
            most = watch.most_angle[i] - angle
            if any_outside(change, least * _WATCH_AT, most * _WATCH_AT):
                clear &= not any_outside(change, least, most)
                if rows.used[0] < len(rows.line):
                    _watch_line(factor, watch, rows, i)
    if clear:
        for row in range(watched, rows.used[0]):
            rows.activity[row] += watch.stretch_change[row]
        assign(watch.angle, watch.next_angle)
    return clear


@subroutine
def _stays_put(factor: Factor, watch: Watch, t: int) -> bool:
    """The lines to a dead end at which nothing moved. False if one has no room, and must be watched."""
    has_room = True
    for i in range(factor.line_start[t], factor.line_start[t + 1]):
        watch.next_angle[i] = watch.angle[i]
        has_room &= watch.least_angle[i] < watch.angle[i] < watch.most_angle[i]
    return has_room


@subroutine
def _watch_line(factor: Factor, watch: Watch, rows: Rows, i: int) -> None:
    line = factor.line[i]
    row = append_row(
        rows, line, watch.lower[line], watch.upper[line], factor.flow_per_angle[i] * watch.angle[i]
    )
    watch.stretch_change[row] = factor.flow_per_angle[i] * (watch.next_angle[i] - watch.angle[i])
    watch.least_angle[i], watch.most_angle[i] = -np.inf, np.inf
    shift_factors(factor, line, watch.bus_row)
    for node in range(len(watch.node_bus)):
        rows.coefficient[row, node] = watch.bus_row[watch.node_bus[node]]
    file_by_node(watch, rows, row)


@subroutine
def file_by_node(watch: Watch, rows: Rows, row: int) -> None:
    block = watch.by_node[row // LANES]
    for node in range(len(watch.node_bus)):
        if row % LANES == 0:
            store(block, node, broadcast(0.0))
        block[node, row % LANES] = rows.coefficient[row, node]
