"""How an optimum moves with a bid's price, its quantity or a line's limit, while its basis holds."""

from typing import Literal, NamedTuple

import numpy as np

from gridclear.engine.auctions.pool.curves import curves_of
from gridclear.engine.auctions.pool.nodal import clear_nodal, flow_limits
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.gate import Gate
from gridclear.replay.studies.run import forces_a_flow

Parameter = Literal["price", "quantity", "limit"]
_STILL = 1e-9  # a smaller rate is rounding


class Ranging(NamedTuple):
    award_rate: Floats  # by bid: MW for one more unit of the parameter
    welfare_rate: float
    down: float  # how far the parameter may fall
    up: float


class OptimalBasis:
    """The period's auction as one convex program, which the pool's solver gives a basis for."""

    def __init__(self, gate: Gate) -> None:
        self._rules = rules = gate.setup.rules
        self._network = network = network_of(gate.setup.grid)
        bids = curves_of(network.grid, gate.books[0].bids)
        self._sign = np.where(bids.sells, 1.0, -1.0)
        self._fee = rules.fee * self._sign * ~bids.fixed
        usage = network.usage_rates(network.base_flow_mw)[bids.bus]
        self._usage = usage * bids.fixed  # fixed demand pays it, and does not bid it
        curves = bids._replace(price=bids.price + usage * ~bids.fixed + self._fee)
        self._nodal = nodal = clear_nodal(network, curves, rules.price_cap)
        self._curves = curves.served()
        islands = np.unique(network.island[bids.bus[bids.live]])
        balances = (network.island == islands[:, None]) * (1 - network.loss_factors(network.base_flow_mw))
        self._balances = len(islands)
        self._rows = np.vstack([balances, nodal.basis.shift_factors])[:, bids.bus]
        self._free = np.flatnonzero(nodal.basis.marginal & (self._curves.room_mw > 0))
        # The sign of a flow does not tell which limit it is at, as both can lie on one side of zero.
        lower_mw, upper_mw = flow_limits(network)
        at_upper = upper_mw - nodal.flow_mw <= nodal.flow_mw - lower_mw
        self._side = np.where(at_upper[nodal.basis.lines], 1.0, -1.0)
        self._one_limit = np.array([line.reverse_limit_mw is None for line in network.grid.lines], bool)

    def ranging(self, parameter: Parameter, index: int) -> Ranging | None:
        """None where the least change breaks the basis, as when a bid leaves a tie."""
        curves = self._curves
        nodal = self._nodal
        count = len(self._sign)
        if parameter != "limit" and not curves.live[index]:  # a row of 0 MW is no part of the program
            return None
        price, bound = (np.eye(1, count, index)[0] * (parameter == each) for each in ("price", "quantity"))
        limit = 1.0 * (np.arange(self._network.lines) == index) * (parameter == "limit")
        reverse = limit * self._one_limit  # a reverse limit of its own stays as it is
        low = -bound * (self._sign < 0)
        high = np.where(curves.fixed, low, bound * (self._sign > 0))
        marginal = curves.marginal(nodal.injection_mw)
        nearer_low = nodal.injection_mw - curves.low_mw < curves.high_mw - nodal.injection_mw
        at_low = np.where(curves.room_mw > 0, nearer_low, marginal > nodal.prices[curves.bus])
        move = np.where(at_low, low, high)
        move[self._free] = 0.0
        lines = nodal.basis.lines
        held = np.append(np.zeros(self._balances), np.where(self._side > 0, limit[lines], -reverse[lines]))
        if (solved := self._solve(price, held - self._rows @ move)) is None:
            return None
        move[self._free], duals = solved
        flow = self._network.flows(sum_by(curves.bus, move, self._network.buses))
        lower_mw, upper_mw = flow_limits(self._network)
        pressed = np.where(at_low, 1.0, -1.0) * ~curves.fixed * curves.live
        pressed[self._free] = 0.0
        gap_rate = price + curves.slope * move - duals @ self._rows
        # Each pair is a slack that must not go negative, and its rate.
        slacks = [
            (nodal.injection_mw - curves.low_mw, move - low),
            (curves.high_mw - nodal.injection_mw, high - move),
            (nodal.flow_mw - lower_mw, flow + reverse),
            (upper_mw - nodal.flow_mw, limit - flow),
            (pressed * (marginal - nodal.prices[curves.bus]), pressed * gap_rate),
            (-self._side * nodal.basis.line_prices, -self._side * duals[self._balances :]),
        ]
        slack, rate = (np.concatenate(each) for each in zip(*slacks, strict=True))
        cost = (marginal - self._fee + self._usage) @ move + price @ nodal.injection_mw
        welfare_rate = -self._rules.period_hours * float(cost)
        return Ranging(move * self._sign, welfare_rate, _reach(slack, -rate), _reach(slack, rate))

    def _solve(self, price: Floats, rows_mw: Floats) -> tuple[Floats, Floats] | None:
        """Marginal bids stay at their buses' prices, and the rows stay met. Equal bids move pro rata."""
        free, curves = self._free, self._curves
        scale = np.sqrt(curves.room_mw[free] / curves.room_mw[free].max(initial=1e-9))
        rows = self._rows[:, free] * scale
        corner = np.zeros((len(rows), len(rows)))
        system = np.block([[np.diag(curves.slope[free] * scale**2), -rows.T], [rows, corner]])
        target = np.append(-price[free] * scale, rows_mw)
        answer = np.linalg.lstsq(system, target, rcond=1e-12)[0]
        if np.abs(system @ answer - target).max() > 1e-7:
            return None
        return answer[: len(free)] * scale, answer[len(free) :]


def optimal_basis(gate: Gate) -> OptimalBasis | None:
    """None where that program is not what cleared, and so only a search can range the result."""
    if gate.setup.rules.mechanism == "joint":
        return None
    if len(network_of(gate.setup.grid).dc.place):  # scheduled flows are columns that the ranging lacks
        return None
    if gate.setup.rules.mechanism == "traced" and forces_a_flow(gate.setup.grid):
        return None  # the pool's program must meet a forced flow, which a trace only may not make worse
    return OptimalBasis(gate)


def _reach(slack: Floats, rate: Floats) -> float:
    falls = rate < -_STILL
    return float((np.maximum(slack[falls], 0.0) / -rate[falls]).min(initial=np.inf))
