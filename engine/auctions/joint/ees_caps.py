"""Ways to mend a buyer's EES, each as a cap on the share of a load that each contingency may curtail.

A cap is linear in the awards, so the auction finds the cheapest way to meet it. Which contingencies should
give up how much is not known beforehand, so there is one way for each kind of remedy.
"""

from collections.abc import Callable

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.causes import Causes

_NO_SHARE = 1e-7
_HALVINGS = 50


def ees_caps(
    assessment: Assessment, place: int, promise: AvailabilityClass, allowed: float
) -> tuple[Ints, list[Floats]]:
    """The contingencies, and each way's caps. `allowed` is the share that a buyer may expect to lose."""
    exposure = assessment.exposure
    lost = np.nan_to_num(1 - assessment.ees(place))
    doubt = np.nan_to_num(1 - assessment.steered_ees(place, promise)) - lost
    # A sample's doubt falls with the loss, by about its square root.
    doubt *= np.sqrt(np.divide(allowed, lost, out=np.ones(len(lost)), where=lost > allowed))
    room = np.maximum(allowed - doubt, 0.0)
    keep_by_buyer = np.divide(room, lost, out=np.ones(len(lost)), where=lost > room)
    inside = (exposure.bid_class == place)[exposure.buyers] & (assessment.exposed_mw[exposure.buyers] > 0)
    keep = np.ones(len(assessment.loads_mw))  # by load: the part of its expected loss that may stay
    np.minimum.at(
        keep, exposure.buyer_load[inside], keep_by_buyer[exposure.owners.bidder[exposure.buyers[inside]]]
    )
    loads = np.flatnonzero(keep < 1)

    contingencies = np.array(assessment.curtailing(place, least_mw=0.0), np.int64)
    share = (
        np.array([assessment.curtailed_mw(c)[loads] for c in contingencies])
        / assessment.exposed_loads_mw[loads]
    )
    expected = exposure.states.weight[contingencies, None] * share
    target = keep[loads] * expected.sum(axis=0)

    def fitted(capped: Callable[[Floats], Floats]) -> Floats:
        """`capped` gives more as each load's figure goes from 0 to 1."""
        low, high = np.zeros(len(loads)), np.ones(len(loads))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = (exposure.states.weight[contingencies, None] * capped(middle)).sum(axis=0) <= target
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return capped(low)

    rank = np.argsort(np.argsort(-share, axis=0, kind="stable"), axis=0, kind="stable")
    ways = [
        fitted(lambda level: np.maximum(share - (1 - level), 0.0)),  # more reserve eases them all alike
        fitted(lambda level: np.minimum(share, level)),  # fewer MW from the largest risk
        share * keep[loads],
        fitted(lambda level: share * np.clip(level * len(share) - rank, 0, 1)),  # the smallest give up all
    ]
    is_capped = np.ones(len(contingencies), bool)
    if exposure.are_independent:
        # Among so many states some curtail nearly all. To buy less eases those least, and must be enough.
        ways.insert(0, fitted(lambda level: np.maximum(share - (1 - level), 0.0) / level.clip(_NO_SHARE)))
        losses, states = assessment.losses(place), exposure.states
        shares = losses.shares.of_parties(np.unique(losses.party_of[keep_by_buyer < 1]))
        is_capped = np.isin(
            contingencies, Causes(assessment, place).worth_mending(shares, np.ones(states.total, bool))
        )
    distinct: list[Floats] = []
    for way in ways:
        caps = np.where(share > 0, way, 1.0).min(axis=1, initial=1.0)[is_capped]
        caps *= caps > _NO_SHARE
        if not any(np.allclose(caps, known, rtol=0.0, atol=_NO_SHARE) for known in distinct):
            distinct.append(caps)
    return contingencies[is_capped], distinct
