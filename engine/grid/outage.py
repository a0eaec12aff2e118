"""The grid after the loss of some lines, by outage factors on the intact grid.

A lost line that would split the grid stays in the model as a tie. Once each island is balanced
the tie carries nothing, so the intact grid's factor serves for islanding too.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Ints, kernel, subroutine
from gridclear.engine.grid.factor import Factor, add_scaled, assign, fill, intact_flows, shift_factors

_CACHED_ROWS = 256  # more would only push the rest out of the processor's cache
_NEARLY_RADIAL = 1e-5
_POCKET_BUSES = 32


@bundle
class OutageFactors(NamedTuple):
    removed_count: Ints  # one element, as is `ties`
    removed: Ints
    outage_factor: Floats  # [i, line]: the share of removed[i]'s flow that moves to the line
    weight: Floats
    ties: Ints
    tie: Ints
    absorber: Ints  # by bus: the bus that absorbs its island's imbalance, which names the island
    intact_absorber: Ints
    out: Flags  # by line: whether the search for islands skips it
    angles: Floats
    pocket: Ints
    cached_line: Ints  # the same few lines bind in most contingencies, so their rows are kept
    cached_row: Floats
    slot_of: Ints  # by line, or -1
    last_use: Ints  # by slot, and then the clock
    shares_rows: bool  # whether a lost line's row gives its outage factors too, which differs in the last bit


def new_outage_factors(factor: Factor, island: Ints, most_lines: int, shares_rows: bool) -> OutageFactors:
    buses = len(island)
    lines = len(factor.susceptance)
    cached = max(1, min(lines, _CACHED_ROWS))
    return OutageFactors(
        np.zeros(1, np.int64),
        np.zeros(most_lines, np.int64),
        np.zeros((most_lines, lines)),
        np.zeros(most_lines),
        np.zeros(1, np.int64),
        np.zeros(most_lines, np.int64),
        factor.references[island],
        factor.references[island],
        np.zeros(lines, bool),
        np.zeros(buses),
        np.zeros(_POCKET_BUSES, np.int64),
        np.full(cached, -1),
        np.empty((cached, buses)),
        np.full(lines, -1),
        np.zeros(cached + 1, np.int64),
        shares_rows,
    )


@subroutine
def lose_lines(factor: Factor, outage: OutageFactors, lines: Ints) -> bool:
    """Make `outage` the loss of these lines. False if the rest has no power flow."""
    for line in range(len(outage.out)):
        outage.out[line] = False
    if outage.ties[0]:  # the last outage left its own islands
        _rejoin(outage)
    outage.removed_count[0] = outage.ties[0] = 0
    for line in lines:
        outage.out[line] = True
        sending = factor.from_bus[line]
        receiving = factor.to_bus[line]
        moved = outage.outage_factor[outage.removed_count[0]]
        _find_transfer(factor, outage, line, moved)
        bypass = 1.0 - moved[line]
        if abs(bypass) < _NEARLY_RADIAL:
            if len(lines) > 1 or not _cuts_off_pocket(factor, outage, line):
                _find_islands(factor, outage)
            if outage.absorber[sending] != outage.absorber[receiving]:
                outage.out[line], outage.tie[outage.ties[0]] = False, line
                outage.ties[0] += 1
                continue
            _rejoin(outage)
            if abs(bypass) < 1e-12:
                return False
        for other in range(len(moved)):
            moved[other] /= bypass
        moved[line] = -1.0
        outage.removed[outage.removed_count[0]] = line
        outage.removed_count[0] += 1
    for line in lines:
        outage.out[line] = True
    if outage.ties[0] and len(lines) > 1:  # a lone tie's islands were found above
        _find_islands(factor, outage)
    return True


@subroutine
def _rejoin(outage: OutageFactors) -> None:
    for bus in range(len(outage.absorber)):
        outage.absorber[bus] = outage.intact_absorber[bus]


@subroutine
def _cuts_off_pocket(factor: Factor, outage: OutageFactors, line: int) -> bool:
    """Most radial lines feed a few buses, which a short walk from one end finds. Names their absorber."""
    pocket = outage.pocket
    for end in range(2):
        pocket[0], count, walked = (factor.to_bus if end else factor.from_bus)[line], 1, 0
        while walked < count < len(pocket) and outage.intact_absorber[pocket[walked]] != pocket[walked]:
            bus = pocket[walked]
            for other in factor.meeting[factor.meeting_start[bus] : factor.meeting_start[bus + 1]]:
                far = np.int64(factor.from_bus[other]) + np.int64(factor.to_bus[other]) - bus
                is_new = other != line and count < len(pocket)
                for known in pocket[:count]:
                    is_new &= known != far
                if is_new:
                    pocket[count] = far
                    count += 1
            walked += 1
        if walked == count:  # it met no reference bus, so it did not get round to the other end
            first = pocket[0]
            for bus in pocket[:count]:
                first = min(first, bus)
            for bus in pocket[:count]:
                outage.absorber[bus] = first
            return True
    return False


@subroutine
def _find_transfer(factor: Factor, outage: OutageFactors, line: int, flow: Floats) -> None:
    """The flows of one MW sent from one end of a line to the other."""
    if outage.shares_rows:
        row, reactance = outage.cached_row[cache_row(factor, outage, line)], 1 / factor.susceptance[line]
        for other in range(len(flow)):
            across = row[factor.from_bus[other]] - row[factor.to_bus[other]]
            flow[other] = factor.susceptance[other] * reactance * across
        redistribute(outage, flow)
    else:
        fill(outage.angles, 0.0)
        outage.angles[factor.from_bus[line]], outage.angles[factor.to_bus[line]] = 1.0, -1.0
        flows_after(factor, outage, outage.angles, flow)


@subroutine
def _find_islands(factor: Factor, outage: OutageFactors) -> None:
    """Union-find, with each island's absorber as its root."""
    parent = outage.absorber
    for bus in range(len(parent)):
        parent[bus] = bus
    for line in range(len(outage.out)):
        if outage.out[line]:
            continue
        low = _root(parent, factor.from_bus[line])
        high = _root(parent, factor.to_bus[line])
        if high < low:
            low, high = high, low
        if outage.intact_absorber[high] == high:  # a reference bus outranks the first bus
            low, high = high, low
        parent[high] = low
    for bus in range(len(parent)):
        parent[bus] = _root(parent, bus)


@subroutine
def _root(parent: Ints, bus: int) -> int:
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus


@subroutine
def redistribute(outage: OutageFactors, flow: Floats) -> None:
    """Turn the intact grid's flows into those after the outage."""
    for i in range(outage.removed_count[0]):
        add_scaled(flow, flow[outage.removed[i]], outage.outage_factor[i])


@kernel
def flows_after(factor: Factor, outage: OutageFactors, injection: Floats, flow: Floats) -> None:
    assign(outage.angles, injection)
    intact_flows(factor, outage.angles, flow)
    redistribute(outage, flow)


@kernel
def shift_factors_after(factor: Factor, outage: OutageFactors, line: int, row: Floats) -> None:
    assign(row, outage.cached_row[cache_row(factor, outage, line)])
    count = outage.removed_count[0]
    for i in range(count - 1, -1, -1):
        weight = outage.outage_factor[i, line]
        for later in range(i + 1, count):
            weight += outage.weight[later] * outage.outage_factor[i, outage.removed[later]]
        outage.weight[i] = weight
        add_scaled(row, weight, outage.cached_row[cache_row(factor, outage, outage.removed[i])])


@subroutine
def cache_row(factor: Factor, outage: OutageFactors, line: int) -> int:
    """Where the intact grid's shift factors for this line are kept."""
    slot: int = outage.slot_of[line]
    last_use = outage.last_use
    if slot < 0:
        slot = 0
        for other in range(len(outage.cached_line)):
            slot = other if last_use[other] < last_use[slot] else slot
        if outage.cached_line[slot] >= 0:
            outage.slot_of[outage.cached_line[slot]] = -1
        outage.cached_line[slot], outage.slot_of[line] = line, slot
        shift_factors(factor, line, outage.cached_row[slot])
    last_use[-1] += 1
    last_use[slot] = last_use[-1]
    return slot
