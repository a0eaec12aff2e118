"""What a unit or block loses over the horizon at the prices is paid to it, by the buyers who gain."""

import math

import numpy as np

from gridclear.engine.auctions.commitment.bids import BidRow, HorizonBids
from gridclear.engine.grid.compiled import Floats


def make_whole(bids: HorizonBids, profit: list[Floats], own_risk: list[list[bool]]) -> list[Floats]:
    """By period and bid. A fixed demand's `profit` must count its MW at the price cap.

    `own_risk` is by unit and period.
    """
    paid = [np.zeros(len(amounts)) for amounts in profit]
    for unit, periods in zip(bids.units, own_risk, strict=True):
        _raise_to_cost(unit.rows, periods, profit, paid)
    for block in bids.blocks:
        _raise_to_cost(block.rows, [False] * len(profit), profit, paid)
    gains = [np.zeros(len(amounts)) for amounts in profit]
    for row in bids.fixed_demand + bids.steps:
        if row.sign < 0:
            gains[row.period][row.place] = max(profit[row.period][row.place], 0.0)
    for amounts, gain in zip(paid, gains, strict=True):
        if total_gain := math.fsum(gain.tolist()):
            # No buyer pays beyond its bid. What is left falls on the operator.
            amounts -= gain * min(math.fsum(amounts.tolist()) / total_gain, 1.0)
    return paid


def _raise_to_cost(
    rows: list[BidRow], own_risk: list[bool], profit: list[Floats], paid: list[Floats]
) -> None:
    """The shortfall is paid in the periods that lost, pro rata. To insist on running is at its own risk."""
    by_period: dict[int, list[BidRow]] = {}
    for row in rows:
        by_period.setdefault(row.period, []).append(row)
    net = {t: math.fsum(profit[t][row.place] for row in members) for t, members in by_period.items()}
    net = {t: max(amount, 0.0) if own_risk[t] else amount for t, amount in net.items()}
    if (shortfall := -math.fsum(net.values())) <= 1e-7:
        return
    losses = {period: -amount for period, amount in net.items() if amount < 0}
    for period, loss in losses.items():
        paid[period][by_period[period][0].place] = shortfall * loss / math.fsum(losses.values())
