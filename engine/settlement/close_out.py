"""Close-out: no bid keeps money without MW, and none ends worse than its own price."""

import math

import numpy as np

from gridclear.engine.grid.compiled import Floats


def close_out(money: Floats, own_value: Floats, award_mw: Floats) -> Floats:
    """Each bid's adjustment, for one class. Whatever they sum to falls on the operator.

    `money` is what the bid has been paid, and `own_value` what it would be paid at its own price.
    """
    awarded = award_mw > 0
    gain = money - own_value
    adjustment = np.where(awarded, np.maximum(-gain, 0.0), -money)
    gains = np.where(awarded & (gain > 1e-9), gain, 0.0)
    shortfall = math.fsum(adjustment)
    total_gain = math.fsum(gains)
    if total_gain > 0:
        return adjustment - gains * (min(shortfall, total_gain) / total_gain)
    if shortfall < 0 and awarded.any():
        return adjustment - award_mw * (shortfall / math.fsum(award_mw))
    return adjustment
