"""The grid as a search sees it: a balance for each island, and shift factors for the lines that may bind.

A line's limit is then one row in the units' own MW. HiGHS finds strong cuts in such a row, and next to none
in the same limit spread over angles.
"""

import math
from collections.abc import Sequence

import numpy as np

from gridclear.engine.auctions.commitment.model import HorizonModel, Sum, UnitPart
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.grid.network import Network
from gridclear.engine.lp.program import Program

_NEAR = 0.1  # of a limit. To watch a line in vain costs a row, and to miss one costs a search.
_FULLY_ON = 1 - 1e-6
_OVER_MW = 1e-7
_NO_FACTOR = 1e-9


class WatchedLines:
    def __init__(self, model: HorizonModel, network: Network, program: Program) -> None:
        self._network = network
        self._balances = model.balances
        # These three are by period and line, and leave out the lines with no reactance.
        self._flows = np.delete(np.array(model.flows, np.int64), network.dc.place, axis=1)
        self._lower_mw = np.array(program.lower)[self._flows]
        self._upper_mw = np.array(program.upper)[self._flows]
        self._watched = np.zeros((2, *self._flows.shape), bool)  # at the lower limit, and at the upper
        self._margin_mw = _NEAR * np.nan_to_num(self._upper_mw - self._lower_mw, posinf=0.0) / 2
        self._flow_columns = set(self._flows.ravel().tolist())
        self._demand_mw = np.array(program.row_lower)[np.array(model.balances)]
        self._injections: list[list[Sum]] = [
            [
                [
                    (column, mw)
                    for column, mw in program.rows[row].items()
                    if column not in self._flow_columns and (program.lower[column] or program.upper[column])
                ]
                for row in rows
            ]
            for rows in model.balances
        ]

    def foresee(self, units: Sequence[UnitPart], values: Floats) -> None:
        """From the linear relaxation: watch each limit that one more unit's start, or a stop, could break."""
        network = self._network
        sizes_mw: dict[int, list[float]] = {}
        for part in units:
            modes = [mode for modes in part.modes for mode in modes]
            if any(values[mode.on] < _FULLY_ON for mode in modes):
                sizes_mw.setdefault(part.unit.bus, []).append(max(mode.curve.most_mw for mode in modes))
        for bus, station_mw in sizes_mw.items():
            is_in = network.island == network.island[bus]
            share = np.abs(network.flows((np.arange(network.buses) == bus) - is_in / is_in.sum()))
            # A station's main outlet feels each of its units in full, and they may well start together.
            swing_mw = share * np.where(share > 0.5, math.fsum(station_mw), max(station_mw))
            self._margin_mw = np.maximum(self._margin_mw, swing_mw)
        self.watch(values)

    def watch(self, values: Floats) -> bool:
        """Watch the limits that this point comes near. Whether it breaks one that was not watched."""
        flow_mw = self._flows_mw(values.tolist())
        room_mw = np.array([flow_mw - self._lower_mw, self._upper_mw - flow_mw])
        is_broken = bool((room_mw[~self._watched] < -_OVER_MW).any())
        self._watched |= room_mw < self._margin_mw
        return is_broken

    def without_angles(self, program: Program) -> Program:
        """A relaxation of the program, with the same columns. Its flows are zero, and mean nothing."""
        balances = {row for rows in self._balances for row in rows}
        relaxed = program.with_rows(
            row
            for row, terms in enumerate(program.rows)
            if row not in balances and self._flow_columns.isdisjoint(terms)
        )
        for column in self._flow_columns:
            relaxed.fix(column, 0.0)
        network = self._network
        for period, demand_mw in enumerate(self._demand_mw):
            for island in range(network.islands):
                is_in = 1.0 * (network.island == island)
                mw = math.fsum((is_in * demand_mw).tolist())
                relaxed.row(self._terms(period, is_in), mw, mw)
        for is_upper, period, line in np.argwhere(self._watched).tolist():
            sign = 1.0 if is_upper else -1.0
            factors = network.weighted_shift_factors(sign * (np.arange(network.lines) == line))
            is_in = network.island == network.island[network.from_bus[line]]
            # An island balances, so its factors may all move alike. About their median, a spur's are few.
            by_column = np.sort(
                np.repeat(factors, is_in * [len(terms) for terms in self._injections[period]])
            )
            if len(by_column):
                factors -= is_in * by_column[len(by_column) // 2]
            limit_mw = (self._upper_mw if is_upper else self._lower_mw)[period, line]
            drawn_mw = math.fsum((factors * self._demand_mw[period]).tolist())
            room_mw = sign * (limit_mw - network.base_flow_mw[line]) + drawn_mw
            relaxed.row(self._terms(period, factors), upper=room_mw)
        return relaxed

    def _terms(self, period: int, factors: Floats) -> Sum:
        at_buses = zip(factors.tolist(), self._injections[period], strict=True)
        return [(c, factor * mw) for factor, terms in at_buses if abs(factor) > _NO_FACTOR for c, mw in terms]

    def _flows_mw(self, values: list[float]) -> Floats:
        supply_mw = [
            [math.fsum(values[column] * mw for column, mw in terms) for terms in at_buses]
            for at_buses in self._injections
        ]
        network = self._network
        return np.array([network.flows(mw) + network.base_flow_mw for mw in supply_mw - self._demand_mw])
