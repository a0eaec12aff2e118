"""Rules out most lines without a power flow.

A plan moves a few MW, and most lines have hundreds to spare. So the lines are taken in blocks. A block's
headroom is the least share of its rating that any of its lines has left. Its sway, for a bus or a lost line,
is the most that one MW there can use up. Where MW times sway stays within the headroom, no line overloads.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Ints, Singles, subroutine
from gridclear.engine.grid.factor import Factor, fill, intact_flows
from gridclear.engine.grid.network import Network
from gridclear.engine.grid.outage import OutageFactors

BLOCK = 16  # lines
_SAFETY = 1.001  # covers the rounding of single precision


@bundle
class Headroom(NamedTuple):
    per_mw: Floats  # by line: one MW as a share of its rating
    has_sway: Flags  # by bus: it is found when a plan first acts there
    bus_sway: Singles  # [bus, block]
    outage_sway: Singles  # [removed line, block]
    base_sway: Singles  # of the whole `GridState.base_shift`
    carried_mw: Floats  # by removed line, as is `moved_mw`: its flow before the plan, and the change
    moved_mw: Floats
    left: Floats  # by block, as are the next two: the headroom after the failure
    is_exact: Flags  # or else `left` is only a floor, and the block's start flows are not worked out
    at_stake: Floats  # the most that the plan uses up
    line_mw: Floats  # scratch, as are the rest
    share: Singles  # padded to whole blocks
    suspect: Ints


def new_headroom(network: Network, most_lines: int, screens: bool) -> Headroom:
    """Without `screens` it has no blocks, and every check is a power flow."""
    blocks = -(-network.lines // BLOCK) * screens
    return Headroom(
        per_mw=_shares_per_mw(network),
        has_sway=np.zeros(network.buses, bool),
        bus_sway=np.empty((network.buses, blocks), np.float32),
        outage_sway=np.zeros((most_lines, blocks), np.float32),
        base_sway=np.zeros(blocks, np.float32),
        carried_mw=np.zeros(most_lines),
        moved_mw=np.zeros(most_lines),
        left=np.zeros(blocks),
        is_exact=np.zeros(blocks, bool),
        at_stake=np.zeros(blocks),
        line_mw=np.zeros(network.lines),
        share=np.zeros(blocks * BLOCK, np.float32),
        suspect=np.zeros(blocks * BLOCK, np.int64),
    )


def headroom_at(network: Network, flow_mw: Floats) -> Floats:
    """By block, under the emergency limits."""
    spare_mw = np.minimum(network.emergency_limit_mw - flow_mw, network.emergency_reverse_limit_mw + flow_mw)
    return np.minimum.reduceat(spare_mw * _shares_per_mw(network), np.arange(0, network.lines, BLOCK))


def _shares_per_mw(network: Network) -> Floats:
    return 1 / np.clip(np.maximum(network.emergency_limit_mw, network.emergency_reverse_limit_mw), 1e-3, 1e9)


@subroutine
def find_sway(headroom: Headroom, flow: Floats, sway: Singles) -> None:
    share, per_mw = headroom.share, headroom.per_mw
    for line in range(len(flow)):
        share[line] = _SAFETY * abs(flow[line]) * per_mw[line]
    bits, most_bits = share.view(np.int32), sway.view(np.int32)  # in the same order, and quicker to compare
    for block in range(len(sway)):
        most = np.int32(0)
        for i in range(BLOCK):
            most = max(most, bits[np.uint32(block * BLOCK + i)])
        most_bits[block] = most


@subroutine
def learn_bus_sway(factor: Factor, outage: OutageFactors, headroom: Headroom, bus: int) -> None:
    if not headroom.has_sway[bus]:
        headroom.has_sway[bus] = True
        fill(outage.angles, 0.0)
        outage.angles[bus] = 1.0
        intact_flows(factor, outage.angles, headroom.line_mw)
        find_sway(headroom, headroom.line_mw, headroom.bus_sway[bus])


@subroutine
def add_sway(total: Floats, mw: float, sway: Singles) -> None:
    for block in range(len(total)):
        total[block] += mw * sway[block]
