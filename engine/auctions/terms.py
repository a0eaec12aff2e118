"""A book's prices and quantities as arrays, for mechanisms in which some bids name no price."""

import math

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.model.bids import Book
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims


class BidTerms:
    def __init__(self, rules: Rules, book: Book) -> None:
        bids = book.bids
        self._rules = rules
        self.sells = np.array([bid.side == "sell" for bid in bids], bool)
        self.sign = np.where(self.sells, 1.0, -1.0)
        self.priced = np.array([bid.price is not None for bid in bids], bool)
        self.fixed = ~self.priced & ~self.sells
        self.price = np.array([bid.price or 0.0 for bid in bids], float)
        self.quantity_mw = np.array([bid.quantity_mw for bid in bids], float)
        # Fixed demand goes unserved when it must, whatever its minimum.
        self.least_mw = np.array([bid.min_quantity_mw for bid in bids], float) * ~self.fixed
        # What one more MW costs the market: a fee raises an offer and lowers a bid.
        self.rate = (self.sign * self.price + rules.fee) * ~self.fixed

    def energy_money(self, award_mw: Floats, shadow_price: Floats) -> Floats:
        """Under pay_as_bid too, a bid with no price settles at the shadow price."""
        as_bid = self.priced & (self._rules.pricing == "pay_as_bid")
        price = np.where(as_bid, self.price, np.nan_to_num(shadow_price))
        return np.asarray(self._rules.period_hours * self.sign * award_mw * price)

    def dearest_offer(self, award_mw: Floats) -> float:
        """Of those that run, with the fee: the price where no bid sets either end of its range."""
        running = self.rate[self.sells & self.priced & (award_mw > 0)]
        return float(running.max()) if len(running) else 0.0

    def claims(
        self, award_mw: Floats, shadow_price: Floats, held: Flags, extra: Floats | float = 0.0
    ) -> Claims:
        """`held`: the bids that stand at a minimum or a ramp. `extra` is what they ask beside energy."""
        injection_mwh = self._rules.period_hours * self.sign * award_mw
        asked = np.where(self.fixed, self._rules.price_cap, self.price) * injection_mwh + extra
        at_shadow = np.nan_to_num(shadow_price) * injection_mwh - self.energy_money(award_mw, shadow_price)
        return Claims(asked, self.fixed, held, at_shadow)

    def welfare(self, award_mw: Floats) -> float:
        return -self._rules.period_hours * math.fsum(self.sign * self.price * award_mw)

    def cost(self, award_mw: Floats) -> float:
        return self._rules.period_hours * math.fsum(self.sells * self.price * award_mw)
