"""Keeps a promise to one buyer by limiting that buyer, where to secure the grid would cost the others more.

A chain of shops buys a little in each of many towns. Each town's feeder is sound enough, but together they
break the chain's promise. To secure those feeders would shut out the towns. So the period is also cleared
with the chain barred from some of them, and the better of the two stands.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.causes import Causes
from gridclear.engine.reliability.losses import CURTAILED_MW

_MOST_BARRINGS = 3  # each of more bids than the last

Cleared = TypeVar("Cleared")


class Attempt(NamedTuple, Generic[Cleared]):
    """One clearing of a period that keeps its promises."""

    cleared: Cleared
    assessment: Assessment
    rank: tuple[float, ...]  # the least is the best
    free_mw: Floats  # by class: what it bought before any promise was enforced
    to_bar: Flags  # by bid: what `bids_to_bar` found on the way


def best_with_bars(clear: Callable[[Flags, Cleared | None], Attempt[Cleared]], bids: int) -> Attempt[Cleared]:
    """`clear` takes the barred bids, and the clearing with none once there is one."""
    barred = np.zeros(bids, bool)
    best = latest = unbarred = clear(barred, None)
    for _ in range(_MOST_BARRINGS):
        if not (latest.to_bar & ~barred).any():
            break
        barred = barred | latest.to_bar
        latest = clear(barred, unbarred.cleared)
        if latest.rank < best.rank:
            best = latest
    return best


def bids_to_bar(assessment: Assessment, place: int, promise: AvailabilityClass) -> Flags:
    """Where a state must go for the sake of some buyers who have less at stake in it than it curtails."""
    exposure, states = assessment.exposure, assessment.exposure.states
    to_bar = np.zeros(len(exposure.bid_class), bool)
    if not exposure.each_buyer or assessment.steered_lolp(place, promise) <= promise.allowed_lolp:
        return to_bar
    losses, buyers = assessment.losses(place), exposure.buyers
    over = losses.of_buyers.parties_over(states, promise.allowed_lolp)
    is_over = np.isin(losses.party_of[exposure.owners.bidder[buyers]], over) & (
        exposure.bid_class[buyers] == place
    )
    for state in Causes(assessment, place).judge(promise.allowed_lolp).ruled_out.tolist():
        reached = buyers[is_over & (assessment.curtailed_mw(state) > CURTAILED_MW)[exposure.buyer_load]]
        if assessment.awards_mw[place, reached].sum() < losses.class_mw[state] - CURTAILED_MW:
            to_bar[reached] = True
    return to_bar
