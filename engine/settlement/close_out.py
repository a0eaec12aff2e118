"""Close-out: no bid keeps money without MW, and none ends worse than its own price."""

import math
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats

_NO_MONEY = 1e-3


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


class Claims(NamedTuple):
    """What each bid may claim of a period that settles at one stroke. Money is positive when paid to it."""

    asked: Floats  # at its own prices, and at the cap for fixed demand; NaN: it has no claim and no gain
    fixed: Flags  # fixed demand
    held: Flags  # those that stand at their own minimum or ramp
    at_shadow: Floats | float = 0.0  # what shadow prices would pay it beyond what it is paid


def make_good(money: Floats, claims: Claims, award_mw: Floats, spare: float) -> Floats:
    """Each bid's adjustment, so that none ends below its own price and no account in deficit.

    `spare` is what the accounts have to give, and is negative if they are short. What it does not cover
    comes first from what forced bids were paid above the market, then from gains, and last from fixed demand,
    which is served whatever that costs.
    """
    gain = np.nan_to_num(money - claims.asked)
    # A bid that forces itself in takes the price, or it could name any and be paid it.
    forced = claims.held & (gain + claims.at_shadow < -_NO_MONEY)
    adjustment = np.where(~claims.fixed & ~forced & (gain < -_NO_MONEY), -gain, 0.0)
    deficit = math.fsum(adjustment) - spare
    for able in (np.maximum(-np.asarray(claims.at_shadow), 0.0) * forced, np.maximum(gain, 0.0)):
        if deficit > _NO_MONEY and (total := math.fsum(able)):
            adjustment -= able * min(deficit / total, 1.0)
            deficit -= total
    if deficit > _NO_MONEY and (served_mw := math.fsum(award_mw[claims.fixed])):
        adjustment -= award_mw * claims.fixed * (deficit / served_mw)
    return adjustment
