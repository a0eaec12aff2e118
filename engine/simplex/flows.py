"""The flows after one contingency, and the lines that a plan leaves overloaded.

An action stands at a node. The nodes are the buses, and then one for each DC line, where one MW is a
withdrawal at one end and an injection at the other.

On a large grid the state is screened: flows are worked out only where `headroom` cannot rule an overload out.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Ints, subroutine
from gridclear.engine.grid.factor import Factor, add_scaled, assign, fill
from gridclear.engine.grid.network import DcLines, Network
from gridclear.engine.grid.outage import OutageFactors, cache_row, flows_after, redistribute
from gridclear.engine.simplex.basis import Rows
from gridclear.engine.simplex.headroom import BLOCK, Headroom, add_sway, learn_bus_sway, new_headroom

OVERLOAD_MW = 1e-6
_LINES_A_CHECK = 8
_MOST_INJECTIONS = 48  # beyond either of these, a power flow is quicker than the screen
_MOST_SUSPECTS = 96
_STRIDE = 64


@bundle
class GridState(NamedTuple):
    base_shift: Floats  # by line: from new islands' buses absorbing their base imbalance
    start_flow: Floats  # after the lost lines, before the lost unit and any action
    flow: Floats
    lower: Floats
    upper: Floats
    lost: Floats  # by bus
    injection: Floats
    imbalance: Floats  # by absorber: traded power less what was lost
    room: Floats
    held: Floats
    stopped: Flags  # by unit, and one more
    overloaded: Ints
    is_screened: Flags  # one element, as is `in_use_count`
    in_use_count: Ints
    in_use: Ints  # the columns that are not at zero
    in_use_mw: Floats
    most: Floats  # by column, where the contingency changes it
    injected_bus: Ints  # what was lost and what is in use, which can name a bus twice
    injected_mw: Floats
    dc: DcLines
    headroom: Headroom


def new_grid_state(
    network: Network, columns: int, holdings: int, units: int, most_lines: int, screens: bool
) -> GridState:
    base_shift, start_flow, flow, lower, upper = np.zeros((5, network.lines))
    lost, injection, imbalance = np.zeros((3, network.buses))
    injections = network.buses + 2 * columns
    return GridState(
        base_shift,
        start_flow,
        flow,
        lower,
        upper,
        lost,
        injection,
        imbalance,
        room=np.zeros((6, network.buses)),
        held=np.zeros(holdings),
        stopped=np.zeros(units + 1, bool),
        overloaded=np.zeros(_LINES_A_CHECK, np.int64),
        is_screened=np.zeros(1, bool),
        in_use_count=np.zeros(1, np.int64),
        in_use=np.zeros(columns, np.int64),
        in_use_mw=np.zeros(columns),
        most=np.zeros(columns),
        injected_bus=np.zeros(injections, np.int64),
        injected_mw=np.zeros(injections),
        dc=network.dc,
        headroom=new_headroom(network, most_lines, screens),
    )


@subroutine
def find_start_flows(outage: OutageFactors, state: GridState, before: Floats) -> None:
    """Of every line, which ends the screening at this point."""
    state.is_screened[0] = False
    assign(state.start_flow, before)
    redistribute(outage, state.start_flow)
    if outage.ties[0]:
        add_scaled(state.start_flow, 1.0, state.base_shift)


@subroutine
def starts_overloaded(outage: OutageFactors, state: GridState, before: Floats, spare: Floats) -> bool:
    """Move to the point with these flows before the failure, and this headroom if it is to be screened."""
    if not len(spare):
        find_start_flows(outage, state, before)
        return _count_overloads(state.start_flow, state.lower, state.upper) > 0
    headroom, state.is_screened[0] = state.headroom, True
    assign(headroom.left, spare)
    for i in range(outage.removed_count[0]):
        headroom.carried_mw[i] = before[outage.removed[i]]
        _pass_on(outage, headroom.carried_mw, i)
        add_sway(headroom.left, -abs(headroom.carried_mw[i]), headroom.outage_sway[i])
    if outage.ties[0]:
        add_sway(headroom.left, -1.0, headroom.base_sway)
    for block in range(len(spare)):
        headroom.is_exact[block] = False
    for block in range(len(spare)):
        if headroom.left[block] < 0.0 and _work_out(outage, state, before, block):
            return True
    return False


@subroutine
def _pass_on(outage: OutageFactors, by_removed: Floats, i: int) -> None:
    """Each removed line carries its share of those removed before it."""
    for earlier in range(i):
        by_removed[i] += by_removed[earlier] * outage.outage_factor[earlier, outage.removed[i]]


@subroutine
def _work_out(outage: OutageFactors, state: GridState, before: Floats, block: int) -> bool:
    """A block's start flows and its true headroom. True if a line starts overloaded."""
    headroom, first = state.headroom, block * BLOCK
    end = min(first + BLOCK, len(before))
    flow = state.start_flow[first:end]
    assign(flow, before[first:end])
    for i in range(outage.removed_count[0]):
        add_scaled(flow, headroom.carried_mw[i], outage.outage_factor[i, first:end])
    if outage.ties[0]:
        add_scaled(flow, 1.0, state.base_shift[first:end])
    left, overloads = np.inf, False
    for line in range(np.uint32(first), np.uint32(end)):
        excess_mw = _excess_mw(state, state.start_flow, line)
        left, overloads = min(left, -excess_mw * headroom.per_mw[line]), overloads | (excess_mw > OVERLOAD_MW)
    headroom.left[block], headroom.is_exact[block] = left, True
    return overloads


@subroutine
def start_flow_of(outage: OutageFactors, state: GridState, before: Floats, line: int) -> float:
    if state.is_screened[0] and not state.headroom.is_exact[line // BLOCK]:
        _work_out(outage, state, before, line // BLOCK)
    return float(state.start_flow[line])


@subroutine
def list_overloads(
    factor: Factor, outage: OutageFactors, rows: Rows, state: GridState, before: Floats, injections: int
) -> int:
    """The worst few overloads among the lines not yet watched, with the first so many injections."""
    if state.is_screened[0] and injections <= _MOST_INJECTIONS:
        suspects = _list_suspects(factor, outage, rows, state, before, injections)
        if suspects <= _MOST_SUSPECTS:
            count = 0
            for line in state.headroom.suspect[:suspects]:
                state.flow[line] = state.start_flow[line] + _intact_change(
                    factor, outage, state, injections, line
                )
                for i in range(outage.removed_count[0]):
                    state.flow[line] += state.headroom.moved_mw[i] * outage.outage_factor[i, line]
                count = _note_overload(rows, state, line, count)
            return count
    if state.is_screened[0]:
        find_start_flows(outage, state, before)
    _find_flows(factor, outage, state, injections)
    count = 0
    for first in range(0, len(state.flow), _STRIDE):
        end = min(first + _STRIDE, len(state.flow))
        if _count_overloads(state.flow[first:end], state.lower[first:end], state.upper[first:end]):
            for line in range(first, end):
                count = _note_overload(rows, state, line, count)
    return count


@subroutine
def _list_suspects(
    factor: Factor, outage: OutageFactors, rows: Rows, state: GridState, before: Floats, injections: int
) -> int:
    headroom, count = state.headroom, 0
    fill(headroom.at_stake, 0.0)
    for i in range(injections):
        learn_bus_sway(factor, outage, headroom, state.injected_bus[i])
        add_sway(headroom.at_stake, abs(state.injected_mw[i]), headroom.bus_sway[state.injected_bus[i]])
    for i in range(outage.removed_count[0]):
        headroom.moved_mw[i] = _intact_change(factor, outage, state, injections, outage.removed[i])
        _pass_on(outage, headroom.moved_mw, i)
        add_sway(headroom.at_stake, abs(headroom.moved_mw[i]), headroom.outage_sway[i])
    for block in range(len(headroom.left)):
        at_stake = headroom.at_stake[block]
        if at_stake > headroom.left[block] and not headroom.is_exact[block]:
            _work_out(outage, state, before, block)
        if at_stake > headroom.left[block]:
            for line in range(np.uint32(block * BLOCK), np.uint32(min((block + 1) * BLOCK, len(before)))):
                spare = -_excess_mw(state, state.start_flow, line) * headroom.per_mw[line]
                if at_stake > spare and not is_watched(rows, line):
                    headroom.suspect[count] = line
                    count += 1
    return count


@subroutine
def _intact_change(
    factor: Factor, outage: OutageFactors, state: GridState, injections: int, line: int
) -> float:
    change_mw = 0.0
    if injections:
        shift_factors = outage.cached_row[cache_row(factor, outage, line)]
        for i in range(injections):
            change_mw += state.injected_mw[i] * shift_factors[state.injected_bus[i]]
    return change_mw


@subroutine
def _find_flows(factor: Factor, outage: OutageFactors, state: GridState, injections: int) -> None:
    if not injections:
        assign(state.flow, state.start_flow)
        return
    fill(state.injection, 0.0)
    for i in range(injections):
        state.injection[state.injected_bus[i]] += state.injected_mw[i]
    flows_after(factor, outage, state.injection, state.flow)
    add_scaled(state.flow, 1.0, state.start_flow)


@subroutine
def _count_overloads(flow: Floats, lower: Floats, upper: Floats) -> int:
    count = 0
    for line in range(len(flow)):
        count += (flow[line] - upper[line] > OVERLOAD_MW) | (lower[line] - flow[line] > OVERLOAD_MW)
    return count


@subroutine
def _note_overload(rows: Rows, state: GridState, line: int, count: int) -> int:
    """Put it among the `count` worst so far, if it belongs there. Returns how many there are then."""
    worst, excess_mw = state.overloaded, _excess_mw(state, state.flow, line)
    least_mw = _excess_mw(state, state.flow, worst[count - 1]) if count == len(worst) else OVERLOAD_MW
    if not excess_mw > least_mw or is_watched(rows, line):
        return count
    place = min(count, len(worst) - 1)
    while place > 0 and _excess_mw(state, state.flow, worst[place - 1]) < excess_mw:
        worst[place] = worst[place - 1]
        place -= 1
    worst[place] = line
    return min(count + 1, len(worst))


@subroutine
def _excess_mw(state: GridState, flow: Floats, line: int) -> float:
    return float(max(flow[line] - state.upper[line], state.lower[line] - flow[line]))


@subroutine
def is_watched(rows: Rows, line: int) -> bool:
    row = 0
    while row < rows.used[0] and rows.line[row] != line:
        row += 1
    return bool(row < rows.used[0])
