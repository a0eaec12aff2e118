"""The pool's nodal prices in a shortage, where more than one set of them supports the awards.

The solver values all fixed demand at the cap, so its duals can put the cap on a bus that is fully served.
That value is no bid. So the prices are found again from the priced bids alone, by the common rule.
"""

import math

import numpy as np

from gridclear.engine.auctions.pool.curves import AT_BOUND_MW, Curves
from gridclear.engine.auctions.pool.nodal import NodalDispatch, flow_limits, shift_factors_of
from gridclear.engine.auctions.pool.quadratic import NO_PRICE
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.lp.duals import SupportingPrices
from gridclear.engine.lp.program import Program
from gridclear.engine.model.rules import Rules

_AT_LIMIT_MW = 1e-6


def with_shortage_prices(
    rules: Rules, network: Network, curves: Curves, nodal: NodalDispatch
) -> NodalDispatch:
    short = np.isin(np.arange(network.buses), curves.bus[curves.unserved_mw(nodal.injection_mw) > 0])
    if nodal.prices_unique or not short.any():
        return nodal
    lower_mw, upper_mw = flow_limits(network)
    at_lower = nodal.flow_mw <= lower_mw + _AT_LIMIT_MW
    at_upper = nodal.flow_mw >= upper_mw - _AT_LIMIT_MW
    lines = np.flatnonzero(at_lower | at_upper)
    factors = shift_factors_of(network, lines)

    moves = _bid_moves(network, curves, nodal.injection_mw, short)
    _add_dc_moves(moves, network, nodal.dc_flow_mw)
    line_rows = _add_network(moves, network, factors, at_lower[lines], at_upper[lines])
    live = np.flatnonzero(~np.isnan(nodal.prices)).tolist()
    supporting = SupportingPrices(rules, moves, np.zeros(len(moves.cost)), live, np.flatnonzero(short))
    running = curves.marginal(nodal.injection_mw)[nodal.injection_mw > 0]
    duals = supporting.price_range(max(running, default=0.0)).chosen(rules.price_rule)

    line_prices = duals[line_rows] * (np.abs(duals[line_rows]) > NO_PRICE)
    held = (line_prices != 0) | np.isin(lines, nodal.basis.lines)
    return nodal._replace(
        prices=np.where(np.isnan(nodal.prices), np.nan, duals[: network.buses]),
        basis=nodal.basis._replace(
            lines=lines[held], line_prices=line_prices[held], shift_factors=factors[held]
        ),
    )


def _bid_moves(network: Network, curves: Curves, injection_mw: Floats, short: Flags) -> Program:
    """A balance for each bus, and a column for each small move of a bid. A short bus has the cap anyway."""
    moves = Program()
    for _ in range(network.buses):
        moves.row((), 0.0, 0.0)
    marginal = curves.marginal(injection_mw)
    bounding = ~curves.fixed & ~short[curves.bus]
    for sign, room_mw in ((-1.0, injection_mw - curves.low_mw), (1.0, curves.high_mw - injection_mw)):
        for bid in np.flatnonzero(bounding & (room_mw > AT_BOUND_MW)):
            moves.enter(moves.column(sign * marginal[bid]), [(int(curves.bus[bid]), sign)])
    return moves


def _add_dc_moves(moves: Program, network: Network, flow_mw: Floats) -> None:
    dc = network.dc
    for line, mw in enumerate(flow_mw):
        lower = -math.inf if mw > dc.lower_mw[line] + _AT_LIMIT_MW else 0.0
        upper = math.inf if mw < dc.upper_mw[line] - _AT_LIMIT_MW else 0.0
        ends = [(int(dc.from_bus[line]), -1.0), (int(dc.to_bus[line]), float(dc.delivered[line]))]
        moves.enter(moves.column(0.0, lower, upper), ends)


def _add_network(moves: Program, network: Network, factors: Floats, at_lower: Flags, at_upper: Flags) -> Ints:
    """Each bus's export, within its island's balance and the lines that are at a limit. Gives their rows."""
    exports = [moves.enter(moves.column(0.0, -math.inf), [(bus, -1.0)]) for bus in range(network.buses)]
    delivered = 1 - network.loss_factors(network.base_flow_mw)
    for island in range(network.islands):
        moves.row(
            ((exports[bus], delivered[bus]) for bus in np.flatnonzero(network.island == island)), 0.0, 0.0
        )
    rows = [
        moves.row(zip(exports, by_bus, strict=True), 0.0 if low else -math.inf, 0.0 if high else math.inf)
        for by_bus, low, high in zip(factors.tolist(), at_lower, at_upper, strict=True)
    ]
    return np.array(rows, np.int64)
