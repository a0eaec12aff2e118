"""Finds the actions off the shortlist that the next pivot could reach.

A pivot raises the price of one violation until enough actions are worth using. The listed actions say how
far it can rise at most. Every reduced cost moves in a straight line on the way, so one pass over the nodes
at that far end finds all the others that matter. The pivot is then the one that a whole program would make.
"""

import numpy as np

from gridclear.engine.grid.compiled import Floats, subroutine
from gridclear.engine.simplex.basis import Basis, Rows
from gridclear.engine.simplex.candidates import Candidates, add_candidate, prune
from gridclear.engine.simplex.program import RemedialProgram, Shortlist, enlist, find_duals, unlisted_cost

_DEAREST = 1e9  # per MW mended
_MARGIN = 4e-6  # of a price or a dual, for the rounding of single precision
_FIRST_STRIDE = 64  # stations, after which the actions found so far bring the far end nearer
_LONGEST_STRIDE = 1024
_BLOCK = 32


@subroutine
def post_prices(program: RemedialProgram, price: Floats, offered: Floats) -> None:
    """Note the cheapest action each way at each station, of those with MW on offer."""
    shortlist = program.shortlist
    shortlist.always[0] = 0
    for station in range(len(shortlist.station)):
        rise_at = fall_at = np.inf
        for i in range(shortlist.station_start[station], shortlist.station_start[station + 1]):
            column = shortlist.at_station[i]
            shortlist.is_posted[column] = offered[column] > 0.0
            if offered[column] > 0.0 and price[column] < 0.0:
                shortlist.variable[shortlist.always[0]] = column
                shortlist.always[0] += 1
            elif offered[column] > 0.0 and program.sign[column] > 0.0:
                rise_at = min(rise_at, price[column])
            elif offered[column] > 0.0:
                fall_at = min(fall_at, price[column])
        shortlist.rise_at[station] = rise_at * (1.0 - _MARGIN)
        shortlist.fall_at[station] = -fall_at * (1.0 - _MARGIN)


@subroutine
def effect_at(basis: Basis, rows: Rows, candidates: Candidates, node: int) -> float:
    """The MW of the violation that one MW at this node mends."""
    row = candidates.violated_row[0]
    effect = candidates.violated_weight[0] * rows.coefficient[row, node] if row >= 0 else 0.0
    for q in range(basis.size[0]):
        effect += candidates.weight[q] * rows.coefficient[basis.row[q], node]
    return float(effect) if abs(effect) > candidates.least_effect[0] else 0.0


@subroutine
def enlist_within_reach(
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    most: Floats,
    count: int,
    needed: float,
) -> bool:
    """The first `count` candidates are those on the list. False if money alone may not mend the violation."""
    shortlist = program.shortlist
    find_duals(program, basis, len(program.reduced_cost) - 1, shortlist.dual)
    for q in range(basis.size[0]):
        _coarsen(shortlist, rows, basis.row[q])
    _coarsen(shortlist, rows, candidates.violated_row[0])
    count, dearest = prune(candidates, count, needed)
    first, stride = 0, _FIRST_STRIDE if dearest > _DEAREST else _LONGEST_STRIDE
    while first < len(shortlist.station):
        end, before, rise = min(first + stride, len(shortlist.station)), count, min(dearest, _DEAREST)
        margin = _try_prices(shortlist, basis, candidates, rise, first, end)
        for start in range(first, end, _BLOCK):
            if _any_worth_using(shortlist, margin, start, min(start + _BLOCK, end)):
                for station in range(start, min(start + _BLOCK, end)):
                    if _is_worth_using(shortlist, margin, station):
                        count = _add_unlisted(program, basis, rows, candidates, most, station, count, rise)
        if count > before:
            count, dearest = prune(candidates, count, needed)
        first, stride = end, min(2 * stride, _LONGEST_STRIDE)
    if dearest > _DEAREST:
        return False
    for i in range(count):
        column = candidates.variable[i]
        if column < len(program.bus) and not shortlist.is_listed[column]:
            enlist(program, most, column)
    return True


@subroutine
def _try_prices(
    shortlist: Shortlist, basis: Basis, candidates: Candidates, rise: float, first: int, end: int
) -> np.float32:
    """Set `trial_price` at these stations, for a violation at this price. Returns how far out it can be."""
    price, size, total = shortlist.trial_price[first:end], basis.size[0], 0.0
    row, dual = candidates.violated_row[0], rise * candidates.violated_weight[0]
    if row < 0:  # a column is out of bounds, so there are binding rows
        row, dual = basis.row[0], 0.0
    coarse = shortlist.coarse[row, first:end]
    for i in range(len(price)):
        price[i] = np.float32(dual) * coarse[i]
    for q in range(0, size, 2):  # two at a time, for fewer passes over `price`
        other = min(q + 1, size - 1)
        a, b = shortlist.coarse[basis.row[q], first:end], shortlist.coarse[basis.row[other], first:end]
        dual_a = shortlist.dual[q] + rise * candidates.weight[q]
        dual_b = (shortlist.dual[other] + rise * candidates.weight[other]) * (other > q)
        for i in range(len(price)):
            price[i] += np.float32(dual_a) * a[i] + np.float32(dual_b) * b[i]
        total += abs(dual_a) + abs(dual_b)
    return np.float32(_MARGIN * (total + abs(dual)))


@subroutine
def _coarsen(shortlist: Shortlist, rows: Rows, row: int) -> None:
    if row >= 0 and not shortlist.is_coarse[row]:
        shortlist.is_coarse[row] = True
        coarse, coefficient = shortlist.coarse[row], rows.coefficient[row]
        for station in range(len(coarse)):
            coarse[station] = coefficient[shortlist.station[station]]


@subroutine
def _is_worth_using(shortlist: Shortlist, margin: np.float32, station: int) -> bool:
    at = np.uint32(station)
    price = shortlist.trial_price[at]
    return bool((price + margin >= shortlist.rise_at[at]) | (price - margin <= shortlist.fall_at[at]))


@subroutine
def _any_worth_using(shortlist: Shortlist, margin: np.float32, first: int, end: int) -> bool:
    """With no branch, so it vectorises."""
    price, rise_at, fall_at = (
        shortlist.trial_price[first:end],
        shortlist.rise_at[first:],
        shortlist.fall_at[first:],
    )
    found = False
    for i in range(len(price)):
        found |= (price[i] + margin >= rise_at[i]) | (price[i] - margin <= fall_at[i])
    return found


@subroutine
def _add_unlisted(
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    candidates: Candidates,
    most: Floats,
    station: int,
    count: int,
    dearest: float,
) -> int:
    shortlist, price = program.shortlist, 0.0
    node = shortlist.station[station]
    for q in range(basis.size[0]):
        price += shortlist.dual[q] * rows.coefficient[basis.row[q], node]
    shortlist.node_price[node], node_effect = price, effect_at(basis, rows, candidates, node)
    for i in range(shortlist.station_start[station], shortlist.station_start[station + 1]):
        column = shortlist.at_station[i]
        effect = program.sign[column] * node_effect
        if effect > 0.0 and shortlist.is_posted[column] and not shortlist.is_listed[column]:
            cost, program.effect[column] = max(unlisted_cost(program, column), 0.0), effect
            if cost <= dearest * effect:
                count = add_candidate(candidates, count, column, effect * most[column], cost / effect)
    return count
