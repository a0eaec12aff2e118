"""Bids as marginal price curves: `price + slope * MW`, between a minimum and a maximum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Flags, Floats, Ints
from engine.model.bids import Bid
from engine.model.grid import Grid


class Curves(NamedTuple):
    """Each bid as an injection x from `low_mw` to `high_mw`, at marginal cost `price + slope * x`.

    A buyer's injection is negative, so its cost is its benefit forgone, and no slope is negative.
    """

    bus: Ints
    price: Floats
    slope: Floats
    low_mw: Floats
    high_mw: Floats
    fixed: Flags  # fixed demand, which has the price cap as its price

    def take(self, chosen: Ints | Flags) -> "Curves":
        return Curves._make(field[chosen] for field in self)

    def cost(self, injection_mw: Floats) -> Floats:
        """Per hour, by bid."""
        return injection_mw * (self.price + 0.5 * self.slope * injection_mw)


def curves_of(grid: Grid, bids: Sequence[Bid], price_cap: float) -> Curves:
    index = {None: 0} | {bus.name: place for place, bus in enumerate(grid.buses)}
    sells = np.array([bid.side == "sell" for bid in bids], bool)
    price = np.array([bid.price for bid in bids], float)
    fixed = np.isnan(price)
    least_mw = np.where(fixed, 0.0, np.array([bid.min_quantity_mw for bid in bids], float))
    most_mw = np.array([bid.quantity_mw for bid in bids], float)
    return Curves(
        bus=np.array([index[bid.bus] for bid in bids], np.int64),
        price=np.where(fixed, price_cap, price),
        slope=np.abs(np.array([bid.slope for bid in bids], float)),
        low_mw=np.where(sells, least_mw, -most_mw),
        high_mw=np.where(sells, most_mw, -least_mw),
        fixed=fixed,
    )
