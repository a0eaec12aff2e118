"""Bids as marginal price curves: `price + slope * MW`, between a minimum and a maximum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bids import buses_of
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.lp.prices import PriceRange, closed_range
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.grid import Grid

AT_BOUND_MW = 1e-7
_FLAT = 1e-9  # a curve that rises by less than this share of its price is a step, to a double's precision


class Curves(NamedTuple):
    """Each bid as an injection x from `low_mw` to `high_mw`, at marginal cost `price + slope * x`.

    A buyer's injection is negative, so its cost is its benefit forgone, and no slope is negative.
    """

    bus: Ints
    price: Floats
    slope: Floats
    low_mw: Floats
    high_mw: Floats
    fixed: Flags  # fixed demand: it takes `low_mw` whenever it can, and its price is zero

    @property
    def sells(self) -> Flags:
        return self.high_mw > 0

    @property
    def live(self) -> Flags:
        """A row of 0 MW gives its island no price."""
        return (self.low_mw < 0) | (self.high_mw > 0)

    @property
    def room_mw(self) -> Floats:
        return self.high_mw - self.low_mw

    @property
    def sloped(self) -> Flags:
        return self.slope * self.room_mw > _FLAT * (1 + np.abs(self.price))

    @property
    def step_price(self) -> Floats:
        """The price of a curve that is not sloped."""
        return self.marginal(self.low_mw)

    def take(self, chosen: Ints | Flags) -> "Curves":
        return Curves._make(field[chosen] for field in self)

    def marginal(self, injection_mw: Floats) -> Floats:
        return self.price + self.slope * injection_mw

    def cost(self, injection_mw: Floats) -> Floats:
        """Per hour, by bid."""
        return injection_mw * (self.price + 0.5 * self.slope * injection_mw)

    def served(self) -> "Curves":
        """With all fixed demand held at its quantity."""
        return self._replace(high_mw=np.where(self.fixed, self.low_mw, self.high_mw))

    def unserved_mw(self, injection_mw: Floats) -> Floats:
        short_mw = injection_mw - self.low_mw
        return np.where(self.fixed & (short_mw > AT_BOUND_MW), short_mw, 0.0)


class UnmetMinimums(Exception):
    """No dispatch takes every minimum. `short_mw` is by bid: a least total that would have to give way."""

    def __init__(self, short_mw: Floats) -> None:
        super().__init__(short_mw)
        self.short_mw = short_mw


def curves_of(grid: Grid, bids: Sequence[Bid]) -> Curves:
    sells = np.array([bid.side == "sell" for bid in bids], bool)
    price = np.array([bid.price for bid in bids], float)
    fixed = np.isnan(price)
    least_mw = np.where(fixed, 0.0, np.array([bid.min_quantity_mw for bid in bids], float))
    most_mw = np.array([bid.quantity_mw for bid in bids], float)
    return Curves(
        bus=buses_of(grid, bids),
        price=np.where(fixed, 0.0, price),
        slope=np.abs(np.array([bid.slope for bid in bids], float)),
        low_mw=np.where(sells, least_mw, -most_mw),
        high_mw=np.where(sells, most_mw, -least_mw),
        fixed=fixed,
    )


def price_range(curves: Curves, injection_mw: Floats) -> PriceRange:
    """The uniform prices that support this dispatch. Where nothing can move, the dearest offer sets it."""
    marginal, priced = curves.marginal(injection_mw), ~curves.fixed
    low = marginal.max(where=priced & (injection_mw > curves.low_mw + AT_BOUND_MW), initial=-np.inf)
    high = marginal.min(where=priced & (injection_mw < curves.high_mw - AT_BOUND_MW), initial=np.inf)
    return closed_range(low, high, marginal[curves.sells].max() if curves.sells.any() else np.nan)
