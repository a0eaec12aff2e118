"""The pool on a DC network, at array level: dispatch, nodal prices and the basis behind them.

The rows are a balance for each island, and the limits of only those lines that a solution has reached.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.pool.curves import AT_BOUND_MW, Curves, UnmetMinimums
from gridclear.engine.auctions.pool.quadratic import NO_PRICE, CurveOptimum, CurveProgram
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import DcLines, Network
from gridclear.engine.model.errors import ClearingError

_LINES_A_ROUND = 50
_NO_SHIFT = 1e-11  # smaller shift factors are rounding
_SAME_MW = 1e-6


class PriceSetters(NamedTuple):
    """What sets the prices. Equal steps at one bus are one column, so they are marginal together."""

    marginal: Flags  # by bid
    lines: Ints  # those held at a limit
    line_prices: Floats  # for each of them: the change in cost as its permitted flow rises by 1 MW
    shift_factors: Floats  # for each of them, by bus


class NodalDispatch(NamedTuple):
    injection_mw: Floats  # by bid
    prices: Floats  # by bus; NaN in an island with no bid
    flow_mw: Floats
    dc_flow_mw: Floats
    basis: PriceSetters
    unique: bool
    prices_unique: bool
    interior_iterations: int


def injections_by_bus(network: Network, curves: Curves, injection_mw: Floats, dc_flow_mw: Floats) -> Floats:
    return sum_by(curves.bus, injection_mw, network.buses) + network.dc.injections_mw(
        dc_flow_mw, network.buses
    )


def flows_of(network: Network, curves: Curves, injection_mw: Floats, dc_flow_mw: Floats) -> Floats:
    return network.base_flow_mw + network.flows(injections_by_bus(network, curves, injection_mw, dc_flow_mw))


def flow_limits(network: Network) -> tuple[Floats, Floats]:
    """A line that base injections overload may not get worse. Any other keeps its limit."""
    lower_mw, upper_mw = -network.reverse_limit_mw, network.limit_mw
    if not network.stated_injection_mw.any():
        return lower_mw, upper_mw
    return np.minimum(lower_mw, network.base_flow_mw), np.maximum(upper_mw, network.base_flow_mw)


def shift_factors_of(network: Network, lines: Ints) -> Floats:
    """For each of these lines, by bus."""
    factors = np.array([network.weighted_shift_factors(1.0 * (np.arange(network.lines) == x)) for x in lines])
    factors[np.abs(factors) < _NO_SHIFT] = 0.0
    return factors.reshape(len(lines), network.buses)


def clear_nodal(network: Network, curves: Curves, price_cap: float, interior: bool = False) -> NodalDispatch:
    """The dispatch of greatest welfare among those that serve the most fixed demand. It needs a bid."""
    if nodal := _optimum(network, curves.served(), interior):
        return nodal
    free = np.zeros(len(curves.price))
    fullest = _optimum(network, curves._replace(price=curves.fixed.astype(float), slope=free), interior)
    if fullest is None:
        raise UnmetMinimums(_minimums_short_mw(network, curves))
    # The cap is enough to serve all that can be served, unless congestion makes that dearer still.
    least_mw = curves.unserved_mw(fullest.injection_mw).sum()
    for premium in (0.0, 1e-8, 1.0, 1e2, 1e4):
        price = np.where(curves.fixed, price_cap + premium * (abs(price_cap) + 1), curves.price)
        nodal = _optimum(network, curves._replace(price=price), interior)
        if nodal and curves.unserved_mw(nodal.injection_mw).sum() <= least_mw + _SAME_MW:
            break
    if nodal is None:
        raise ClearingError("the solver lost a dispatch that it had found")
    return nodal


def _minimums_short_mw(network: Network, curves: Curves) -> Floats:
    """Split each bid in two: its minimum, worth 1 for each MW taken, and the rest, worth nothing."""
    count = len(curves.price)
    least_mw = np.clip(0.0, curves.low_mw, curves.high_mw)
    split = Curves(
        bus=np.tile(curves.bus, 2),
        price=np.append(-np.sign(least_mw), np.zeros(count)),
        slope=np.zeros(2 * count),
        low_mw=np.append(np.minimum(least_mw, 0.0), curves.low_mw - least_mw),
        high_mw=np.append(np.maximum(least_mw, 0.0), curves.high_mw - least_mw),
        fixed=np.zeros(2 * count, bool),
    )
    if relaxed := _optimum(network, split, interior=False):
        return np.asarray(np.abs(least_mw - relaxed.injection_mw[:count]))
    return np.zeros(count)  # no minimum is at fault: the lines' own limits cannot hold


def _optimum(network: Network, curves: Curves, interior: bool) -> NodalDispatch | None:
    columns = _MergedBids(curves)
    rows = _NetworkRows(network, columns, interior)
    optimum = None
    while optimum is None:
        if (estimate := rows.program.estimate()) is None:
            return None
        if not rows.watch_reached(estimate):
            exact = rows.program.refine(estimate)
            optimum = None if rows.watch_reached(exact) else exact
    rows.program.verify(optimum)
    injection_mw, dc_flow_mw = rows.split(optimum)
    return NodalDispatch(
        injection_mw,
        rows.prices(optimum),
        flows_of(network, curves, injection_mw, dc_flow_mw),
        dc_flow_mw,
        rows.basis(optimum),
        *rows.program.uniqueness(optimum),
        rows.program.solver.interior_iterations,
    )


class _MergedBids:
    """The bids that can move, with steps that are equal in bus, side and price merged to share pro rata."""

    def __init__(self, curves: Curves) -> None:
        self.bids = curves
        self.moves = curves.room_mw > 0
        self.moves[0] |= not self.moves.any()  # the solver needs a column
        moving = curves.take(self.moves)
        alone = moving.sloped * np.arange(1, len(moving.price) + 1)
        keys = np.column_stack([moving.bus, moving.sells, moving.fixed, moving.step_price + 0.0, alone])
        _, first, self.column = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        leaders = moving.take(first)
        self.curves = leaders._replace(
            price=np.where(leaders.sloped, leaders.price, leaders.step_price),
            slope=leaders.slope * leaders.sloped,
            low_mw=sum_by(self.column, moving.low_mw, len(first)),
            high_mw=sum_by(self.column, moving.high_mw, len(first)),
        )

    def by_bid(self, column_mw: Floats) -> Floats:
        room_mw = self.curves.room_mw
        share = np.clip((column_mw - self.curves.low_mw) / np.where(room_mw > 0, room_mw, 1.0), 0.0, 1.0)
        injection_mw = self.bids.low_mw.copy()
        injection_mw[self.moves] += self.bids.room_mw[self.moves] * share[self.column]
        return injection_mw


class _NetworkRows:
    """The program's columns are the merged bids, and then the DC lines."""

    def __init__(self, network: Network, columns: _MergedBids, interior: bool) -> None:
        self._network, self._columns = network, columns
        self.program = CurveProgram(_with_dc_lines(columns, network.dc), interior)
        self._lower_mw, self._upper_mw = flow_limits(network)
        bids = columns.bids
        self._held_mw = sum_by(bids.bus, bids.low_mw * ~columns.moves, network.buses)
        self._factors = np.zeros((0, network.buses))  # each row, by bus
        self._lines = np.zeros(0, np.int64)
        self._islands = np.unique(
            network.island[np.concatenate([bids.bus[bids.live], network.dc.from_bus, network.dc.to_bus])]
        )
        delivered = 1 - network.loss_factors(network.base_flow_mw)
        balanced = np.zeros(len(self._islands))
        self._add((network.island == self._islands[:, None]) * delivered, balanced, balanced)

    def split(self, optimum: CurveOptimum) -> tuple[Floats, Floats]:
        """Each bid's injection, and each DC line's flow."""
        column_mw, dc_flow_mw = np.split(optimum.injection_mw, [len(self._columns.curves.bus)])
        return self._columns.by_bid(column_mw), dc_flow_mw

    def watch_reached(self, optimum: CurveOptimum) -> bool:
        """Add the lines furthest past their limits, or just at them. Whether there were any."""
        network, columns = self._network, self._columns
        flow_mw = flows_of(network, columns.bids, *self.split(optimum))
        over_mw = np.maximum(flow_mw - self._upper_mw, self._lower_mw - flow_mw)
        over_mw[self._lines] = -np.inf
        reached = np.flatnonzero(over_mw >= -AT_BOUND_MW)
        if not len(reached):
            return False
        rating_mw = np.abs(np.minimum(network.limit_mw, network.reverse_limit_mw))
        overload = np.round(over_mw[reached] / (1 + rating_mw[reached]), 9)
        lines = reached[np.argsort(-overload, kind="stable")[:_LINES_A_ROUND]]
        factors = shift_factors_of(network, lines)
        base_mw = network.base_flow_mw[lines]
        self._add(factors, self._lower_mw[lines] - base_mw, self._upper_mw[lines] - base_mw)
        self._lines = np.append(self._lines, lines)
        return True

    def prices(self, optimum: CurveOptimum) -> Floats:
        prices = (self._factors * optimum.duals[:, None]).sum(axis=0)
        return np.where(np.isin(self._network.island, self._islands), prices, np.nan)

    def basis(self, optimum: CurveOptimum) -> PriceSetters:
        marginal = self._columns.moves.copy()
        marginal[self._columns.moves] = optimum.basic[self._columns.column]
        first = len(self._islands)
        held = np.flatnonzero(optimum.held[first:])
        held = held[np.argsort(self._lines[held])]
        duals = optimum.duals[first + held]
        return PriceSetters(
            marginal, self._lines[held], duals * (np.abs(duals) > NO_PRICE), self._factors[first + held]
        )

    def _add(self, factors: Floats, lower: Floats, upper: Floats) -> None:
        held = (factors * self._held_mw).sum(axis=1)
        by_column = np.hstack([factors[:, self._columns.curves.bus], self._network.dc.effects(factors)])
        self.program.add_rows(by_column, lower - held, upper - held)
        self._factors = np.vstack([self._factors, factors])


def _with_dc_lines(columns: _MergedBids, dc: DcLines) -> Curves:
    """A column needs two ends, so a line with no limit gets one far beyond all the MW bid."""
    far_mw = 10 * float(np.abs([columns.bids.low_mw, columns.bids.high_mw]).sum())
    lower_mw = np.maximum(dc.lower_mw, np.minimum(dc.upper_mw, 0.0) - far_mw)
    upper_mw = np.minimum(dc.upper_mw, np.maximum(dc.lower_mw, 0.0) + far_mw)
    free = np.zeros(len(dc.place))
    lines = Curves(dc.to_bus, free, free, lower_mw, upper_mw, free > 0)
    return Curves._make(map(np.append, columns.curves, lines))
