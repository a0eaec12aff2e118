"""One contingency's LP, with a row only for each line that turns out to need it.

A grid has thousands of lines, and a plan is held by a handful. So solve against the rows so far, run one
power flow, add the worst overloads as rows, and repeat. A plan that is best under some of the limits, and
breaks none of the others, is best under all of them.

An action stands at a node. The nodes are the buses, and then one for each DC line, where one MW is a
withdrawal at one end and an injection at the other.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Ints, subroutine
from gridclear.engine.grid.factor import Factor, add_scaled, assign, fill
from gridclear.engine.grid.network import DcLines
from gridclear.engine.grid.outage import OutageFactors, flows_after, shift_factors_after
from gridclear.engine.simplex.basis import OPTIMAL, OUT_OF_ROOM, Basis, Rows, append_row
from gridclear.engine.simplex.candidates import Candidates
from gridclear.engine.simplex.dual import RemedialProgram, mend_rows, restore_binding_rows, update_activity

OVERLOAD_MW = 1e-6
_LINES_A_CHECK = 8
_BLOCK = 64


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
    in_use_count: Ints  # one element
    in_use: Ints  # the columns that are not at zero
    in_use_mw: Floats
    dc: DcLines


def new_grid_state(buses: int, lines: int, columns: int, holdings: int, units: int, dc: DcLines) -> GridState:
    base_shift, start_flow, flow, lower, upper = np.zeros((5, lines))
    lost, injection, imbalance = np.zeros((3, buses))
    by_bus = lost, injection, imbalance, np.zeros((6, buses)), np.zeros(holdings), np.zeros(units + 1, bool)
    in_use = np.zeros(1, np.int64), np.zeros(columns, np.int64), np.zeros(columns)
    return GridState(
        base_shift, start_flow, flow, lower, upper, *by_bus, np.zeros(_LINES_A_CHECK, np.int64), *in_use, dc
    )


@subroutine
def secure_grid(
    factor: Factor,
    outage: OutageFactors,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    state: GridState,
    sites: Ints,
) -> int:
    """Solve against the rows so far, check the whole grid, and repeat. `sites` are buses that lost power."""
    _list_in_use(program, state)
    if not _watch_balances(factor, outage, program, rows, state, sites):
        return OUT_OF_ROOM
    for row in range(rows.used[0]):
        line = rows.line[row]
        rows.activity[row] = state.start_flow[line] if line >= 0 else state.imbalance[~line]
        for bus in sites:
            rows.activity[row] -= rows.coefficient[row, bus] * state.lost[bus] * (line >= 0)
    update_activity(program, rows, state.in_use[: state.in_use_count[0]], state.in_use_mw)
    restore_binding_rows(program, basis, rows)
    while True:
        status = mend_rows(program, basis, rows, candidates)
        if status != OPTIMAL:
            return status
        _update_flows(factor, outage, program, state, sites)
        count = _list_overloads(rows, state)
        if count == 0:
            return OPTIMAL
        for line in state.overloaded[:count]:
            # Every island is balanced at this point, so a new balance row starts at zero.
            fits = _watch_balance(outage, rows, state, outage.absorber[factor.from_bus[line]])
            if not fits or rows.used[0] == len(rows.line):
                return OUT_OF_ROOM
            row = append_row(rows, line, state.lower[line], state.upper[line], state.flow[line])
            shift_factors_after(factor, outage, line, rows.coefficient[row, : len(state.lost)])
            _reach_dc_lines(state.dc, rows.coefficient[row])


@subroutine
def _reach_dc_lines(dc: DcLines, coefficient: Floats) -> None:
    first = len(coefficient) - len(dc.place)
    for i in range(len(dc.place)):
        coefficient[first + i] = dc.delivered[i] * coefficient[dc.to_bus[i]] - coefficient[dc.from_bus[i]]


@subroutine
def _list_in_use(program: RemedialProgram, state: GridState) -> None:
    count, value = 0, program.value
    for column in range(len(value)):
        if value[column] != 0.0:
            state.in_use[count], state.in_use_mw[count] = column, value[column]
            count += 1
    state.in_use_count[0] = count


@subroutine
def _watch_balances(
    factor: Factor, outage: OutageFactors, program: RemedialProgram, rows: Rows, state: GridState, sites: Ints
) -> bool:
    """Those of the islands that the contingency or the actions in use disturb."""
    fits = True
    for bus in sites:
        fits &= _watch_balance(outage, rows, state, outage.absorber[bus])
    for line in outage.tie[: outage.ties[0]]:
        fits &= _watch_balance(outage, rows, state, outage.absorber[factor.from_bus[line]])
        fits &= _watch_balance(outage, rows, state, outage.absorber[factor.to_bus[line]])
    for i in range(len(state.dc.place)):
        fits &= _watch_balance(outage, rows, state, outage.absorber[state.dc.from_bus[i]])
        fits &= _watch_balance(outage, rows, state, outage.absorber[state.dc.to_bus[i]])
    for column in state.in_use[: state.in_use_count[0]]:
        fits &= _watch_balance(outage, rows, state, outage.absorber[program.bus[column]])
    return fits


@subroutine
def _watch_balance(outage: OutageFactors, rows: Rows, state: GridState, absorber: int) -> bool:
    if _is_watched(rows, ~absorber):
        return True
    if rows.used[0] == len(rows.line):
        return False
    coefficient = rows.coefficient[append_row(rows, ~absorber, 0.0, 0.0, 0.0)]
    for bus in range(len(outage.absorber)):
        coefficient[bus] = 1.0 if outage.absorber[bus] == absorber else 0.0
    _reach_dc_lines(state.dc, coefficient)
    return True


@subroutine
def _is_watched(rows: Rows, line: int) -> bool:
    row = 0
    while row < rows.used[0] and rows.line[row] != line:
        row += 1
    return bool(row < rows.used[0])


@subroutine
def _update_flows(
    factor: Factor, outage: OutageFactors, program: RemedialProgram, state: GridState, sites: Ints
) -> None:
    _list_in_use(program, state)
    if state.in_use_count[0] + len(sites) == 0:
        assign(state.flow, state.start_flow)
        return
    fill(state.injection, 0.0)
    for bus in sites:
        state.injection[bus] = -state.lost[bus]
    for i in range(state.in_use_count[0]):
        node = program.bus[state.in_use[i]]
        if node < len(state.injection):
            state.injection[node] += state.in_use_mw[i]
        else:
            line = node - len(state.injection)
            state.injection[state.dc.from_bus[line]] -= state.in_use_mw[i]
            state.injection[state.dc.to_bus[line]] += state.dc.delivered[line] * state.in_use_mw[i]
    flows_after(factor, outage, state.injection, state.flow)
    add_scaled(state.flow, 1.0, state.start_flow)


@subroutine
def count_overloads(flow: Floats, lower: Floats, upper: Floats) -> int:
    count = 0
    for line in range(len(flow)):
        count += (flow[line] - upper[line] > OVERLOAD_MW) | (lower[line] - flow[line] > OVERLOAD_MW)
    return count


@subroutine
def _list_overloads(rows: Rows, state: GridState) -> int:
    """The worst few overloads among the lines not yet watched."""
    count, least_mw = 0, OVERLOAD_MW
    for first in range(0, len(state.flow), _BLOCK):
        end = min(first + _BLOCK, len(state.flow))
        if count_overloads(state.flow[first:end], state.lower[first:end], state.upper[first:end]) == 0:
            continue
        for line in range(first, end):
            if _excess_mw(state, line) > least_mw and not _is_watched(rows, line):
                count = min(count + 1, len(state.overloaded))
                _insert_overload(state, count - 1, line)
                if count == len(state.overloaded):
                    least_mw = _excess_mw(state, state.overloaded[count - 1])
    return count


@subroutine
def _insert_overload(state: GridState, place: int, line: int) -> None:
    while place > 0 and _excess_mw(state, state.overloaded[place - 1]) < _excess_mw(state, line):
        state.overloaded[place] = state.overloaded[place - 1]
        place -= 1
    state.overloaded[place] = line


@subroutine
def _excess_mw(state: GridState, line: int) -> float:
    return float(max(state.flow[line] - state.upper[line], state.lower[line] - state.flow[line]))
