"""One contingency's LP, with a row only for each line that turns out to need it.

A grid has thousands of lines, and a plan is held by a handful. So solve against the rows so far, run one
power flow, add the worst overloads as rows, and repeat. A plan that is best under some of the limits, and
breaks none of the others, is best under all of them.
"""

from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import Factor
from gridclear.engine.grid.network import DcLines
from gridclear.engine.grid.outage import OutageFactors, shift_factors_after
from gridclear.engine.simplex.basis import OPTIMAL, OUT_OF_ROOM, Basis, Rows, append_row
from gridclear.engine.simplex.candidates import Candidates
from gridclear.engine.simplex.dual import mend_rows, restore_binding_rows, update_activity
from gridclear.engine.simplex.flows import GridState, is_watched, list_overloads, start_flow_of
from gridclear.engine.simplex.program import RemedialProgram, is_whole, set_room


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
    before: Floats,
    most: Floats,
) -> int:
    """Solve against the rows so far, check the whole grid, and repeat.

    `sites` are buses that lost power, `before` the flows before the failure, and `most` each action's room.
    """
    set_room(program, most)
    _list_in_use(program, state)
    if not _watch_balances(factor, outage, program, rows, state, sites):
        return OUT_OF_ROOM
    for row in range(rows.used[0]):
        line = rows.line[row]
        rows.activity[row] = (
            start_flow_of(outage, state, before, line) if line >= 0 else state.imbalance[~line]
        )
        for bus in sites:
            rows.activity[row] -= rows.coefficient[row, bus] * state.lost[bus] * (line >= 0)
    update_activity(program, rows, state.in_use[: state.in_use_count[0]], state.in_use_mw)
    restore_binding_rows(program, basis, rows)
    while True:
        status = mend_rows(program, basis, rows, candidates, most)
        if status != OPTIMAL:
            return status
        count = list_overloads(factor, outage, rows, state, before, _list_injections(program, state, sites))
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
    count, value, whole = 0, program.value, is_whole(program)
    for place in range(len(value) if whole else program.shortlist.length[0]):
        column = place if whole else program.shortlist.variable[place]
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
    if is_watched(rows, ~absorber):
        return True
    if rows.used[0] == len(rows.line):
        return False
    coefficient = rows.coefficient[append_row(rows, ~absorber, 0.0, 0.0, 0.0)]
    for bus in range(len(outage.absorber)):
        coefficient[bus] = 1.0 if outage.absorber[bus] == absorber else 0.0
    _reach_dc_lines(state.dc, coefficient)
    return True


@subroutine
def _list_injections(program: RemedialProgram, state: GridState, sites: Ints) -> int:
    _list_in_use(program, state)
    bus, mw, count = state.injected_bus, state.injected_mw, len(sites)
    for i in range(count):
        bus[i], mw[i] = sites[i], -state.lost[sites[i]]
    for i in range(state.in_use_count[0]):
        node, used_mw = program.bus[state.in_use[i]], state.in_use_mw[i]
        line = node - len(state.lost)
        if line >= 0:
            bus[count], mw[count] = state.dc.from_bus[line], -used_mw
            node, used_mw = state.dc.to_bus[line], state.dc.delivered[line] * used_mw
            count += 1
        bus[count], mw[count] = node, used_mw
        count += 1
    return count
