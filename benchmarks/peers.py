"""The same problems for HiGHS, in sparse angle form, and for PyPSA."""

import logging
import warnings
from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridclear.engine.grid.bids import BidArrays, bid_arrays
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.grid.network import Network, network_of
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.simplex.actions import GENERATION, LOAD


class Solved(NamedTuple):
    seconds: float
    objective: float


def _angle_form(
    network: Network,
    kept: Ints,
    bus: Ints,
    low: Floats,
    high: Floats,
    fixed_mw: Floats,
    lower: Floats,
    upper: Floats,
) -> highspy.Highs:
    """Columns are injections at `bus`, then angles. Rows are the buses' balances, then the kept lines."""
    ends = np.concatenate([network.from_bus[kept], network.to_bus[kept]])
    signs, lines = np.repeat([1.0, -1.0], len(kept)), np.tile(np.arange(len(kept)), 2)
    incidence = sparse.csr_array((signs, (lines, ends)), (len(kept), network.buses))
    branch = sparse.diags_array(network.factor.susceptance[kept]) @ incidence
    injection = sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (network.buses, len(bus)))
    matrix = sparse.block_array([[-injection, incidence.T @ branch], [None, branch]], format="csr")
    island = sparse.csgraph.connected_components(abs(incidence.T) @ abs(incidence))[1]
    angle = np.full(network.buses, np.inf)
    angle[np.unique(island, return_index=True)[1]] = 0

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(matrix.shape[1], np.concatenate([low, -angle]), np.concatenate([high, angle]))
    bounds = np.concatenate([fixed_mw, lower]), np.concatenate([fixed_mw, upper])
    highs.addRows(matrix.shape[0], *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _minimise(highs: highspy.Highs, cost: Floats) -> Solved:
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    start = perf_counter()
    highs.run()
    seconds = perf_counter() - start
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Solved(seconds, highs.getObjectiveValue() if optimal else np.nan)


def highs_auction(network: Network, bids: BidArrays) -> Solved:
    """HiGHS's solve time alone, and the welfare."""
    flow, limit = network.base_flow_mw, network.limit_mw
    columns = bids.bus, -bids.quantity_mw * ~bids.sells, bids.quantity_mw * bids.sells
    room = np.minimum(-limit - flow, 0), np.maximum(limit - flow, 0)
    highs = _angle_form(network, np.arange(network.lines), *columns, np.zeros(network.buses), *room)
    solved = _minimise(highs, bids.price)
    return solved._replace(objective=-solved.objective)


def best_highs_auction(grid: Grid, book: Book, repeats: int) -> Solved:
    """What a whole cycle is measured in."""
    network = network_of(grid)
    bids = bid_arrays(network, book.bids)
    return min(highs_auction(network, bids) for _ in range(repeats))


def highs_remedial(assessment: Assessment, contingency: int, weights: Floats) -> Solved:
    """One LP on the rebuilt grid, with a weight for each level of the strict order."""
    exposure, network = assessment.exposure, assessment.exposure.network
    point = exposure.point(assessment.awards_mw, exposure.classes - 1)
    kept = np.setdiff1d(np.arange(network.lines), exposure.lines_of(contingency))
    offered, lowers = point.offered[0], exposure.actions.draws_on == GENERATION
    sign = np.where(lowers, -1.0, 1.0)
    # A phase shifter acts as a pair of injections, and as an offset to its own line's flow.
    shift_mw, limit = network.shift_mw[kept], network.emergency_limit_mw[kept]
    fixed_mw = point.traded[0] + np.bincount(network.from_bus[kept], shift_mw, network.buses)
    fixed_mw -= np.bincount(network.to_bus[kept], shift_mw, network.buses)
    columns = exposure.action_bus, -offered * lowers, offered * ~lowers
    highs = _angle_form(network, kept, *columns, fixed_mw, shift_mw - limit, shift_mw + limit)
    for kind in (LOAD, GENERATION):
        drawing = np.flatnonzero(exposure.actions.draws_on == kind)
        entries = sign[drawing], (exposure.action_bus[drawing], drawing)
        rows = sparse.csr_array(entries, (network.buses, len(offered)))
        bounds = np.zeros(network.buses), point.room[0, kind]
        highs.addRows(network.buses, *bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    return _minimise(highs, sign * exposure.action_price * weights[exposure.action_level])


def pypsa_auction(network: Network, bids: BidArrays, outages: Sequence[str] = ()) -> Solved:
    """The time to optimise a network already built, secure against these lines' loss, and the welfare."""
    import pandas
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    model, buses = pypsa.Network(), np.array(network.bus_names)
    model.add("Bus", buses)
    # As transformers, since only they can shift phase. Their reactance is per unit of their rating.
    rating = np.maximum(np.minimum(network.limit_mw, 1e6), np.abs(network.base_flow_mw))
    model.add(
        "Transformer",
        network.line_names,
        bus0=buses[network.from_bus],
        bus1=buses[network.to_bus],
        x=rating / network.factor.susceptance / network.grid.base_mva,
        s_nom=rating,
        phase_shift=[line.phase_shift_deg for line in network.grid.lines],
    )
    model.add(
        "Generator",
        [f"bid{index}" for index in range(len(bids.bus))],
        bus=buses[bids.bus],
        p_nom=bids.quantity_mw,
        p_min_pu=-1.0 * ~bids.sells,
        p_max_pu=1.0 * bids.sells,
        marginal_cost=bids.price,
    )
    options = {"solver_name": "highs", "solver_options": {"output_flag": False}, "progress": False}
    lost = pandas.MultiIndex.from_product([["Transformer"], outages])
    start = perf_counter()
    if outages:
        model.optimize.optimize_security_constrained(branch_outages=lost, **options)
    else:
        model.optimize(**options)
    return Solved(perf_counter() - start, -model.objective)
