"""One price for a book on one bus, by Huang and Li's two algorithms.

Each of their trials takes linear time, and a hostile book can force one trial for each bid. So after
`PATIENCE` trials, each algorithm halves its candidates instead, which bounds the whole at n log n.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.pool.curves import AT_BOUND_MW, Curves, UnmetMinimums
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats

PATIENCE = 12


class UniformDispatch(NamedTuple):
    injection_mw: Floats
    unique: bool
    trial_prices: list[float]


def clear_uniform(curves: Curves) -> UniformDispatch:
    """The dispatch of greatest welfare. Raises `InfeasibleError` if the minimums cannot all be taken."""
    residue_mw = _residue_mw(curves)
    if (surplus_mw := float(curves.low_mw.sum())) > residue_mw:
        raise UnmetMinimums(_pro_rata(surplus_mw, np.maximum(curves.low_mw, 0.0)))
    if (deficit_mw := -float(curves.high_mw.sum())) > residue_mw:
        raise UnmetMinimums(_pro_rata(deficit_mw, np.maximum(-curves.high_mw, 0.0)))
    served = curves.served()
    if (unserved_mw := -float(served.high_mw.sum())) > residue_mw:
        injection_mw = served.high_mw + _pro_rata(unserved_mw, curves.room_mw * curves.fixed)
        return UniformDispatch(
            injection_mw, _shared_at_one_bus(curves.take(curves.fixed), injection_mw[curves.fixed]), []
        )

    sloped = served.sloped
    steps = ~sloped & (served.room_mw > 0)
    search = _PriceSearch(served.take(sloped), float(served.low_mw[~sloped].sum()), residue_mw)
    price = search.price(served.step_price[steps], served.room_mw[steps])
    injection_mw = np.where(served.step_price < price, served.high_mw, served.low_mw)
    injection_mw[sloped] = _response(served.take(sloped), price)
    tied = np.flatnonzero(steps & (served.step_price == price))
    injection_mw[tied], unique = _share(served.take(tied), -float(injection_mw.sum()), residue_mw)
    # A price is only as exact as a double, which leaves the flattest curves a little off.
    inside = sloped & (injection_mw > served.low_mw) & (injection_mw < served.high_mw)
    injection_mw[inside] -= _pro_rata(float(injection_mw.sum()), 1 / served.slope[inside])
    return UniformDispatch(np.clip(injection_mw, served.low_mw, served.high_mw), unique, search.trials)


class _PriceSearch:
    def __init__(self, sloped: Curves, settled_mw: float, residue_mw: float) -> None:
        self.trials: list[float] = []
        self._open = sloped  # the sloped bids not yet held at a limit
        self._settled_mw = settled_mw  # of all other bids, with undecided steps at their least
        self._residue_mw = residue_mw
        self._below, self._above = -np.inf, np.inf  # the price lies strictly between these

    def price(self, step_price: Floats, step_mw: Floats) -> float:
        levels, level_of = np.unique(step_price, return_inverse=True)
        price = self._among_steps(levels, sum_by(level_of, step_mw, len(levels)))
        if price is None:
            price = self._among_slopes()
            price = min(max(price, np.nextafter(self._below, np.inf)), np.nextafter(self._above, -np.inf))
        return price

    def _among_steps(self, levels: Floats, level_mw: Floats) -> float | None:
        """The second algorithm: try the mean price of the undecided steps, and decide one side of it."""
        while len(levels):
            guess = levels.mean() if len(self.trials) < PATIENCE else levels[len(levels) // 2]
            price = float(np.clip(guess, levels[0], levels[-1]))
            self.trials.append(price)
            start = np.searchsorted(levels, price, "left")
            end = np.searchsorted(levels, price, "right")
            excess_mw = self._excess_mw(price) + level_mw[:start].sum()
            if excess_mw > self._residue_mw:
                levels = levels[:start]
                level_mw = level_mw[:start]
                self._above = price
            elif excess_mw + level_mw[start:end].sum() < -self._residue_mw:
                self._settled_mw += float(level_mw[:end].sum())
                levels = levels[end:]
                level_mw = level_mw[end:]
                self._below = price
            else:
                return price
        return None

    def _among_slopes(self) -> float:
        """The first algorithm: balance as if there were no limits, then hold the bids that stay at one."""
        for _ in range(PATIENCE):
            if not len(self._open.price):
                break
            price = self._unlimited_price()
            excess_mw = self._excess_mw(price)
            if abs(excess_mw) <= self._residue_mw or not self._hold(price, excess_mw > 0):
                return price
        return self._bisect()

    def _bisect(self) -> float:
        """Find two neighbouring corners of the curves that hold the price. Between them no limit is met."""
        curves = self._open
        corners = np.unique([curves.marginal(curves.low_mw), curves.marginal(curves.high_mw)])
        price = self.trials[-1] if self.trials else 0.0
        while len(corners):
            middle = len(corners) // 2
            price = float(corners[middle])
            self.trials.append(price)
            if abs(excess_mw := self._excess_mw(price)) <= self._residue_mw:
                return price
            self._hold(price, excess_mw > 0)
            corners = corners[:middle] if excess_mw > 0 else corners[middle + 1 :]
            if excess_mw > 0:
                self._above = min(self._above, price)
            else:
                self._below = max(self._below, price)
        # A bid whose whole curve lies beyond the last trial on either side is at a limit too.
        self._hold(self._above, True)
        self._hold(self._below, False)
        return self._unlimited_price() if len(self._open.price) else price

    def _unlimited_price(self) -> float:
        weight = 1 / self._open.slope
        self.trials.append(float(((self._open.price * weight).sum() - self._settled_mw) / weight.sum()))
        return self.trials[-1]

    def _excess_mw(self, price: float) -> float:
        return self._settled_mw + float(_response(self._open, price).sum())

    def _hold(self, price: float, too_high: bool) -> bool:
        """A bid at its least when the price is too high stays there, and so does one at its most."""
        limit_mw = self._open.low_mw if too_high else self._open.high_mw
        corner = self._open.marginal(limit_mw)
        held = corner >= price if too_high else corner <= price
        self._settled_mw += float(limit_mw[held].sum())
        self._open = self._open.take(np.flatnonzero(~held))
        return bool(held.any())


def _residue_mw(curves: Curves) -> float:
    """Sums of decimal MW leave up to this much, which must not call on the next bid."""
    return 1e-9 + 1e-15 * float(np.maximum(curves.high_mw, -curves.low_mw).sum())


def _response(sloped: Curves, price: float) -> Floats:
    return np.clip((price - sloped.price) / sloped.slope, sloped.low_mw, sloped.high_mw)


def _share(tied: Curves, needed_mw: float, residue_mw: float) -> tuple[Floats, bool]:
    """Steps at the price itself trade all that they can, pro rata on each side. Also, whether they must."""
    sells, room_mw = tied.sells, tied.room_mw
    offered_mw = float(room_mw[sells].sum())
    wanted_mw = float(room_mw[~sells].sum())
    needed_mw = 0.0 if needed_mw <= residue_mw else needed_mw
    sold_mw = min(needed_mw, offered_mw)
    forgone_mw = min(needed_mw - sold_mw, wanted_mw)
    raised_mw = _pro_rata(sold_mw, room_mw * sells) + _pro_rata(forgone_mw, room_mw * ~sells)
    injection_mw = tied.low_mw + raised_mw
    traded_mw = min(sold_mw, wanted_mw - forgone_mw)
    return injection_mw, traded_mw <= AT_BOUND_MW and _shared_at_one_bus(tied, injection_mw)


def _shared_at_one_bus(tied: Curves, injection_mw: Floats) -> bool:
    """Equal steps at one bus share by rule. Across buses, another split would be as good."""
    part_filled = (injection_mw > tied.low_mw + AT_BOUND_MW) & (injection_mw < tied.high_mw - AT_BOUND_MW)
    return len(np.unique(tied.bus[part_filled])) <= 1


def _pro_rata(total: float, weights: Floats) -> Floats:
    whole = float(weights.sum())
    return weights * (total / whole) if whole else weights
