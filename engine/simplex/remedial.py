"""The remedial kernel: screen each contingency, and solve the LP of those that need action."""

from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Flags, Floats, Indices, Ints, kernel, subroutine
from engine.grid.factor import Factor, add_scaled, assign, fill
from engine.grid.outage import Outage, flows_after, lose_lines, redistribute, shift_factors_after
from engine.simplex.basis import (
    INFEASIBLE,
    OPTIMAL,
    OUT_OF_ROOM,
    STALLED,
    Basis,
    Rows,
    append_row,
)
from engine.simplex.candidates import FEASIBLE_MW, Candidates
from engine.simplex.dual import Program, mark_free, mend_rows, start_cheapest

# What an action draws on at its bus.
NO_LIMIT, LOAD, GENERATION = 0, 1, 2

# Which plans to try: with contingency bids, without them as unsecurable, or the one then the other.
SECURE, UNSECURABLE, EITHER = 1, 2, 3

_OVERLOAD_MW = 1e-6
_LINES_A_CHECK = 8


class Actions(NamedTuple):
    """Contingency bids by price, then take-back by bus, then curtailment from the lowest class."""

    bids: int
    first_curtailment: int
    draws_on: Ints
    unit: Ints  # or -1


class Points(NamedTuple):
    """The operating points to secure. Each array's first index is the point."""

    flow: Floats
    traded: Floats  # by bus
    offered: Floats  # by action
    most: Floats  # of that, what the bus has room for while no unit is lost
    room: Floats  # [point, what is drawn on, bus]
    sales: Floats  # by site: a unit's sales at one bus


class Events(NamedTuple):
    """The contingencies, and the grid that they strike."""

    line_start: Ints
    line: Ints
    unit: Ints  # or -1
    site_start: Ints
    site_bus: Ints
    limit: Floats
    base_flow: Floats
    base_injection: Floats


class Work(NamedTuple):
    base_shift: Floats  # by line: from new islands' buses absorbing their base imbalance
    start_flow: Floats  # after the lost lines, before the lost unit and any action
    flow: Floats
    lower: Floats
    upper: Floats
    lost: Floats  # by bus
    injection: Floats
    imbalance: Floats  # by absorber: traded power less what was lost
    balance_row: Ints  # by absorber, or -1
    room: Floats
    free_column: Flags
    free_row: Flags
    overloaded: Ints


class Plans(NamedTuple):
    cost: Floats  # [contingency, point], per hour
    unsecurable: Flags  # this and the rest: at the last point
    shareable: Flags  # whether an equally good plan may spread the curtailment otherwise
    start: Ints  # contingency c uses column[start[c]:start[c + 1]]; empty arrays record nothing
    column: Ints
    used_mw: Floats


def new_work(buses: int, lines: int, columns: int, capacity: int) -> Work:
    base_shift, start_flow, flow, lower, upper = np.zeros((5, lines))
    lost, injection, imbalance = np.zeros((3, buses))
    by_bus = lost, injection, imbalance, np.zeros(buses, np.int64), np.zeros((3, buses))
    free = np.zeros(columns, bool), np.zeros(capacity, bool)
    return Work(
        base_shift, start_flow, flow, lower, upper, *by_bus, *free, np.zeros(_LINES_A_CHECK, np.int64)
    )


def new_plans(contingencies: int, points: int, entries: int) -> Plans:
    unsecurable, shareable = np.zeros((2, contingencies), bool)
    recorded = np.zeros(contingencies + 1, np.int64), np.empty(entries, np.int64), np.empty(entries)
    return Plans(np.zeros((contingencies, points)), unsecurable, shareable, *recorded)


@kernel
def plan_contingencies(
    factor: Factor,
    events: Events,
    actions: Actions,
    points: Points,
    outage: Outage,
    program: Program,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    work: Work,
    plans: Plans,
    first: int,
    attempts: int,
) -> int:
    """Fill `plans` for the contingencies from `first` on. No plan depends on one made before it."""
    for index in range(len(plans.cost)):
        event = first + index
        if not lose_lines(
            factor, outage, events.line[events.line_start[event] : events.line_start[event + 1]]
        ):
            return STALLED
        _absorb_base_imbalance(factor, events, outage, work)
        plans.start[index + 1] = plans.start[index]
        for point in range(len(points.flow)):
            if not _needs_action(events, points, outage, work, event, point):
                continue
            status = INFEASIBLE
            for attempt in range(SECURE, UNSECURABLE + 1):
                if status == INFEASIBLE and attempts & attempt:
                    plans.unsecurable[index] = attempt == UNSECURABLE
                    _set_limits(events, outage, work, attempt == UNSECURABLE)
                    _offer_actions(
                        actions, points, program, work, events.unit[event], point, attempt == SECURE
                    )
                    status = _solve(factor, outage, program, basis, rows, candidates, work)
            if status != OPTIMAL:
                return status
            for column in range(actions.bids):
                if program.value[column] != 0.0:
                    plans.cost[index, point] += program.price[column] * abs(program.value[column])
            if len(plans.column):
                _record(actions, program, rows, work, plans, index)
    return OPTIMAL


@subroutine
def _absorb_base_imbalance(factor: Factor, events: Events, outage: Outage, work: Work) -> None:
    fill(work.base_shift, 0.0)
    if outage.split[0]:
        fill(work.injection, 0.0)
        for bus in range(len(work.injection)):
            work.injection[outage.absorber[bus]] -= events.base_injection[bus]
        flows_after(factor, outage, work.injection, work.base_shift)


@subroutine
def _needs_action(events: Events, points: Points, outage: Outage, work: Work, event: int, point: int) -> bool:
    assign(work.start_flow, points.flow[point])
    redistribute(outage, work.start_flow)
    fill(work.lost, 0.0)
    fill(work.imbalance, 0.0)
    for site in range(events.site_start[event], events.site_start[event + 1]):
        work.lost[events.site_bus[site]] = points.sales[point, site]
        work.imbalance[outage.absorber[events.site_bus[site]]] -= points.sales[point, site]
    if outage.split[0]:
        add_scaled(work.start_flow, 1.0, work.base_shift)
        for bus in range(len(work.lost)):
            work.imbalance[outage.absorber[bus]] += points.traded[point, bus]
    faults = 0
    for bus in range(len(work.imbalance)):
        faults += abs(work.imbalance[bus]) > _OVERLOAD_MW
    for line in range(len(work.start_flow)):
        faults += (abs(work.start_flow[line]) > events.limit[line] + _OVERLOAD_MW) & (outage.lost[line] == 0)
    return faults > 0


@subroutine
def _set_limits(events: Events, outage: Outage, work: Work, unsecurable: bool) -> None:
    for line in range(len(work.upper)):
        work.upper[line] = np.inf if outage.lost[line] else events.limit[line]
        work.lower[line] = -work.upper[line]
    if unsecurable:  # then flows need only be no worse than with no trade
        assign(work.flow, events.base_flow)
        redistribute(outage, work.flow)
        for line in range(len(work.flow)):
            untraded = work.flow[line] + work.base_shift[line]
            work.upper[line] = max(work.upper[line], untraded + FEASIBLE_MW)
            work.lower[line] = min(work.lower[line], untraded - FEASIBLE_MW)


@kernel
def bound_actions(
    actions: Actions,
    bus: Indices,
    offered: Floats,
    room: Floats,
    lost: Floats,
    lost_unit: int,
    with_bids: bool,
    most: Floats,
) -> None:
    """Set the `most` that each action can do. Those that draw on one bus's load or generation differ
    only in cost, so the limit on their sum is the same as cutting off their merit order."""
    add_scaled(room[GENERATION], -1.0, lost)
    for column in range(len(most)):
        kind, available = actions.draws_on[column], offered[column]
        if column < actions.bids:
            if not with_bids or (lost_unit >= 0 and actions.unit[column] == lost_unit):
                available = 0.0
        elif column < actions.first_curtailment:
            available -= lost[bus[column]]
        most[column] = max(min(available, room[kind, bus[column]]), 0.0)
        room[kind, bus[column]] -= most[column]


@subroutine
def _offer_actions(
    actions: Actions,
    points: Points,
    program: Program,
    work: Work,
    lost_unit: int,
    point: int,
    with_bids: bool,
) -> None:
    if with_bids and lost_unit < 0:
        assign(program.high, points.most[point])
    else:
        for kind in range(3):
            assign(work.room[kind], points.room[point, kind])
        offered = points.offered[point]
        bound_actions(actions, program.bus, offered, work.room, work.lost, lost_unit, with_bids, program.high)
    for column in range(len(program.bus)):
        sign = -1.0 if actions.draws_on[column] == GENERATION else 1.0
        most = sign * program.high[column]
        program.low[column], program.high[column] = min(most, 0.0), max(most, 0.0)
        program.direction[column] = sign if most != 0.0 else 0.0


@subroutine
def _solve(
    factor: Factor,
    outage: Outage,
    program: Program,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    work: Work,
) -> int:
    """Solve against the rows found wanting so far, check the whole grid, and repeat."""
    disturbed = start_cheapest(program, basis, rows)
    _sum_injections(program, work)
    for bus in range(len(work.balance_row)):
        work.balance_row[bus] = -1
    for bus in range(len(work.imbalance)):
        if abs(work.imbalance[bus]) > FEASIBLE_MW or (disturbed and outage.absorber[bus] == bus):
            if rows.used[0] == len(rows.line):
                return OUT_OF_ROOM
            _watch_balance(outage, rows, work, bus)
    assign(work.flow, work.start_flow)
    while True:
        if rows.used[0]:
            status = mend_rows(program, basis, rows, candidates)
            if status != OPTIMAL:
                return status
            _sum_injections(program, work)
            flows_after(factor, outage, work.injection, work.flow)
            add_scaled(work.flow, 1.0, work.start_flow)
        count = _list_overloads(rows, work)
        if count == 0:
            return OPTIMAL
        for line in work.overloaded[:count]:
            if rows.used[0] + 2 > len(rows.line):
                return OUT_OF_ROOM
            _watch_line(factor, outage, rows, work, line)


@subroutine
def _sum_injections(program: Program, work: Work) -> None:
    fill(work.injection, 0.0)
    add_scaled(work.injection, -1.0, work.lost)
    for column in range(len(program.bus)):
        if program.value[column] != 0.0:
            work.injection[program.bus[column]] += program.value[column]


@subroutine
def _watch_balance(outage: Outage, rows: Rows, work: Work, absorber: int) -> None:
    row = append_row(rows, -1, 0.0, 0.0, 0.0)
    work.balance_row[absorber] = row
    coefficient, activity = rows.coefficient[row], work.imbalance[absorber]
    for bus in range(len(coefficient)):
        coefficient[bus] = outage.absorber[bus] == absorber
        if work.injection[bus] + work.lost[bus] != 0.0:
            activity += coefficient[bus] * (work.injection[bus] + work.lost[bus])
    rows.activity[row] = activity


@subroutine
def _watch_line(factor: Factor, outage: Outage, rows: Rows, work: Work, line: int) -> None:
    absorber = outage.absorber[factor.from_bus[line]]
    if work.balance_row[absorber] < 0:
        _watch_balance(outage, rows, work, absorber)
    row = rows.coefficient[append_row(rows, line, work.lower[line], work.upper[line], work.flow[line])]
    shift_factors_after(factor, outage, line, row)
    if outage.split[0]:  # the other islands are balanced, and have no effect
        inside = rows.coefficient[work.balance_row[absorber]]
        for bus in range(len(row)):
            row[bus] *= inside[bus]


@subroutine
def _list_overloads(rows: Rows, work: Work) -> int:
    """The worst few overloads among the lines not yet watched."""
    count, least_mw = 0, _OVERLOAD_MW
    for line in range(len(work.flow)):
        if _excess_mw(work, line) <= least_mw or _is_watched(rows, line):
            continue
        count = min(count + 1, len(work.overloaded))
        place = count - 1
        while place > 0 and _excess_mw(work, work.overloaded[place - 1]) < _excess_mw(work, line):
            work.overloaded[place] = work.overloaded[place - 1]
            place -= 1
        work.overloaded[place] = line
        if count == len(work.overloaded):
            least_mw = _excess_mw(work, work.overloaded[count - 1])
    return count


@subroutine
def _excess_mw(work: Work, line: int) -> float:
    return float(max(work.flow[line] - work.upper[line], work.lower[line] - work.flow[line]))


@subroutine
def _is_watched(rows: Rows, line: int) -> bool:
    found = False
    for row in range(rows.used[0]):
        found |= rows.line[row] == line
    return found


@subroutine
def _record(actions: Actions, program: Program, rows: Rows, work: Work, plans: Plans, index: int) -> None:
    entry, curtails = plans.start[index], False
    for column in range(len(program.bus)):
        if abs(program.value[column]) > FEASIBLE_MW:
            plans.column[entry], plans.used_mw[entry] = column, abs(program.value[column])
            curtails |= column >= actions.first_curtailment
            entry += 1
    plans.start[index + 1] = entry
    if curtails:
        mark_free(program, rows, work.free_column, work.free_row)
        previous_level = -1
        for column in range(actions.first_curtailment, len(program.bus)):
            if work.free_column[column]:
                plans.shareable[index] |= program.level[column] == previous_level
                previous_level = program.level[column]
