"""A grid made ready for clearing. This is done once per topology."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.grid.factor import factorise, solve_angles
from gridclear.engine.model.grid import Grid, Line

FLOWING_MW = 1e-6  # less than this has no direction


@bundle
class DcLines(NamedTuple):
    """The lines with no reactance. Each carries what is scheduled, and joins no islands."""

    place: Ints  # among the grid's lines
    from_bus: Ints
    to_bus: Ints
    delivered: Floats  # the share of its flow that arrives
    lower_mw: Floats
    upper_mw: Floats

    def injections_mw(self, flow_mw: Floats, buses: int) -> Floats:
        arriving = np.bincount(self.to_bus, self.delivered * flow_mw, buses)
        return (arriving - np.bincount(self.from_bus, flow_mw, buses)).astype(float)

    def effects(self, by_bus: Floats) -> Floats:
        """What one MW on each line does to a figure that is given for one MW injected at each bus."""
        return by_bus[..., self.to_bus] * self.delivered - by_bus[..., self.from_bus]


class Network:
    """Its arrays by line leave out the DC lines, which are in `dc`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.bus_names = [bus.name for bus in grid.buses]
        lines = [line for line in grid.lines if line.reactance_pu]
        self.line_names = [line.name for line in lines]
        self.bus_index = {name: index for index, name in enumerate(self.bus_names)}
        self.line_index = {name: index for index, name in enumerate(self.line_names)}
        self.buses = len(grid.buses)
        self.lines = len(lines)
        self.dc = self._dc_lines()
        self.nodes = self.buses + len(self.dc.place)  # where a remedial action can stand

        self.from_bus = np.array([self.bus_index[line.from_bus] for line in lines], np.int64)
        self.to_bus = np.array([self.bus_index[line.to_bus] for line in lines], np.int64)
        lower_mw, self.limit_mw = _flow_ranges(lines)
        self.reverse_limit_mw = -lower_mw
        emergency = np.array([line.emergency_limit_mw for line in lines], float)
        self.emergency_limit_mw = np.where(np.isnan(emergency), self.limit_mw, emergency)
        self.emergency_reverse_limit_mw = np.where(np.isnan(emergency), self.reverse_limit_mw, emergency)
        self._resistance_pu = np.array([line.resistance_pu for line in lines], float)
        self._usage_price = np.array([line.usage_price for line in lines], float)
        susceptance = np.array([1 / line.reactance_pu for line in lines], float)

        self.island, references = self._find_islands()
        self.islands = len(references)
        self.factor = factorise(self.buses, self.from_bus, self.to_bus, susceptance, references)

        base_mw = np.array([bus.base_injection_mw for bus in grid.buses], float)
        self.stated_injection_mw = base_mw.copy()
        base_mw[references] -= np.bincount(self.island, base_mw, self.islands)
        self.base_injection_mw = base_mw  # balanced, by the reference buses
        shift_radians = np.array([line.phase_shift_deg for line in lines], float) * (np.pi / 180)
        self.shift_mw = susceptance * shift_radians * grid.base_mva
        self.base_flow_mw = self.flows(base_mw + self._sent_from_each_bus(self.shift_mw)) - self.shift_mw

    def flows(self, injection_mw: Floats) -> Floats:
        """The flows that these injections cause, each reference bus taking up the balance."""
        angles = injection_mw.astype(float)
        solve_angles(self.factor, angles)
        return np.asarray(self.factor.susceptance * (angles[self.from_bus] - angles[self.to_bus]))

    def with_dc(self, flow_mw: Floats, dc_flow_mw: Floats) -> Floats:
        """The flows of all the grid's lines, in their order."""
        return np.insert(flow_mw, self.dc.place - np.arange(len(dc_flow_mw)), dc_flow_mw)

    def at_buses(self, by_node_mw: Floats) -> Floats:
        """Injections by node, with each DC line's moved to its two ends."""
        if self.nodes == self.buses:
            return by_node_mw
        return by_node_mw[: self.buses] + self.dc.injections_mw(by_node_mw[self.buses :], self.buses)

    def at_nodes(self, by_bus: Floats) -> Floats:
        """What one MW at each node does to a figure that is given for one MW at each bus."""
        return np.append(by_bus, self.dc.effects(by_bus))

    def over_mw(self, flow_mw: Floats) -> Floats:
        """How far each flow is beyond its limits."""
        return np.maximum(flow_mw - self.limit_mw, -flow_mw - self.reverse_limit_mw)

    def loss_factors(self, flow_mw: Floats) -> Floats:
        """The MW lost for one more MW injected at each bus, at these flows."""
        if self.grid.losses == "none":
            return np.zeros(self.buses)
        return self.weighted_shift_factors(2 * self._resistance_pu * flow_mw / self.grid.base_mva)

    def usage_rates(self, flow_mw: Floats) -> Floats:
        """The usage charge for one more MWh injected at each bus. Relieving a line earns a credit."""
        if not self._usage_price.any():
            return np.zeros(self.buses)
        direction = np.where(np.abs(flow_mw) > FLOWING_MW, np.sign(flow_mw), 0.0)
        return self.weighted_shift_factors(self._usage_price * direction)

    def weighted_shift_factors(self, weights: Floats) -> Floats:
        # The matrix is symmetric, so one solve sums every line's row.
        values = self._sent_from_each_bus(weights * self.factor.susceptance)
        solve_angles(self.factor, values)
        return values

    def _dc_lines(self) -> DcLines:
        lines = {place: line for place, line in enumerate(self.grid.lines) if not line.reactance_pu}
        return DcLines(
            np.array(list(lines), np.int64),
            np.array([self.bus_index[line.from_bus] for line in lines.values()], np.int64),
            np.array([self.bus_index[line.to_bus] for line in lines.values()], np.int64),
            np.array([1 - line.loss_linear for line in lines.values()], float),
            *_flow_ranges(lines.values()),
        )

    def _sent_from_each_bus(self, line_values: Floats) -> Floats:
        sent = np.bincount(self.from_bus, line_values, self.buses)
        return (sent - np.bincount(self.to_bus, line_values, self.buses)).astype(float)

    def _find_islands(self) -> tuple[Ints, Ints]:
        """Each bus's island, and each island's reference: the grid's own, or else its first bus."""
        graph = coo_array((np.ones(self.lines), (self.from_bus, self.to_bus)), (self.buses, self.buses))
        island = connected_components(graph, directed=False)[1].astype(np.int64)
        references = np.unique(island, return_index=True)[1].astype(np.int64)
        if self.grid.reference_bus is not None:
            reference = self.bus_index[self.grid.reference_bus]
            references[island[reference]] = reference
        return island, references


def _flow_ranges(lines: Iterable[Line]) -> tuple[Floats, Floats]:
    lower_mw, upper_mw = np.array([line.flow_range_mw for line in lines], float).reshape(-1, 2).T.copy()
    return lower_mw, upper_mw


@lru_cache(maxsize=4)
def network_of(grid: Grid) -> Network:
    return Network(grid)
