"""The remedial kernel of the joint market: every action has a price, and each plan gives a cut.

Theory of operation. A contingency is planned at least cost, with the protected MW out of reach. If there
is no such plan, it is planned again to curtail the fewest of those. That plan always exists, and its cut
says how the awards must change to bring the shortfall to zero.

Limits are eased wherever the grid would break them with no trade at all. That does not depend on the awards,
so a plan's cost stays convex in them.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, kernel, subroutine
from gridclear.engine.grid.factor import Factor, assign
from gridclear.engine.grid.outage import OutageFactors
from gridclear.engine.simplex.actions import OperatingPoints
from gridclear.engine.simplex.basis import INFEASIBLE, OPTIMAL, STALLED, Basis, Rows
from gridclear.engine.simplex.candidates import FEASIBLE_MW, Candidates
from gridclear.engine.simplex.cuts import MONEY, SHORTFALL, CutTable, HeldActions, record_cut
from gridclear.engine.simplex.flows import OVERLOAD_MW, GridState, find_start_flows
from gridclear.engine.simplex.program import RemedialProgram, make_whole, mark_free, start_cheapest
from gridclear.engine.simplex.remedial import (
    ContingencyTable,
    PlanTable,
    insert_use,
    needs_action,
    set_limits,
    strike,
)
from gridclear.engine.simplex.securing import secure_grid
from gridclear.engine.simplex.shortlisting import post_prices

NO_SHORTFALL_MW = 1e-5  # less is the solvers' rounding
_MARGIN_MW = 1e-4  # as far as the auction's balance may be out

# What a contingency is planned for, in the order tried.
_LEAST_COST, _LEAST_SHORTFALL, _WITH_MARGIN, _PAST_ROUNDING, _DONE = 0, 1, 2, 3, 4


@bundle
class PricedTask(NamedTuple):
    contingency: Ints  # those to plan
    share: Floats  # [each of them, class]: of a load, the most that it may curtail. It falls with the class.
    change_mw: Floats
    shortfall_mw: Floats  # filled in: the protected MW that each must curtail. If any, its cut is of those.


@kernel
def price_contingencies(
    factor: Factor,
    outages: ContingencyTable,
    actions: HeldActions,
    point: OperatingPoints,
    task: PricedTask,
    outage: OutageFactors,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    state: GridState,
    plans: PlanTable,
    cuts: CutTable,
) -> int:
    """Fill `plans` and `cuts`, in the order of the task."""
    before, most, screens = point.flow[0], state.most, point.headroom.shape[1] > 0
    if screens:
        post_prices(program, actions.price, point.most[0])
    for index in range(len(task.contingency)):
        contingency, plans.planned[0] = task.contingency[index], index + 1
        share = task.share[index]
        protected = _lowest_protected(share)
        first_protected = actions.class_start[protected]
        lines = outages.line[outages.line_start[contingency] : outages.line_start[contingency + 1]]
        sites = outages.bus[outages.bus_start[contingency] : outages.bus_start[contingency + 1]]
        if not strike(factor, outages, outage, state, lines):
            return STALLED
        eased = set_limits(outages, outage, state, lines, True)
        plans.start[index + 1] = plans.start[index]
        cuts.start[index + 1] = cuts.start[index]
        task.shortfall_mw[index] = 0.0
        acts = needs_action(outages, point, outage, state, contingency, 0)
        if eased:
            find_start_flows(outage, state, before)
        # A lost DC line can overload another, and yet leave its island in balance.
        if not acts and not len(sites):
            plans.unsecurable[index] = eased and _breaks_limits(outages, outage, state.start_flow)
            continue
        aim = _LEAST_COST
        while aim != _DONE:
            _offer_actions(actions, point, task, program, state, index, first_protected, aim)
            start_cheapest(program, basis, rows, most, not screens or aim != _LEAST_COST)
            status = secure_grid(factor, outage, program, basis, rows, candidates, state, sites, before, most)
            if status == INFEASIBLE and aim < _WITH_MARGIN:
                aim += 1
            elif status != OPTIMAL:
                return status
            elif not _LEAST_SHORTFALL <= aim <= _WITH_MARGIN:
                aim = _DONE
            else:
                task.shortfall_mw[index] = _shortfall_mw(program, first_protected)
                aim = _DONE if task.shortfall_mw[index] else _PAST_ROUNDING
        _record_plan(actions, program, basis, rows, state, plans, index, protected)
        plans.unsecurable[index] = eased and _breaks_limits(outages, outage, state.flow)
        if plans.shareable[index] and len(task.contingency) == 1:  # for the caller, to share it out
            make_whole(program, basis, rows, most)
            find_start_flows(outage, state, before)
        level = SHORTFALL if task.shortfall_mw[index] else MONEY
        record_cut(
            factor, outages, actions, outage, program, basis, rows, cuts, index, contingency, share, level
        )
    return OPTIMAL


@subroutine
def _lowest_protected(share: Floats) -> int:
    place = 0
    while place < len(share) and share[place] > 0.0:
        place += 1
    return place


@subroutine
def _offer_actions(
    actions: HeldActions,
    point: OperatingPoints,
    task: PricedTask,
    program: RemedialProgram,
    state: GridState,
    index: int,
    first_protected: int,
    aim: int,
) -> None:
    """Set each action's cost and room."""
    most, contingency = state.most, task.contingency[index]
    assign(most, point.most[0])
    assign(program.price, actions.price)
    for change in actions.change[actions.change_start[contingency] : actions.change_start[contingency + 1]]:
        action = actions.change_action[change]
        most[action] = max(most[action] + task.change_mw[change], 0.0)
    to_excess = actions.class_start[-1] - actions.class_start[0]
    for place in range(task.share.shape[1]):
        share = task.share[index, place]
        if 0.0 < share < 1.0:
            for action in range(actions.class_start[place], actions.class_start[place + 1]):
                most[action + to_excess] = most[action] * (1.0 - share)
                most[action] *= share
    for action in range(len(most)):
        program.level[action] = MONEY
    for action in range(first_protected, len(most)):
        if _LEAST_SHORTFALL <= aim <= _WITH_MARGIN:
            program.level[action], program.price[action] = SHORTFALL, 1.0
        else:
            most[action] = 0.0
    if aim >= _WITH_MARGIN:  # where every MW must go, rounding can leave a little over
        for action in range(len(most)):
            most[action] += _MARGIN_MW * (most[action] > 0.0)
    if aim == _PAST_ROUNDING:
        for action in range(len(most)):
            used_mw = abs(program.value[action])
            most[action] = max(most[action], used_mw + OVERLOAD_MW * (used_mw > 0.0))


@subroutine
def _shortfall_mw(program: RemedialProgram, first_protected: int) -> float:
    total_mw = 0.0
    for action in range(first_protected, len(program.value)):
        total_mw += program.value[action]
    return total_mw if total_mw > NO_SHORTFALL_MW else 0.0


@subroutine
def _breaks_limits(outages: ContingencyTable, outage: OutageFactors, flow: Floats) -> bool:
    count = 0
    for line in range(len(flow)):
        over_mw = np.maximum(flow[line] - outages.limit[line], -flow[line] - outages.reverse_limit[line])
        count += (over_mw > NO_SHORTFALL_MW) & (not outage.out[line])
    return count > 0


@subroutine
def _record_plan(
    actions: HeldActions,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    state: GridState,
    plans: PlanTable,
    index: int,
    protected: int,
) -> None:
    entry, curtails = plans.start[index], False
    for action in state.in_use[: state.in_use_count[0]]:
        used_mw = abs(program.value[action])
        plans.cost[index, 0] += actions.price[action] * used_mw
        if used_mw > FEASIBLE_MW and action < actions.class_start[protected]:
            insert_use(plans, plans.start[index], entry, action, used_mw)
            curtails |= action >= actions.class_start[0]
            entry += 1
    plans.start[index + 1] = entry
    if curtails:
        mark_free(program, basis, rows, state.most)
        for place in range(protected):
            free = 0
            for action in range(actions.class_start[place], actions.class_start[place + 1]):
                free += program.free[action]
            plans.shareable[index] |= free > 1
