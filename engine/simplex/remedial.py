"""The remedial kernel: screen each contingency, and solve the LP of those that need action.

Theory of operation. For one contingency at a time, `OutageFactors` holds the damaged grid, and `GridState`
its flows, limits and each island's shortfall at one operating point. Most contingencies overload nothing
and strand no power, and end there. The rest go to `securing`, which drives the dual simplex.

A plan always exists: to take back every sale and curtail every purchase leaves the grid as it was with no
trade. If even that overloads a line, the contingency is unsecurable, and its limits are eased to that flow.

Nothing passes from one contingency to the next, so no result depends on how threads share them out.
Kernels never allocate: one that runs out of rows says so, and the caller starts it again with more.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Ints, kernel, subroutine
from gridclear.engine.grid.factor import Factor, add_scaled, assign, fill
from gridclear.engine.grid.outage import OutageFactors, flows_after, lose_lines, redistribute
from gridclear.engine.simplex.actions import OperatingPoints, RemedialActions, bound_actions
from gridclear.engine.simplex.basis import INFEASIBLE, OPTIMAL, STALLED, Basis, Rows
from gridclear.engine.simplex.candidates import FEASIBLE_MW, Candidates
from gridclear.engine.simplex.flows import OVERLOAD_MW, GridState, find_start_flows, starts_overloaded
from gridclear.engine.simplex.headroom import find_sway
from gridclear.engine.simplex.program import RemedialProgram, make_whole, mark_free, start_cheapest
from gridclear.engine.simplex.residue import is_misled
from gridclear.engine.simplex.securing import secure_grid
from gridclear.engine.simplex.shortlisting import post_prices

# Which plans to try: with contingency bids, without them as unsecurable, or the one then the other.
SECURE, UNSECURABLE, EITHER = 1, 2, 3
_IDLE_MW = 1e-12  # so that an idle unit, lost alone, is still its owner's own outage


@bundle
class ContingencyTable(NamedTuple):
    """The contingencies, and the grid that they strike. To a kernel, all that fails at once is one.

    Contingency c loses `line[line_start[c] : line_start[c + 1]]`, and so on. No list names anything twice.
    """

    line_start: Ints
    line: Ints
    unit_start: Ints
    unit: Ints
    site_start: Ints
    site: Ints  # a site is a unit's sales at one bus
    bus_start: Ints
    bus: Ints  # of those sites
    site_bus: Ints  # these three by site
    site_holding: Ints  # that loses the site's sales
    site_owner: Ints  # whose own contingency bids then cost nobody else anything; or -1
    limit: Floats
    reverse_limit: Floats
    base_flow: Floats
    base_injection: Floats


@bundle
class PlanTable(NamedTuple):
    cost: Floats  # [contingency, point], per hour, less what a failed unit's owner bears itself
    unsecurable: Flags  # this and the rest: at the last point
    shareable: Flags  # whether an equally good plan may spread the curtailment otherwise
    start: Ints  # contingency c uses column[start[c]:start[c + 1]]; empty arrays record nothing
    column: Ints
    used_mw: Floats
    planned: Ints  # one element: how many are filled in


def new_plans(contingencies: int, points: int, entries: int) -> PlanTable:
    unsecurable, shareable = np.zeros((2, contingencies), bool)
    recorded = np.zeros(contingencies + 1, np.int64), np.empty(entries, np.int64), np.empty(entries)
    return PlanTable(
        np.zeros((contingencies, points)), unsecurable, shareable, *recorded, np.zeros(1, np.int64)
    )


@kernel
def plan_contingencies(
    factor: Factor,
    outages: ContingencyTable,
    actions: RemedialActions,
    points: OperatingPoints,
    outage: OutageFactors,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    state: GridState,
    plans: PlanTable,
    chosen: Ints,
    attempts: int,
    share_until: int,
) -> int:
    """Fill `plans` for the chosen contingencies. Each point starts from the last one's plan.

    It stops early at a shareable plan of a contingency before `share_until`. Then, as when there is no plan,
    the whole LP is left for the caller to read.
    """
    whole = points.headroom.shape[1] == 0
    if not whole:
        post_prices(program, program.price, points.offered[0])
    for index in range(len(plans.cost)):
        contingency, plans.planned[0] = chosen[index], index + 1
        lines = outages.line[outages.line_start[contingency] : outages.line_start[contingency + 1]]
        sites = outages.bus[outages.bus_start[contingency] : outages.bus_start[contingency + 1]]
        loses_units = outages.unit_start[contingency] < outages.unit_start[contingency + 1]
        if not strike(factor, outages, outage, state, lines):
            return STALLED
        set_limits(outages, outage, state, lines, False)
        plans.start[index + 1] = plans.start[index]
        warm = False
        for point in range(len(points.flow)):
            if not needs_action(outages, points, outage, state, contingency, point):
                continue
            status, before, most = INFEASIBLE, points.flow[point], points.most[point]
            for attempt in range(SECURE, UNSECURABLE + 1):
                if status != INFEASIBLE or not attempts & attempt:
                    continue
                plans.unsecurable[index] = unsecurable = attempt == UNSECURABLE
                if unsecurable:
                    set_limits(outages, outage, state, lines, unsecurable)
                    find_start_flows(outage, state, before)
                if unsecurable or loses_units:
                    _bound_actions(
                        outages, actions, points, program, state, contingency, point, not unsecurable
                    )
                    most = state.most
                for cold in range(unsecurable or not warm, 2):
                    if cold:
                        start_cheapest(program, basis, rows, most, whole)
                    status = secure_grid(
                        factor, outage, program, basis, rows, candidates, state, sites, before, most
                    )
                    if cold or status != OPTIMAL or not is_misled(program, basis, rows):
                        break
                warm = not unsecurable
            if status == OPTIMAL:
                plans.cost[index, point] = _charge(
                    outages, actions, points, program, state, contingency, point
                )
                _record(actions, program, basis, rows, state, most, plans, index)
            if status != OPTIMAL or (plans.shareable[index] and contingency < share_until):
                make_whole(program, basis, rows, most)
                find_start_flows(outage, state, before)
                return status
            if not warm and point + 1 < len(points.flow):
                set_limits(outages, outage, state, lines, warm)
    return OPTIMAL


@subroutine
def strike(
    factor: Factor, outages: ContingencyTable, outage: OutageFactors, state: GridState, lines: Ints
) -> bool:
    """Lose these lines. Each new island's absorber takes up its base imbalance. False if there is no flow."""
    if not lose_lines(factor, outage, lines):
        return False
    fill(state.lost, 0.0)
    fill(state.imbalance, 0.0)
    if outage.ties[0]:
        fill(state.injection, 0.0)
        for bus in range(len(state.injection)):
            state.injection[outage.absorber[bus]] -= outages.base_injection[bus]
        flows_after(factor, outage, state.injection, state.base_shift)
    headroom = state.headroom
    if len(headroom.left):
        for i in range(outage.removed_count[0]):
            find_sway(headroom, outage.outage_factor[i], headroom.outage_sway[i])
        if outage.ties[0]:
            find_sway(headroom, state.base_shift, headroom.base_sway)
    return True


@subroutine
def needs_action(
    outages: ContingencyTable,
    points: OperatingPoints,
    outage: OutageFactors,
    state: GridState,
    contingency: int,
    point: int,
) -> bool:
    overloaded = starts_overloaded(outage, state, points.flow[point], points.headroom[point])
    sites = outages.site[outages.site_start[contingency] : outages.site_start[contingency + 1]]
    if outage.ties[0] or len(sites):
        fill(state.imbalance, 0.0)
        for site in sites:
            state.lost[outages.site_bus[site]] = 0.0
        for site in sites:
            state.lost[outages.site_bus[site]] += points.sales[point, site]
            state.imbalance[outage.absorber[outages.site_bus[site]]] -= points.sales[point, site]
        for bus in range(len(state.imbalance)):
            if (
                outage.absorber[bus] != outage.intact_absorber[bus]
            ):  # what one side lost, the other is left with
                state.imbalance[outage.absorber[bus]] += points.traded[point, bus]
                state.imbalance[outage.intact_absorber[bus]] -= points.traded[point, bus]
        for imbalance in state.imbalance:
            if abs(imbalance) > OVERLOAD_MW:
                return True
    return overloaded


@subroutine
def set_limits(
    outages: ContingencyTable, outage: OutageFactors, state: GridState, lost: Ints, unsecurable: bool
) -> bool:
    """True if any had to be eased."""
    for line in range(len(state.upper)):
        state.lower[line] = -outages.reverse_limit[line]
        state.upper[line] = outages.limit[line]
    for line in lost:
        state.lower[line], state.upper[line] = -np.inf, np.inf
    eased = 0
    if unsecurable:  # then flows need only be no worse than with no trade
        untraded, lower, upper = state.flow, state.lower, state.upper
        assign(untraded, outages.base_flow)
        redistribute(outage, untraded)
        if outage.ties[0]:
            add_scaled(untraded, 1.0, state.base_shift)
        for line in range(len(untraded)):
            eased += (untraded[line] + FEASIBLE_MW > upper[line]) | (
                untraded[line] - FEASIBLE_MW < lower[line]
            )
        for line in range(len(untraded) if eased else 0):
            upper[line] = max(upper[line], untraded[line] + FEASIBLE_MW)
            lower[line] = min(lower[line], untraded[line] - FEASIBLE_MW)
    return eased > 0


@subroutine
def _bound_actions(
    outages: ContingencyTable,
    actions: RemedialActions,
    points: OperatingPoints,
    program: RemedialProgram,
    state: GridState,
    contingency: int,
    point: int,
    with_bids: bool,
) -> None:
    lost_units = outages.unit[outages.unit_start[contingency] : outages.unit_start[contingency + 1]]
    for kind in range(len(state.room)):
        assign(state.room[kind], points.room[point, kind])
    assign(state.held, points.held[point])
    for site in outages.site[outages.site_start[contingency] : outages.site_start[contingency + 1]]:
        state.held[outages.site_holding[site]] -= points.sales[point, site]
    offered, most = points.offered[point], state.most
    for unit in lost_units:
        state.stopped[unit] = True
    bound_actions(
        actions, program.bus, offered, state.room, state.held, state.lost, state.stopped, with_bids, most
    )
    for unit in lost_units:
        state.stopped[unit] = False


@subroutine
def _paid_share(outages: ContingencyTable, sales: Floats, contingency: int, owner: int) -> float:
    """Of a bidder's reserve: none for the loss of its own unit, and pro rata where others' are lost too."""
    no_lines = outages.line_start[contingency] == outages.line_start[contingency + 1]
    others_mw, total_mw = 0.0, 0.0
    for site in outages.site[outages.site_start[contingency] : outages.site_start[contingency + 1]]:
        lost_mw = sales[site] + _IDLE_MW * no_lines
        others_mw += lost_mw * (outages.site_owner[site] != owner)
        total_mw += lost_mw
    return others_mw / total_mw if total_mw > 0.0 else 1.0


@kernel
def find_paid_shares(
    outages: ContingencyTable, sales: Floats, contingency: Ints, owner: Ints, share: Floats
) -> None:
    for use in range(len(share)):
        share[use] = _paid_share(outages, sales, contingency[use], owner[use])


@subroutine
def _charge(
    outages: ContingencyTable,
    actions: RemedialActions,
    points: OperatingPoints,
    program: RemedialProgram,
    state: GridState,
    contingency: int,
    point: int,
) -> float:
    cost = 0.0
    for column in state.in_use[: state.in_use_count[0]]:
        if column < actions.bids:
            share = _paid_share(outages, points.sales[point], contingency, actions.owner[column])
            cost += program.price[column] * abs(program.value[column]) * share
    return cost


@subroutine
def _record(
    actions: RemedialActions,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    state: GridState,
    most: Floats,
    plans: PlanTable,
    index: int,
) -> None:
    entry, curtails = plans.start[index], False
    for column in state.in_use[: state.in_use_count[0]]:
        used_mw = abs(program.value[column])
        if len(plans.column) and used_mw > FEASIBLE_MW:
            insert_use(plans, plans.start[index], entry, column, used_mw)
            curtails |= column >= actions.first_curtailment
            entry += 1
    plans.start[index + 1] = entry
    if curtails:
        mark_free(program, basis, rows, most)
        previous_level = -1
        for column in range(actions.first_curtailment, len(program.bus)):
            if program.free[column]:
                plans.shareable[index] |= program.level[column] == previous_level
                previous_level = program.level[column]


@subroutine
def insert_use(plans: PlanTable, first: int, end: int, column: int, used_mw: float) -> None:
    """Among the entries from `first` to `end`, which stay in the order of the columns."""
    while end > first and plans.column[end - 1] > column:
        plans.column[end], plans.used_mw[end] = plans.column[end - 1], plans.used_mw[end - 1]
        end -= 1
    plans.column[end], plans.used_mw[end] = column, used_mw
