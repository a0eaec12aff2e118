"""The remedial kernel: screen each contingency, and solve the LP of those that need action."""

from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Flags, Floats, Ints, kernel, subroutine
from engine.grid.factor import Factor, add_scaled, assign, fill
from engine.grid.outage import Outage, flows_after, lose_lines, redistribute
from engine.simplex.actions import Actions, Points, bound_actions
from engine.simplex.basis import INFEASIBLE, OPTIMAL, STALLED, Basis, Rows
from engine.simplex.candidates import FEASIBLE_MW, Candidates
from engine.simplex.dual import Program, mark_free, set_room, start_cheapest
from engine.simplex.securing import OVERLOAD_MW, Work, count_overloads, secure_grid

# Which plans to try: with contingency bids, without them as unsecurable, or the one then the other.
SECURE, UNSECURABLE, EITHER = 1, 2, 3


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


class Plans(NamedTuple):
    cost: Floats  # [contingency, point], per hour
    unsecurable: Flags  # this and the rest: at the last point
    shareable: Flags  # whether an equally good plan may spread the curtailment otherwise
    start: Ints  # contingency c uses column[start[c]:start[c + 1]]; empty arrays record nothing
    column: Ints
    used_mw: Floats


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
    """Fill `plans` for the contingencies from `first` on.

    Each point starts from the plan of the one before it. Nothing passes from one contingency to
    the next, so the results do not depend on how they are shared among threads.
    """
    for index in range(len(plans.cost)):
        event = first + index
        lines = events.line[events.line_start[event] : events.line_start[event + 1]]
        sites = events.site_bus[events.site_start[event] : events.site_start[event + 1]]
        if not lose_lines(factor, outage, lines):
            return STALLED
        _absorb_base_imbalance(factor, events, outage, work)
        _set_limits(events, outage, work, lines, False)
        plans.start[index + 1] = plans.start[index]
        warm = False
        for point in range(len(points.flow)):
            if not _needs_action(events, points, outage, work, event, point):
                continue
            status = INFEASIBLE
            for attempt in range(SECURE, UNSECURABLE + 1):
                if status != INFEASIBLE or not attempts & attempt:
                    continue
                plans.unsecurable[index] = unsecurable = attempt == UNSECURABLE
                if unsecurable:
                    _set_limits(events, outage, work, lines, unsecurable)
                if unsecurable or not warm:
                    start_cheapest(program, basis, rows)
                _offer_actions(actions, points, program, work, events.unit[event], point, not unsecurable)
                status = secure_grid(factor, outage, program, basis, rows, candidates, work, sites)
                warm = not unsecurable
            if status != OPTIMAL:
                return status
            _record(actions, program, rows, work, plans, index, point)
            if not warm and point + 1 < len(points.flow):
                _set_limits(events, outage, work, lines, warm)
    return OPTIMAL


@subroutine
def _absorb_base_imbalance(factor: Factor, events: Events, outage: Outage, work: Work) -> None:
    for by_element in (work.base_shift, work.lost, work.imbalance):
        fill(by_element, 0.0)
    if outage.ties[0]:
        fill(work.injection, 0.0)
        for bus in range(len(work.injection)):
            work.injection[outage.absorber[bus]] -= events.base_injection[bus]
        flows_after(factor, outage, work.injection, work.base_shift)


@subroutine
def _needs_action(events: Events, points: Points, outage: Outage, work: Work, event: int, point: int) -> bool:
    assign(work.start_flow, points.flow[point])
    redistribute(outage, work.start_flow)
    sites = range(events.site_start[event], events.site_start[event + 1])
    if outage.ties[0] or len(sites):
        add_scaled(work.start_flow, 1.0, work.base_shift)
        fill(work.imbalance, 0.0)
        for site in sites:
            work.lost[events.site_bus[site]] = points.sales[point, site]
            work.imbalance[outage.absorber[events.site_bus[site]]] -= points.sales[point, site]
        for bus in range(len(work.imbalance)):
            if (
                outage.absorber[bus] != outage.intact_absorber[bus]
            ):  # what one side lost, the other is left with
                work.imbalance[outage.absorber[bus]] += points.traded[point, bus]
                work.imbalance[outage.intact_absorber[bus]] -= points.traded[point, bus]
        for imbalance in work.imbalance:
            if abs(imbalance) > OVERLOAD_MW:
                return True
    return count_overloads(work.start_flow, work.lower, work.upper) > 0


@subroutine
def _set_limits(events: Events, outage: Outage, work: Work, lost: Ints, unsecurable: bool) -> None:
    for line in range(len(work.upper)):
        work.lower[line], work.upper[line] = -events.limit[line], events.limit[line]
    for line in lost:
        work.lower[line], work.upper[line] = -np.inf, np.inf
    if unsecurable:  # then flows need only be no worse than with no trade
        assign(work.flow, events.base_flow)
        redistribute(outage, work.flow)
        for line in range(len(work.flow)):
            untraded = work.flow[line] + work.base_shift[line]
            work.upper[line] = max(work.upper[line], untraded + FEASIBLE_MW)
            work.lower[line] = min(work.lower[line], untraded - FEASIBLE_MW)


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
        set_room(program, points.most[point])
        return
    for kind in range(3):
        assign(work.room[kind], points.room[point, kind])
    offered, most = points.offered[point], work.in_use_mw  # which is free until the LP is solved
    bound_actions(actions, program.bus, offered, work.room, work.lost, lost_unit, with_bids, most)
    set_room(program, most)


@subroutine
def _record(
    actions: Actions, program: Program, rows: Rows, work: Work, plans: Plans, index: int, point: int
) -> None:
    entry, curtails = plans.start[index], False
    for column in work.in_use[: work.in_use_count[0]]:
        used_mw = abs(program.value[column])
        if column < actions.bids:
            plans.cost[index, point] += program.price[column] * used_mw
        if len(plans.column) and used_mw > FEASIBLE_MW:
            plans.column[entry], plans.used_mw[entry] = column, used_mw
            curtails |= column >= actions.first_curtailment
            entry += 1
    plans.start[index + 1] = entry
    if curtails:
        mark_free(program, rows)
        previous_level = -1
        for column in range(actions.first_curtailment, len(program.bus)):
            if program.free[column]:
                plans.shareable[index] |= program.level[column] == previous_level
                previous_level = program.level[column]
