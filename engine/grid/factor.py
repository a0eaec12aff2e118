"""The factored susceptance matrix, and the DC power flow on it.

SciPy's sparse LU calls BLAS, whose last bits vary with the CPU. A replay must not, so this
eliminates the buses one by one, in plain arithmetic and in a fixed order.
"""

import heapq
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Flags, Floats, Indices, Ints, kernel, subroutine, vector_loop
from gridclear.engine.grid.lanes import Lanes, broadcast, load, plus_scaled, store
from gridclear.engine.model.errors import InputError

_LEAST_PIVOT = 1e-7  # of the susceptance that meets at a bus


@bundle
class Factor(NamedTuple):
    from_bus: Indices
    to_bus: Indices
    susceptance: Floats
    references: Ints  # one bus an island, at angle zero
    order: Indices  # the other buses, in order of elimination
    inverse_pivot: Floats
    start: Indices  # order[t] hands its injection to neighbour[start[t]:start[t + 1]]
    neighbour: Indices
    weight: Floats
    taker: Indices  # the way back: each of these adds `back_weight` times the angle of its `giver`
    giver: Indices
    back_weight: Floats
    line_start: Indices  # line[line_start[t]:line_start[t + 1]] join order[t] to the later buses in far_bus
    line: Indices
    far_bus: Indices
    flow_per_angle: Floats  # of those lines, as the angle of order[t] leads that of the far bus
    meeting_start: Ints  # meeting[meeting_start[b]:meeting_start[b + 1]] are the lines at bus b
    meeting: Ints
    is_dead_end: Flags  # order[t] has just one neighbour, and with no injection has just its angle


def factorise(buses: int, from_bus: Ints, to_bus: Ints, susceptance: Floats, references: Ints) -> Factor:
    links: list[dict[int, float]] = [{} for _ in range(buses)]
    diagonal = [0.0] * buses
    scale = [0.0] * buses
    grounded = set(references.tolist())
    for a, b, value in zip(from_bus.tolist(), to_bus.tolist(), susceptance.tolist(), strict=True):
        for near, far in ((a, b), (b, a)):
            diagonal[near] += value
            scale[near] += abs(value)
            if far not in grounded:
                links[near][far] = links[near].get(far, 0.0) + value

    order: list[int] = []
    neighbour: list[int] = []
    weight: list[float] = []
    start = [0]
    done = set(grounded)
    queue = sorted((len(links[bus]), bus) for bus in range(buses))
    while queue:
        degree, bus = heapq.heappop(queue)
        # A series capacitor can cancel a pivot. The bus returns when a neighbour has gone.
        if bus in done or degree != len(links[bus]) or abs(diagonal[bus]) <= _LEAST_PIVOT * scale[bus]:
            continue
        done.add(bus)
        order.append(bus)
        for near, value in links[bus].items():
            neighbour.append(near)
            weight.append(value / diagonal[bus])
        start.append(len(neighbour))
        _eliminate(bus, links, diagonal)
        for near in links[bus]:
            heapq.heappush(queue, (len(links[near]), near))
    if len(done) < buses:
        raise InputError("the grid has no DC power flow: positive and negative reactances cancel")

    place = np.full(buses, len(order))
    place[order] = np.arange(len(order))
    near_place = np.minimum(place[from_bus], place[to_bus])
    line = np.argsort(near_place, kind="stable")
    far_bus = np.where(place[from_bus] < place[to_bus], to_bus, from_bus)
    owner = np.repeat(np.array(order, np.uint32), np.diff(start))
    back = _way_back(buses, owner.tolist(), neighbour)
    ends = np.column_stack([from_bus, to_bus]).ravel()
    only_weight = np.array([*weight, 0.0])[start[:-1]] * (np.diff(start) == 1)
    return Factor(
        from_bus.astype(np.uint32),
        to_bus.astype(np.uint32),
        susceptance,
        references,
        np.array(order, np.uint32),
        np.array([1 / diagonal[bus] for bus in order], np.float64),
        np.array(start, np.uint32),
        np.array(neighbour, np.uint32),
        np.array(weight, np.float64),
        owner[back],
        np.array(neighbour, np.uint32)[back],
        np.array(weight, np.float64)[back],
        np.searchsorted(near_place[line], np.arange(len(order) + 1)).astype(np.uint32),
        line.astype(np.uint32),
        far_bus[line].astype(np.uint32),
        (np.where(to_bus == far_bus, 1.0, -1.0) * susceptance)[line],
        np.append(0, np.bincount(ends, minlength=buses).cumsum()),
        np.argsort(ends, kind="stable") // 2,
        (only_weight == 1.0) & ~np.isin(order, neighbour),
    )


def _way_back(buses: int, owner: list[int], neighbour: list[int]) -> Ints:
    """The entries from last to first, interleaved so that none waits for the one before it.

    Each bus still sums its own in that order, so its angle keeps every bit.
    """
    done_at, turn = [0] * buses, []
    for taker, giver in zip(reversed(owner), reversed(neighbour), strict=True):
        done_at[taker] = max(done_at[taker], done_at[giver]) + 1
        turn.append(done_at[taker])
    return len(owner) - 1 - np.argsort(np.array(turn, np.int64), kind="stable")


def _eliminate(bus: int, links: list[dict[int, float]], diagonal: list[float]) -> None:
    """Replace the star at `bus` by a mesh among its neighbours."""
    for near, value in links[bus].items():
        del links[near][bus]
        diagonal[near] -= value * value / diagonal[bus]
        for far, other in links[bus].items():
            if far != near:
                links[near][far] = links[near].get(far, 0.0) + value * other / diagonal[bus]


@kernel
def solve_angles(factor: Factor, values: Floats) -> None:
    """Turn injections into angles, in place. Each reference bus absorbs its island's imbalance."""
    order = factor.order
    start = factor.start
    neighbour = factor.neighbour
    weight = factor.weight
    for t in range(len(order)):
        value = values[order[t]]
        if value != 0.0:
            for e in range(start[t], start[t + 1]):
                values[neighbour[e]] += weight[e] * value
            values[order[t]] = value * factor.inverse_pivot[t]
    # One flat loop, as a loop for each bus would mispredict its length every time.
    for e in range(len(weight)):
        values[factor.taker[e]] += factor.back_weight[e] * values[factor.giver[e]]
    for bus in factor.references:
        values[bus] = 0.0


@subroutine
def pass_injections_on(factor: Factor, values: Floats, touched: Ints) -> None:
    """The first half of `solve_angles`, in every lane of [bus, LANES].

    Only the rows flagged in `touched` are read; the rest count as zero.
    """
    order = factor.order
    start = factor.start
    neighbour = factor.neighbour
    weight = factor.weight
    for t in range(len(order)):
        if touched[order[t]]:
            for e in range(start[t], start[t + 1]):
                touch(values, touched, neighbour[e])
                passed = plus_scaled(load(values, neighbour[e]), weight[e], load(values, order[t]))
                store(values, neighbour[e], passed)
    for bus in factor.references:
        touched[bus] = 0
        store(values, bus, broadcast(0.0))


@subroutine
def take_angles(factor: Factor, values: Floats, touched: Ints, t: int) -> Lanes:
    """The second half, for bus `order[t]`, once those after it are done. Clears its flag."""
    bus = factor.order[t]
    angles = broadcast(0.0)
    if touched[bus]:
        touched[bus] = 0
        angles = plus_scaled(angles, factor.inverse_pivot[t], load(values, bus))
    for e in range(factor.start[t], factor.start[t + 1]):
        angles = plus_scaled(angles, factor.weight[e], load(values, factor.neighbour[e]))
    return store(values, bus, angles)


@subroutine
def touch(values: Floats, touched: Ints, bus: int) -> None:
    if not touched[bus]:
        touched[bus] = 1
        store(values, bus, broadcast(0.0))


@subroutine
def shift_factors(factor: Factor, line: int, row: Floats) -> None:
    """The flow on `line` for one MW from each bus to its reference."""
    fill(row, 0.0)
    row[factor.from_bus[line]] = factor.susceptance[line]
    row[factor.to_bus[line]] = -factor.susceptance[line]
    solve_angles(factor, row)


@subroutine
def intact_flows(factor: Factor, values: Floats, flow: Floats) -> None:
    """The flows of these injections, which it turns into angles."""
    solve_angles(factor, values)
    for line in range(len(flow)):
        flow[line] = factor.susceptance[line] * (values[factor.from_bus[line]] - values[factor.to_bus[line]])


@vector_loop
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@vector_loop
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@vector_loop
def assign(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]
