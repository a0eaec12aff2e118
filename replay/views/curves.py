"""A class's supply and demand curves, and where they cross if nothing but price counts."""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.prices import closed_range
from gridclear.replay.history.period import ClearedPeriod

_NO_MW = 1e-6


class SupplyAndDemand(NamedTuple):
    """Both curves at the same rising prices. Each price stands twice: before and after its flat bids."""

    price: Floats
    supply_mw: Floats
    demand_mw: Floats

    def crossing(self, price_rule: str = "mid") -> tuple[float, float] | None:
        """MW and price. Where a range of prices clears, the rule picks one."""
        excess = self.supply_mw - self.demand_mw
        if not len(excess) or np.minimum(self.supply_mw, self.demand_mw).max() < _NO_MW:
            return None
        if excess[-1] < -_NO_MW:  # fixed demand is more than all the supply
            return float(self.supply_mw[-1]), float(self.price[-1])
        level = np.flatnonzero(np.abs(excess) <= _NO_MW)
        if len(level):
            price = closed_range(self.price[level[0]], self.price[level[-1]]).chosen(price_rule)
            return float(self.supply_mw[level[0]]), float(price)
        after = int(np.argmax(excess > 0))
        pair = slice(after - 1, after + 1)
        volume_mw = min(self.supply_mw[after], self.demand_mw[after - 1])
        if self.price[after] != self.price[after - 1]:
            volume_mw = np.interp(0, excess[pair], self.supply_mw[pair])
        return float(volume_mw), float(np.interp(0, excess[pair], self.price[pair]))


def class_curves(period: ClearedPeriod, class_name: str | None) -> SupplyAndDemand:
    """A seller that serves every class offers what the earlier ones have left. None: all classes at once."""
    names = list(period.result.classes)
    part = period.result if class_name is None else period.result.classes[class_name]
    before = [] if class_name is None else names[: names.index(class_name)]
    earlier = [period.result.classes[name].awards for name in before]
    rows: dict[str, list[tuple[float, ...]]] = {"sell": [], "buy": []}
    fixed_mw = 0.0
    for bid in period.bids:
        if bid.id not in part.awards.get(bid.participant, ()) or bid.link:
            continue
        used_mw = sum(awards.get(bid.participant, {}).get(bid.id, 0.0) for awards in earlier)
        if (left_mw := bid.quantity_mw - used_mw) < _NO_MW:
            continue
        if bid.is_fixed_demand:
            fixed_mw += left_mw
        else:
            ends = sorted((bid.price or 0.0) + bid.slope * at for at in (used_mw, bid.quantity_mw))
            rows[bid.side].append((*ends, left_mw))
    supply, demand = (np.array(side, float).reshape(-1, 3) for side in rows.values())
    prices = np.unique(np.concatenate([supply[:, :2], demand[:, :2]]))
    demand_mw = fixed_mw + demand[:, 2].sum() - _priced_below(demand, prices)
    return SupplyAndDemand(np.repeat(prices, 2), _priced_below(supply, prices), demand_mw)


def _priced_below(bids: Floats, prices: Floats) -> Floats:
    """The MW priced below each price, then at or below it. A row is a low price, a high price and MW."""
    low, high, quantity_mw = bids.T
    first = np.searchsorted(prices, low)
    last = np.searchsorted(prices, high)
    count = len(prices)
    flat = high - low < 1e-6
    mw_per_price = np.where(flat, 0.0, quantity_mw / np.where(flat, 1.0, high - low))
    rate = np.cumsum(np.bincount(first, mw_per_price, count) - np.bincount(last, mw_per_price, count))
    gains_mw = np.zeros((count, 2))
    gains_mw[1:, 0] = rate[:-1] * np.diff(prices)
    gains_mw[:, 1] = np.bincount(first, quantity_mw * flat, count)
    return np.cumsum(gains_mw.ravel())
