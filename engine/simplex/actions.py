"""Remedial actions, and how far each can go at an operating point."""

from typing import NamedTuple

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Indices, Ints, kernel
from gridclear.engine.grid.factor import add_scaled

# What an action draws on at its bus.
NO_LIMIT, LOAD, GENERATION = 0, 1, 2
BASE = 3  # `room[BASE + kind]` is the part of that which lies outside the market, in the base injection
UNHELD = 0  # the holding of a contingency bid that only its own quantity limits


@bundle
class RemedialActions(NamedTuple):
    """Contingency bids by price, then take-back by bus, then curtailment from the lowest class."""

    bids: int
    first_curtailment: int
    draws_on: Ints
    unit: Ints  # or -1
    owner: Ints  # these two by contingency bid
    holding: Ints  # its owner's own MW that it draws on


@bundle
class OperatingPoints(NamedTuple):
    """The operating points to secure. Each array's first index is the point."""

    flow: Floats
    traded: Floats  # by bus
    offered: Floats  # by action
    most: Floats  # of that, what the bus has room for while no unit is lost
    room: Floats  # [point, what is drawn on, bus]
    held: Floats  # by holding
    sales: Floats  # by site: a unit's sales at one bus
    headroom: Floats  # by block of lines, and empty if the grid is not screened


@kernel
def bound_actions(
    actions: RemedialActions,
    bus: Indices,
    offered: Floats,
    room: Floats,
    held: Floats,
    lost: Floats,
    stopped: Flags,
    with_bids: bool,
    most: Floats,
) -> None:
    """Set the `most` that each action can do. Those that draw on one bus's load or generation differ
    only in cost, so the limit on their sum is the same as cutting off their merit order.
    So it is with the contingency bids that draw on one holding, and then on the base injection.

    `stopped` flags the lost units. Its last place is that of unit -1, which is never lost."""
    add_scaled(room[GENERATION], -1.0, lost)
    for column in range(len(most)):
        kind = actions.draws_on[column]
        available = offered[column]
        if column < actions.bids:
            if not with_bids or stopped[actions.unit[column]]:
                available = 0.0
            own = max(held[actions.holding[column]], 0.0)
            available = max(
                min(available, own + room[BASE + kind, bus[column]], room[kind, bus[column]]), 0.0
            )
            held[actions.holding[column]] -= min(available, own)
            room[BASE + kind, bus[column]] -= max(available - own, 0.0)
        elif column < actions.first_curtailment:
            available -= lost[bus[column]]
        most[column] = max(min(available, room[kind, bus[column]]), 0.0)
        room[kind, bus[column]] -= most[column]
