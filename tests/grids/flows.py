"""A DC power flow with SciPy alone, apart from the engine's own."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve


def dc_flows(grid, injection_mw):
    """By line. `injection_mw` is by bus, and must balance in each island."""
    place = {bus.name: index for index, bus in enumerate(grid.buses)}
    lines = [line for line in grid.lines if line.reactance_pu]
    incidence = sparse.lil_array((len(lines), len(place)))
    for row, line in enumerate(lines):
        incidence[row, place[line.from_bus]] = 1
        incidence[row, place[line.to_bus]] = -1
    mw_per_radian = np.array([grid.base_mva / line.reactance_pu for line in lines])
    shift_mw = -mw_per_radian * np.radians([line.phase_shift_deg for line in lines])
    net_mw = np.array([injection_mw.get(name, 0.0) for name in place])
    _, island = connected_components(abs(incidence.T) @ abs(incidence))
    assert np.abs(np.bincount(island, net_mw)).max() < 1e-4
    free = np.setdiff1d(np.arange(len(place)), np.unique(island, return_index=True)[1])
    reduced = incidence.tocsc()[:, free]
    laplacian = (reduced.T @ sparse.diags_array(mw_per_radian) @ reduced).tocsc()
    angle = np.atleast_1d(spsolve(laplacian, net_mw[free] - reduced.T @ shift_mw))
    return dict(zip((line.name for line in lines), mw_per_radian * (reduced @ angle) + shift_mw, strict=True))
