"""A bounded dual simplex on the small basis, with costs in strict order.

Theory of operation. The kernel holds a plan: how far each remedial action is used. It starts from the
cheapest, which is to do nothing, and so breaks some rows. One pivot takes the worst violation, and mends it
with the actions that cost least per MW mended, using up as many as it needs.

What stays true is that no cheaper plan meets the rows that bind so far. So the first plan that breaks no row
is the best, and if no action can mend a violation there is no plan. New rows and new bounds leave that true,
which is why it is dual: a line can be added once it turns out to overload, and the next operating point can
start from this one's plan.

A column's cost lies at one level, and any gain at a level outweighs all those after it. Reduced
costs are therefore vectors, compared level by level, which needs no large penalty weights.

They are kept and updated, never worked out afresh from the basis. A large grid has shift factors
of every size, so no tolerance could tell a small reduced cost from zero the same way twice, and
the pivots would cycle. Here one is zero only because it was tied or cancelled.
"""

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import add_scaled, fill
from gridclear.engine.simplex.basis import (
    INFEASIBLE,
    LEAST_PIVOT,
    OPTIMAL,
    REFACTOR_EVERY,
    STALLED,
    Basis,
    Rows,
    combine_rows,
    express_row,
    grow,
    refactor,
    replace_column,
    replace_row,
    shrink,
)
from gridclear.engine.simplex.candidates import FEASIBLE_MW, Candidates, add_candidate, prune, select
from gridclear.engine.simplex.program import (
    RemedialProgram,
    enlist,
    gather_entries,
    is_whole,
    less,
    make_whole,
    price_nodes,
)
from gridclear.engine.simplex.shortlisting import effect_at, enlist_within_reach

_NOTHING = -1
_BLOCK = 64
_LONGEST_LIST = 0.125  # of the columns. Beyond it, a whole program is quicker.
_MOST_PIVOTS = 50_000
_CYCLING_PIVOTS = 10_000
_NUDGE = 1e-7  # of a cost, and so just more than a tie


@subroutine
def mend_rows(
    program: RemedialProgram, basis: Basis, rows: Rows, candidates: Candidates, most: Floats
) -> int:
    """Pivot until every watched row and every column is within its bounds."""
    for pivot in range(1, _MOST_PIVOTS):
        if pivot % _CYCLING_PIVOTS == 0 and program.breaks_cycles:
            make_whole(program, basis, rows, most)
            _break_ties(program, rows, pivot)
        leaving, slot, excess = _worst_violation(program, basis, rows)
        if leaving == _NOTHING:
            return OPTIMAL
        _weigh_rows(program, basis, rows, candidates, leaving, slot, -np.sign(excess))
        _find_effects(program, basis, rows, candidates, most, abs(excess))
        entering = _ratio_test(program, rows, candidates, abs(excess))
        if entering < 0:
            return INFEASIBLE
        _update_costs(program, rows, candidates, entering, leaving)
        _exchange(program, basis, rows, candidates.variable[entering], leaving, slot, excess)
        restore_binding_rows(program, basis, rows)
    return STALLED


@subroutine
def _break_ties(program: RemedialProgram, rows: Rows, salt: int) -> None:
    """Among many actions at one price, pivots can go round for ever. So make each cost a little more."""
    columns, costs = len(program.bus), program.reduced_cost[-1]
    for variable in range(columns + rows.used[0]):
        is_basic = (
            program.direction[variable] == 0.0 if variable < columns else rows.slot[variable - columns] < 0
        )
        if not is_basic:
            costs[variable] += (
                _NUDGE * (1.0 + abs(costs[variable])) * (1.0 + (variable + salt) * 0.618034 % 1.0)
            )


@subroutine
def _excess(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)


@subroutine
def _worst_violation(program: RemedialProgram, basis: Basis, rows: Rows) -> tuple[int, int, float]:
    """By the steepest edge: the largest violation for the change in prices that mending it takes."""
    size = basis.size[0]
    leaving = _NOTHING
    slot = 0
    worst = 0.0
    steepest = 0.0
    for p in range(size):
        column = basis.column[p]
        excess = _excess(program.value[column], program.low[column], program.high[column])
        if abs(excess) > FEASIBLE_MW:
            slope = excess * excess / _squared_length(basis.inverse[p, :size])
            if slope > steepest:
                leaving, slot, worst, steepest = column, p, excess, slope
    for row in range(rows.used[0]):
        excess = _excess(rows.activity[row], rows.lower[row], rows.upper[row])
        if rows.slot[row] < 0 and abs(excess) > FEASIBLE_MW and excess * excess > steepest:
            express_row(basis, rows, row)
            slope = excess * excess / (1.0 + _squared_length(basis.along_row[:size]))
            if slope > steepest:
                leaving, worst, steepest = len(program.bus) + row, excess, slope
    return leaving, slot, worst


@subroutine
def _squared_length(vector: Floats) -> float:
    total = 0.0
    for value in vector:
        total += value * value
    return total


@subroutine
def _weigh_rows(
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    leaving: int,
    slot: int,
    wanted: float,
) -> None:
    columns = len(program.bus)
    size = basis.size[0]
    weight = candidates.weight
    largest = 1.0
    if leaving >= columns:
        express_row(basis, rows, leaving - columns)
    for q in range(size):
        weight[q] = -wanted * (basis.along_row[q] if leaving >= columns else basis.inverse[slot, q])
        largest = max(largest, abs(weight[q]))
    least = candidates.least_effect[0] = LEAST_PIVOT * largest
    candidates.violated_row[0], candidates.violated_weight[0] = leaving - columns, wanted
    fill(program.effect[columns : columns + rows.used[0]], 0.0)
    for q in range(size):
        row = basis.row[q]
        if abs(weight[q]) > least and rows.lower[row] < rows.upper[row]:
            program.effect[columns + row] = basis.side[q] * weight[q]


@subroutine
def _find_effects(
    program: RemedialProgram, basis: Basis, rows: Rows, candidates: Candidates, most: Floats, needed: float
) -> None:
    """Of the columns on the shortlist, once it has all that this pivot could reach."""
    shortlist, columns, bus_effect = program.shortlist, len(program.bus), candidates.bus_effect
    longest = 64 + _LONGEST_LIST * columns
    if shortlist.length[0] > longest:
        make_whole(program, basis, rows, most)
    if not is_whole(program):
        for column in shortlist.variable[: shortlist.length[0]]:
            node = program.bus[column]
            program.effect[column] = program.direction[column] * effect_at(basis, rows, candidates, node)
        count = _gather(program, rows, candidates, len(program.reduced_cost) - 1, needed)
        if enlist_within_reach(program, basis, rows, candidates, most, count, needed):
            return
    combine_rows(basis, rows, candidates.weight, bus_effect)
    if candidates.violated_row[0] >= 0:
        add_scaled(bus_effect, candidates.violated_weight[0], rows.coefficient[candidates.violated_row[0]])
    least = candidates.least_effect[0]
    for bus in range(len(bus_effect)):
        bus_effect[bus] = bus_effect[bus] if abs(bus_effect[bus]) > least else 0.0
    if not is_whole(
        program
    ):  # graver costs will move wherever there is any effect: often just a small island
        price_nodes(program, basis, rows)
        for column in range(columns):
            if bus_effect[program.bus[column]] != 0.0 and not shortlist.is_listed[column]:
                enlist(program, most, column)
        if shortlist.length[0] > longest:
            make_whole(program, basis, rows, most)
    for column in range(columns):
        program.effect[column] = program.direction[column] * bus_effect[program.bus[column]]


@subroutine
def _listed_variables(program: RemedialProgram, rows: Rows) -> int:
    """Put the rows after the listed columns, and count them all."""
    count: int = program.shortlist.length[0]
    for row in range(rows.used[0]):
        program.shortlist.variable[count + row] = len(program.bus) + row
    return count + int(rows.used[0])


@subroutine
def _ratio_test(program: RemedialProgram, rows: Rows, candidates: Candidates, needed: float) -> int:
    """Order the candidates up to the one that finishes the job, and return its place, or -1.

    Each level only decides among those that tied at the one before. After the costs come the
    larger effect, then journal order.
    """
    levels = lead = len(program.reduced_cost)
    first, end, left = 0, 0, needed
    while first == end:  # a graver kind of action comes into it only if the milder fall short
        lead -= 1
        if lead < 0:
            return -1
        first, end, left = select(candidates, 0, _gather(program, rows, candidates, lead, needed), needed)

    for level in range(levels + 2):
        if level > lead and end - first > 1:
            for i in range(first, end):
                candidates.key[i] = _key(program, candidates.variable[i], level)
            first, end, left = select(candidates, first, end, left)
        if level < levels:
            candidates.tied[level, 0], candidates.tied[level, 1] = first, end
    return first if first < end else -1


@subroutine
def _key(program: RemedialProgram, variable: int, level: int) -> float:
    if level < len(program.reduced_cost):
        return float(program.reduced_cost[level, variable] / program.effect[variable])
    if level == len(program.reduced_cost):
        return float(-program.effect[variable])
    in_use = variable < len(program.bus) and program.value[variable] != 0.0
    return -variable - 0.5 if in_use else float(variable)


@subroutine
def _gather(program: RemedialProgram, rows: Rows, candidates: Candidates, level: int, needed: float) -> int:
    """List those that cost nothing before this level. Once the job is covered, skip dearer ones."""
    cost = program.reduced_cost[level]
    effect = program.effect
    lead = program.lead
    count = 0
    dearest = 1e300
    prune_at = 8
    if not is_whole(program):
        for variable in program.shortlist.variable[: _listed_variables(program, rows)]:
            if _is_useful(effect[variable], cost[variable], lead[variable], level, dearest):
                count = _add(program, candidates, count, variable, cost[variable])
        return count
    variables = len(program.bus) + rows.used[0]
    for first in range(0, variables, _BLOCK):
        end = min(first + _BLOCK, variables)
        if not _count_useful(effect[first:end], cost[first:end], lead[first:end], level, dearest):
            continue
        found = np.uint32(count)
        for at in range(np.uint32(first), np.uint32(end)):  # with no branch to mispredict
            candidates.variable[found] = at
            found += np.uint32(_is_useful(effect[at], cost[at], lead[at], level, dearest))
        for variable in candidates.variable[count:found]:
            count = _add(program, candidates, count, variable, cost[variable])
        if count >= prune_at:
            count, dearest = prune(candidates, count, needed)
            prune_at = 2 * count + 8
    return count


@subroutine
def _add(program: RemedialProgram, candidates: Candidates, count: int, variable: int, cost: float) -> int:
    room = program.high[variable] - program.low[variable] if variable < len(program.bus) else np.inf
    effect = program.effect[variable]
    return add_candidate(candidates, count, variable, effect * room, cost / effect)


@subroutine
def _is_useful(effect: float, cost: float, lead: int, level: int, dearest: float) -> bool:
    return (effect > 0.0) & (lead >= level) & (cost <= dearest * effect)


@subroutine
def _count_useful(effect: Floats, cost: Floats, lead: Ints, level: int, dearest: float) -> int:
    """With no branch, so it vectorises, and rules out most blocks of variables."""
    count = 0
    for i in range(len(effect)):
        count += _is_useful(effect[i], cost[i], lead[i], level, dearest)
    return count


@subroutine
def _update_costs(
    program: RemedialProgram, rows: Rows, candidates: Candidates, place: int, leaving: int
) -> None:
    """Raise the violation's price to that of the candidate at `place`, and use up those before it."""
    entering = candidates.variable[place]
    levels = len(program.reduced_cost)
    # All the variables are taken in one sweep, or else those on the shortlist one by one.
    swept = len(program.bus) + rows.used[0] if is_whole(program) else 0
    listed = program.shortlist.variable[: 0 if swept else _listed_variables(program, rows)]
    effect, lead, leads_change = program.effect, program.lead, False
    for level in range(levels):
        costs = program.reduced_cost[level]
        price = costs[entering] / program.effect[entering]
        if price != 0.0:
            for variable in range(swept):
                costs[variable] = less(costs[variable], price * effect[variable])
            for variable in listed:
                costs[variable] = less(costs[variable], price * effect[variable])
            for i in range(candidates.tied[level, 0], candidates.tied[level, 1]):
                costs[candidates.variable[i]] = 0.0
            leads_change |= level < levels - 1
        costs[leaving] = price
    _flip(program, rows, candidates.variable[:place], candidates.reach)
    program.lead[leaving] = levels - 1
    if leads_change:
        program.has_grave_prices[0] = True
        for level in range(levels - 1, -1, -1):
            costs = program.reduced_cost[level]
            is_last = level == levels - 1
            for variable in range(swept):
                lead[variable] = level if (costs[variable] != 0.0) | is_last else lead[variable]
            for variable in listed:
                lead[variable] = level if (costs[variable] != 0.0) | is_last else lead[variable]


@subroutine
def _flip(program: RemedialProgram, rows: Rows, columns: Ints, change: Floats) -> None:
    """Send these columns to their other bound. `change` is scratch space."""
    for i in range(len(columns)):
        column = columns[i]
        change[i] = _set_at_bound(program, column, program.direction[column] > 0)
        for level in range(len(program.reduced_cost)):
            program.reduced_cost[level, column] *= -1.0
    update_activity(program, rows, columns, change)


@subroutine
def _set_at_bound(program: RemedialProgram, column: int, high: bool) -> float:
    """Returns the column's change."""
    bound = program.high[column] if high else program.low[column]
    change: float = bound - program.value[column]
    program.value[column] = bound
    program.direction[column] = -1.0 if high else 1.0
    return change


@subroutine
def update_activity(program: RemedialProgram, rows: Rows, columns: Ints, change: Floats) -> None:
    total = program.row_change[: rows.used[0]]
    fill(total, 0.0)
    for i in range(len(columns)):
        node = program.bus[columns[i]]
        gather_entries(program, rows, node)
        add_scaled(total, change[i], program.by_node[node])
    add_scaled(rows.activity[: len(total)], 1.0, total)


@subroutine
def _exchange(
    program: RemedialProgram, basis: Basis, rows: Rows, entering: int, leaving: int, slot: int, excess: float
) -> None:
    columns = len(program.bus)
    if leaving < columns:
        basis.along_column[0] = _set_at_bound(program, leaving, excess > 0)
        update_activity(program, rows, basis.column[slot : slot + 1], basis.along_column)
        if entering < columns:
            replace_column(basis, rows, slot, entering, program.bus[entering])
        else:
            shrink(basis, rows, slot, rows.slot[entering - columns])
    elif entering < columns:
        grow(basis, rows, entering, program.bus[entering], leaving - columns, np.sign(excess))
    else:
        replace_row(basis, rows, rows.slot[entering - columns], leaving - columns, np.sign(excess))
    if entering < columns:
        program.direction[entering] = 0.0
    if basis.updates[0] >= REFACTOR_EVERY:
        refactor(basis, rows)


@subroutine
def restore_binding_rows(program: RemedialProgram, basis: Basis, rows: Rows) -> None:
    """Move the basic columns until each binding row is on its bound, refining if need be."""
    size, gap = basis.size[0], basis.along_row
    for attempt in range(3):
        widest = 0.0
        for q in range(size):
            row = basis.row[q]
            gap[q] = (rows.upper[row] if basis.side[q] > 0 else rows.lower[row]) - rows.activity[row]
            widest = max(widest, abs(gap[q]))
        if attempt and widest < FEASIBLE_MW / 100:
            return
        for p in range(size):
            change = 0.0
            for q in range(size):
                change += basis.inverse[p, q] * gap[q]
            basis.along_column[p] = change
            program.value[basis.column[p]] += change
        update_activity(program, rows, basis.column[:size], basis.along_column)
