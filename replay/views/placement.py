"""Where to draw buses, as a grid's files give no coordinates. The same grid always looks the same."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

ROUNDS = 120
GAP = 1.2  # between unconnected parts, in lengths of a line
ASPECT = 1.3


@lru_cache(maxsize=8)
def place_buses(buses: tuple[str, ...], links: tuple[tuple[str, str], ...]) -> dict[str, tuple[float, float]]:
    number = {bus: place for place, bus in enumerate(buses)}
    ends = np.array([(number[a], number[b]) for a, b in links], np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(buses),) * 2).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True)
    count, part_of = connected_components(graph, directed=False)
    parts = sorted((np.flatnonzero(part_of == part) for part in range(count)), key=len, reverse=True)
    shapes = _shelved([_by_hops(hops[np.ix_(part, part)]) for part in parts])
    return {
        buses[bus]: (round(x, 3), round(y, 3))
        for part, shape in zip(parts, shapes, strict=True)
        for bus, (x, y) in zip(part, shape.tolist(), strict=True)
    }


def _by_hops(hops: NDArray[np.float64]) -> NDArray[np.float64]:
    """Points whose distances follow the hops between them: classical scaling, then stress majorisation."""
    count = len(hops)
    if count <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    centre = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centre @ hops**2 @ centre / 2)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts buses with the same neighbours
    weight = 1 / np.where(hops > 0, hops, np.inf) ** 2
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
    for _ in range(ROUNDS):
        distance = np.hypot(*(points[:, None, axis] - points[None, :, axis] for axis in (0, 1)))
        pull = weight * hops / np.maximum(distance, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    placed: NDArray[np.float64] = points - points.min(axis=0)
    return placed


def _shelved(shapes: list[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """Unconnected parts, side by side in rows."""
    sizes = [shape.max(axis=0) + GAP for shape in shapes]
    width = np.sqrt(ASPECT * sum(size.prod() for size in sizes))
    placed, x, y, row_height = [], 0.0, 0.0, 0.0
    for shape, (wide, high) in zip(shapes, sizes, strict=True):
        if x and x + wide > width:
            x, y, row_height = 0.0, y + row_height, 0.0
        placed.append((shape + np.array([x, y])) * np.array([1, -1]))
        x = x + wide
        row_height = max(row_height, high)
    return placed
