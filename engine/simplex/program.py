"""One contingency's LP as the dual simplex holds it, and its shortlist of actions.

A large grid has ten thousand actions, and a plan uses about ten. So a program can start with none on its
shortlist. An action that is off the list is unused, and has no figures of its own: its reduced cost is its
price less the price at its node. It is listed when a pivot could reach it, which `shortlisting` finds out.
A program whose list grows long becomes whole, and then every action has its figures.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Indices, Ints, Singles, subroutine
from gridclear.engine.grid.factor import add_scaled, fill
from gridclear.engine.simplex.basis import Basis, Rows, combine_rows

WHOLE = -1
_CANCELLED = 1e-9


@bundle
class Shortlist(NamedTuple):
    length: Ints  # one element, as is `always`; or WHOLE
    always: Ints  # so many at its head stay: those that are paid to act
    variable: Ints  # the listed columns, and during a pivot the rows after them
    is_listed: Flags  # by column, as is `is_posted`
    is_posted: Flags  # whether it costs only money, and has room at some point
    station: Indices  # the nodes with an action that costs only money
    station_start: Ints  # those at station s are at_station[station_start[s]:station_start[s + 1]]
    at_station: Ints
    rise_at: Singles  # by station: the price there from which a posted action is worth using
    fall_at: Singles
    trial_price: Singles
    coarse: Singles  # [row, station]: the rows' coefficients, small enough to stay in the cache
    is_coarse: Flags  # by row: whether those are filled in
    node_price: Floats
    dual: Floats  # by basis slot


@bundle
class RemedialProgram(NamedTuple):
    """Columns are injections, each between `low` and `high`, and one of those is zero.

    The variables are the columns, then the rows.
    """

    bus: Indices
    level: Ints
    price: Floats  # per MW used
    sign: Floats  # of its injection
    low: Floats
    high: Floats
    value: Floats
    direction: Floats  # +1 at `low`, -1 at `high`, and 0 if basic
    reduced_cost: Floats  # [level, variable], of moving one MW off its bound
    lead: Ints  # by variable: the first level with a reduced cost, or else the last
    effect: Floats  # by variable: MW of the present violation mended, per MW moved
    free: Flags  # by variable: see `mark_free`
    by_node: Floats  # [node, row]: see `gather_entries`
    rows_known: NDArray[np.int32]  # by node
    row_change: Floats  # scratch
    shortlist: Shortlist
    has_grave_prices: Flags  # one element: whether any level but money has had a price since the start
    breaks_cycles: bool
    checks_warm_starts: bool


def new_program(
    bus: Ints,
    level: Ints,
    price: Floats,
    sign: Floats,
    levels: int,
    capacity: int,
    nodes: int,
    breaks_cycles: bool,
    checks_warm_starts: bool,
) -> RemedialProgram:
    low, high, value, direction = np.zeros((4, len(bus)))
    variables = len(bus) + capacity
    return RemedialProgram(
        bus.astype(np.uint32),
        level,
        price,
        sign,
        low,
        high,
        value,
        direction,
        reduced_cost=np.zeros((levels, variables)),
        lead=np.zeros(variables, np.int64),
        effect=np.zeros(variables),
        free=np.zeros(variables, bool),
        by_node=np.empty((nodes, capacity)),
        rows_known=np.zeros(nodes, np.int32),
        row_change=np.zeros(capacity),
        shortlist=_new_shortlist(bus, np.flatnonzero(level == levels - 1), capacity, nodes),
        has_grave_prices=np.zeros(1, bool),
        breaks_cycles=breaks_cycles,
        checks_warm_starts=checks_warm_starts,
    )


def _new_shortlist(bus: Ints, for_money: Ints, capacity: int, nodes: int) -> Shortlist:
    at_station = for_money[np.argsort(bus[for_money], kind="stable")]
    station, station_start = np.unique(bus[at_station], return_index=True)
    rise_at, fall_at, trial_price = np.zeros((3, len(station)), np.float32)
    return Shortlist(
        length=np.full(1, WHOLE),
        always=np.zeros(1, np.int64),
        variable=np.zeros(len(bus) + capacity, np.int64),
        is_listed=np.zeros(len(bus), bool),
        is_posted=np.zeros(len(bus), bool),
        station=station.astype(np.uint32),
        station_start=np.append(station_start, len(at_station)),
        at_station=at_station,
        rise_at=rise_at,
        fall_at=fall_at,
        trial_price=trial_price,
        coarse=np.empty((capacity, len(station)), np.float32),
        is_coarse=np.zeros(capacity, bool),
        node_price=np.zeros(nodes),
        dual=np.zeros(capacity),
    )


@subroutine
def is_whole(program: RemedialProgram) -> bool:
    return bool(program.shortlist.length[0] == WHOLE)


@subroutine
def start_cheapest(program: RemedialProgram, basis: Basis, rows: Rows, most: Floats, whole: bool) -> None:
    """Start with no rows and no action, but for those at a negative price."""
    rows.used[0] = basis.size[0] = basis.updates[0] = 0
    program.has_grave_prices[0] = False
    for node in range(len(program.rows_known)):
        program.rows_known[node] = 0
    shortlist = program.shortlist
    if whole:
        shortlist.length[0] = WHOLE
        for level in range(len(program.reduced_cost)):
            costs = program.reduced_cost[level]
            for column in range(len(program.bus)):
                costs[column] = abs(program.price[column]) if program.level[column] == level else 0.0
        for column in range(len(program.bus)):
            program.lead[column] = program.level[column]
        for column in range(len(program.bus)):
            program.direction[column] = program.sign[column] * (-1.0 if program.price[column] < 0.0 else 1.0)
        return
    for column in range(len(program.bus)):
        program.value[column], shortlist.is_listed[column] = 0.0, False
    for row in range(len(shortlist.is_coarse)):
        shortlist.is_coarse[row] = False
    shortlist.length[0] = 0
    for column in shortlist.variable[: shortlist.always[0]]:
        shortlist.node_price[program.bus[column]] = 0.0
        enlist(program, most, column)


@subroutine
def set_room(program: RemedialProgram, most: Floats) -> None:
    """Give the columns new bounds. The reduced costs still hold, so the basis makes a warm start."""
    if not is_whole(program):
        for column in program.shortlist.variable[: program.shortlist.length[0]]:
            _set_bounds(program, most, column)
        return
    for column in range(len(most)):  # apart, these loops vectorise
        program.low[column] = min(program.sign[column], 0.0) * most[column]
    for column in range(len(most)):
        program.high[column] = max(program.sign[column], 0.0) * most[column]
    for column in range(len(most)):
        program.value[column] = _value_at_bound(program, most, column)


@subroutine
def _set_bounds(program: RemedialProgram, most: Floats, column: int) -> None:
    program.low[column] = min(program.sign[column], 0.0) * most[column]
    program.high[column] = max(program.sign[column], 0.0) * most[column]
    program.value[column] = _value_at_bound(program, most, column)


@subroutine
def _value_at_bound(program: RemedialProgram, most: Floats, column: int) -> float:
    return float(
        program.sign[column] * most[column] * (program.direction[column] * program.sign[column] < 0.0)
    )


@subroutine
def gather_entries(program: RemedialProgram, rows: Rows, node: int) -> None:
    """Bring `by_node` up to date at one node. Across the rows its entries lie far apart, and it recurs."""
    for row in range(program.rows_known[node], rows.used[0]):
        program.by_node[node, np.uint32(row)] = rows.coefficient[np.uint32(row), node]
    program.rows_known[node] = rows.used[0]


@subroutine
def less(cost: float, saving: float) -> float:
    """Where two terms cancel, the residue must not go on to outrank a later level."""
    return cost - saving if abs(cost - saving) > _CANCELLED * abs(cost) else 0.0


@subroutine
def unlisted_cost(program: RemedialProgram, column: int) -> float:
    """In money, once `node_price` is known at its node."""
    price = program.price[column] if program.level[column] == len(program.reduced_cost) - 1 else 0.0
    cost = less(price, program.sign[column] * program.shortlist.node_price[program.bus[column]])
    return cost if abs(cost) > _CANCELLED else 0.0  # so that free actions tie


@subroutine
def enlist(program: RemedialProgram, most: Floats, column: int) -> None:
    """No pivot has touched its graver costs, or it would be listed already."""
    shortlist, money = program.shortlist, len(program.reduced_cost) - 1
    shortlist.variable[shortlist.length[0]], shortlist.is_listed[column] = column, True
    shortlist.length[0] += 1
    for level in range(money):
        program.reduced_cost[level, column] = program.price[column] * (program.level[column] == level)
    cost, direction = unlisted_cost(program, column), program.sign[column]
    if program.level[column] == money and cost < 0.0:
        is_rounding = shortlist.is_posted[column] and program.price[column] >= 0.0
        cost, direction = (0.0, direction) if is_rounding else (-cost, -direction)
    program.reduced_cost[money, column], program.direction[column] = cost, direction
    program.lead[column] = program.level[column]
    _set_bounds(program, most, column)


@subroutine
def price_nodes(program: RemedialProgram, basis: Basis, rows: Rows) -> None:
    shortlist = program.shortlist
    find_duals(program, basis, len(program.reduced_cost) - 1, shortlist.dual)
    combine_rows(basis, rows, shortlist.dual, shortlist.node_price)


@subroutine
def make_whole(program: RemedialProgram, basis: Basis, rows: Rows, most: Floats) -> None:
    if is_whole(program):
        return
    price_nodes(program, basis, rows)
    for column in range(len(most)):
        if not program.shortlist.is_listed[column]:
            enlist(program, most, column)
    program.shortlist.length[0] = WHOLE


@subroutine
def find_duals(program: RemedialProgram, basis: Basis, level: int, dual: Floats) -> None:
    """By basis slot: the change in this level's cost as that row's bound rises."""
    fill(dual[: basis.size[0]], 0.0)
    for p in range(basis.size[0]):
        column = basis.column[p]
        if program.level[column] == level:
            add_scaled(dual[: basis.size[0]], program.sign[column] * program.price[column], basis.inverse[p])


@subroutine
def mark_free(program: RemedialProgram, basis: Basis, rows: Rows, most: Floats) -> None:
    """Flag the variables that can move at no cost on any level: the optimal plans differ only there."""
    columns, whole, money = len(program.bus), is_whole(program), len(program.reduced_cost) - 1
    if not whole:
        price_nodes(program, basis, rows)
    for column in range(columns):
        if whole or program.shortlist.is_listed[column]:
            program.free[column] = program.low[column] < program.high[column] and _is_costless(
                program, column
            )
        else:
            for_money = most[column] > 0.0 and program.level[column] == money
            program.free[column] = for_money and unlisted_cost(program, column) <= 0.0
    for row in range(rows.used[0]):
        costless = rows.slot[row] < 0 or _is_costless(program, columns + row)
        program.free[columns + row] = costless and rows.lower[row] < rows.upper[row]


@subroutine
def _is_costless(program: RemedialProgram, variable: int) -> bool:
    last = len(program.reduced_cost) - 1
    return bool(program.lead[variable] == last and abs(program.reduced_cost[last, variable]) < 1e-9)
