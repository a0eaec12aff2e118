"""A plan's duals as a cut: how its cost changes with all that was decided before the failure.

A plan's cost depends on the position: the flows before the failure, the MW that it takes, and how far each
action can go. It is convex in them, so the tangent at one position is a floor at every other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, subroutine
from gridclear.engine.grid.factor import Factor
from gridclear.engine.grid.outage import OutageFactors
from gridclear.engine.simplex.basis import Basis, Rows, combine_rows
from gridclear.engine.simplex.program import RemedialProgram, find_duals
from gridclear.engine.simplex.remedial import ContingencyTable

SHORTFALL, MONEY = 0, 1  # the levels of cost: protected MW curtailed, and then money
_NO_SLOPE = 1e-9


@bundle
class HeldActions(NamedTuple):
    """The actions of a market that holds its reserves, and the order of the figures in a position.

    A position is the flows, the MW lost at each site, the changes, the room of each action before the
    curtailments, and then the MW that can be curtailed by class and bus.

    Where a share of a load can be protected, the curtailments come twice: the second is of that share.
    """

    price: Floats  # by action
    class_start: Ints  # class k is curtailed by the actions from class_start[k] to class_start[k + 1]
    lost_load_price: Floats  # by class
    change_start: Ints  # by contingency: its changes to the actions' room, such as a lost unit's reserve
    change: Ints
    change_action: Ints  # by change
    first_site: int  # these four are places in a position
    first_change: int
    first_room: int
    first_load: int


@bundle
class CutTable(NamedTuple):
    """Cut i has the slopes from start[i] to start[i + 1]. Those at one place add up."""

    start: NDArray[np.int32]  # as SciPy keeps them: a large grid's first round has tens of millions
    place: NDArray[np.int32]
    slope: Floats
    lead: Ints  # the row with the largest dual, as in `Rows.line`
    dual: Floats  # scratch, by basis slot
    node_price: Floats  # scratch: what one more MW at each node would save


def new_cuts(count: int, most_slopes: int, capacity: int, nodes: int) -> CutTable:
    room = count * (most_slopes + capacity)
    slopes = np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    return CutTable(*slopes, np.zeros(count, np.int64), np.zeros(capacity), np.zeros(nodes))


@subroutine
def record_cut(
    factor: Factor,
    outages: ContingencyTable,
    actions: HeldActions,
    outage: OutageFactors,
    program: RemedialProgram,
    basis: Basis,
    rows: Rows,
    cuts: CutTable,
    index: int,
    contingency: int,
    share: Floats,
    level: int,
) -> None:
    """The cut of this level's cost. Only `share` of each class's loads can be curtailed for money."""
    find_duals(program, basis, level, cuts.dual)
    combine_rows(basis, rows, cuts.dual, cuts.node_price)
    _slopes_of_flows(outage, basis, rows, cuts, index)
    for line in outages.line[outages.line_start[contingency] : outages.line_start[contingency + 1]]:
        sending = _island_dual(basis, rows, cuts, outage.absorber[factor.from_bus[line]])
        receiving = _island_dual(basis, rows, cuts, outage.absorber[factor.to_bus[line]])
        _add_slope(cuts, index, line, receiving - sending)
    for site in outages.site[outages.site_start[contingency] : outages.site_start[contingency + 1]]:
        _add_slope(cuts, index, actions.first_site + site, cuts.node_price[outages.site_bus[site]])
    for change in actions.change[actions.change_start[contingency] : actions.change_start[contingency + 1]]:
        saving = _saving(actions, program, cuts, actions.change_action[change], level)
        _add_slope(cuts, index, actions.first_change + change, -saving)
    for action in range(actions.class_start[0]):
        _add_slope(cuts, index, actions.first_room + action, -_saving(actions, program, cuts, action, level))
    buses = len(outage.absorber)
    for place in range(len(share)):
        price = actions.lost_load_price[place] if level == MONEY else 0.0
        protected = 0.0 if level == MONEY else 1.0 - share[place]
        for bus in range(buses):
            worth = cuts.node_price[bus]
            if worth > price:
                saving = share[place] * (worth - price) + protected * max(worth - 1.0, 0.0)
                _add_slope(cuts, index, actions.first_load + place * buses + bus, -saving)


@subroutine
def _slopes_of_flows(outage: OutageFactors, basis: Basis, rows: Rows, cuts: CutTable, index: int) -> None:
    """The binding lines', and then the lost lines', whose flows move onto them."""
    largest = 0.0
    for q in range(basis.size[0]):
        line = rows.line[basis.row[q]]
        if line >= 0:
            _add_slope(cuts, index, line, -cuts.dual[q])
        if abs(cuts.dual[q]) > largest:
            largest, cuts.lead[index] = abs(cuts.dual[q]), line
    for i in range(outage.removed_count[0] - 1, -1, -1):
        moved = 0.0
        for entry in range(cuts.start[index], cuts.start[index + 1]):
            moved += cuts.slope[entry] * outage.outage_factor[i, cuts.place[entry]]
        _add_slope(cuts, index, outage.removed[i], moved)


@subroutine
def _island_dual(basis: Basis, rows: Rows, cuts: CutTable, absorber: int) -> float:
    dual = 0.0
    for q in range(basis.size[0]):
        if rows.line[basis.row[q]] == ~absorber:
            dual = cuts.dual[q]
    return dual


@subroutine
def _saving(actions: HeldActions, program: RemedialProgram, cuts: CutTable, action: int, level: int) -> float:
    """What one more MW of room for this action would save."""
    price = actions.price[action] if level == MONEY else 0.0
    return float(max(program.sign[action] * cuts.node_price[program.bus[action]] - price, 0.0))


@subroutine
def _add_slope(cuts: CutTable, index: int, place: int, slope: float) -> None:
    if abs(slope) > _NO_SLOPE:
        entry = cuts.start[index + 1]
        cuts.place[entry], cuts.slope[entry] = place, slope
        cuts.start[index + 1] = entry + 1
