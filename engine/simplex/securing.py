"""One contingency's LP, with a row only for each line that turns out to need it."""

from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Floats, Ints, subroutine
from engine.grid.factor import Factor, add_scaled, assign, fill
from engine.grid.outage import Outage, flows_after, shift_factors_after
from engine.simplex.basis import OPTIMAL, OUT_OF_ROOM, Basis, Rows, append_row
from engine.simplex.candidates import Candidates
from engine.simplex.dual import Program, mend_rows, restore_binding_rows, update_activity

OVERLOAD_MW = 1e-6
_LINES_A_CHECK = 8
_BLOCK = 64


class Work(NamedTuple):
    base_shift: Floats  # by line: from new islands' buses absorbing their base imbalance
    start_flow: Floats  # after the lost lines, before the lost unit and any action
    flow: Floats
    lower: Floats
    upper: Floats
    lost: Floats  # by bus
    injection: Floats
    imbalance: Floats  # by absorber: traded power less what was lost
    room: Floats
    overloaded: Ints
    in_use_count: Ints  # one element
    in_use: Ints  # the columns that are not at zero
    in_use_mw: Floats


def new_work(buses: int, lines: int, columns: int) -> Work:
    base_shift, start_flow, flow, lower, upper = np.zeros((5, lines))
    lost, injection, imbalance = np.zeros((3, buses))
    by_bus = lost, injection, imbalance, np.zeros((3, buses))
    in_use = np.zeros(1, np.int64), np.zeros(columns, np.int64), np.zeros(columns)
    return Work(
        base_shift, start_flow, flow, lower, upper, *by_bus, np.zeros(_LINES_A_CHECK, np.int64), *in_use
    )


@subroutine
def secure_grid(
    factor: Factor,
    outage: Outage,
    program: Program,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    work: Work,
    sites: Ints,
) -> int:
    """Solve against the rows so far, check the whole grid, and repeat. `sites` have lost power."""
    _list_in_use(program, work)
    if not _watch_balances(factor, outage, program, rows, work, sites):
        return OUT_OF_ROOM
    for row in range(rows.used[0]):
        line = rows.line[row]
        rows.activity[row] = work.start_flow[line] if line >= 0 else work.imbalance[~line]
        for bus in sites:
            rows.activity[row] -= rows.coefficient[row, bus] * work.lost[bus] * (line >= 0)
    update_activity(program, rows, work.in_use[: work.in_use_count[0]], work.in_use_mw)
    restore_binding_rows(program, basis, rows)
    while True:
        status = mend_rows(program, basis, rows, candidates)
        if status != OPTIMAL:
            return status
        _update_flows(factor, outage, program, work, sites)
        count = _list_overloads(rows, work)
        if count == 0:
            return OPTIMAL
        for line in work.overloaded[:count]:
            # Every island is balanced at this point, so a new balance row starts at zero.
            if not _watch_balance(outage, rows, outage.absorber[factor.from_bus[line]]) or rows.used[
                0
            ] == len(rows.line):
                return OUT_OF_ROOM
            row = append_row(rows, line, work.lower[line], work.upper[line], work.flow[line])
            shift_factors_after(factor, outage, line, rows.coefficient[row])


@subroutine
def _list_in_use(program: Program, work: Work) -> None:
    count, value = 0, program.value
    for column in range(len(value)):
        if value[column] != 0.0:
            work.in_use[count], work.in_use_mw[count] = column, value[column]
            count += 1
    work.in_use_count[0] = count


@subroutine
def _watch_balances(
    factor: Factor, outage: Outage, program: Program, rows: Rows, work: Work, sites: Ints
) -> bool:
    """Those of the islands that the contingency or the actions in use disturb."""
    fits = True
    for bus in sites:
        fits &= _watch_balance(outage, rows, outage.absorber[bus])
    for line in outage.tie[: outage.ties[0]]:
        fits &= _watch_balance(outage, rows, outage.absorber[factor.from_bus[line]])
        fits &= _watch_balance(outage, rows, outage.absorber[factor.to_bus[line]])
    for column in work.in_use[: work.in_use_count[0]]:
        fits &= _watch_balance(outage, rows, outage.absorber[program.bus[column]])
    return fits


@subroutine
def _watch_balance(outage: Outage, rows: Rows, absorber: int) -> bool:
    if _is_watched(rows, ~absorber):
        return True
    if rows.used[0] == len(rows.line):
        return False
    coefficient = rows.coefficient[append_row(rows, ~absorber, 0.0, 0.0, 0.0)]
    for bus in range(len(coefficient)):
        coefficient[bus] = 1.0 if outage.absorber[bus] == absorber else 0.0
    return True


@subroutine
def _is_watched(rows: Rows, line: int) -> bool:
    row = 0
    while row < rows.used[0] and rows.line[row] != line:
        row += 1
    return bool(row < rows.used[0])


@subroutine
def _update_flows(factor: Factor, outage: Outage, program: Program, work: Work, sites: Ints) -> None:
    _list_in_use(program, work)
    if work.in_use_count[0] + len(sites) == 0:
        assign(work.flow, work.start_flow)
        return
    fill(work.injection, 0.0)
    for bus in sites:
        work.injection[bus] = -work.lost[bus]
    for i in range(work.in_use_count[0]):
        work.injection[program.bus[work.in_use[i]]] += work.in_use_mw[i]
    flows_after(factor, outage, work.injection, work.flow)
    add_scaled(work.flow, 1.0, work.start_flow)


@subroutine
def count_overloads(flow: Floats, lower: Floats, upper: Floats) -> int:
    count = 0
    for line in range(len(flow)):
        count += (flow[line] - upper[line] > OVERLOAD_MW) | (lower[line] - flow[line] > OVERLOAD_MW)
    return count


@subroutine
def _list_overloads(rows: Rows, work: Work) -> int:
    """The worst few overloads among the lines not yet watched."""
    count, least_mw = 0, OVERLOAD_MW
    for first in range(0, len(work.flow), _BLOCK):
        end = min(first + _BLOCK, len(work.flow))
        if count_overloads(work.flow[first:end], work.lower[first:end], work.upper[first:end]) == 0:
            continue
        for line in range(first, end):
            if _excess_mw(work, line) > least_mw and not _is_watched(rows, line):
                count = min(count + 1, len(work.overloaded))
                _insert_overload(work, count - 1, line)
                if count == len(work.overloaded):
                    least_mw = _excess_mw(work, work.overloaded[count - 1])
    return count


@subroutine
def _insert_overload(work: Work, place: int, line: int) -> None:
    while place > 0 and _excess_mw(work, work.overloaded[place - 1]) < _excess_mw(work, line):
        work.overloaded[place] = work.overloaded[place - 1]
        place -= 1
    work.overloaded[place] = line


@subroutine
def _excess_mw(work: Work, line: int) -> float:
    return float(max(work.flow[line] - work.upper[line], work.lower[line] - work.flow[line]))
