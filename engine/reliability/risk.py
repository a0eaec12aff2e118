"""The figures of risk that a period publishes for a class."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.causes import Causes

_NAMED_CAUSES = 50


class ClassRisk(NamedTuple):
    """The tables are by buyer."""

    lolp: float
    lolp_high: float
    buyer_lolp: dict[str, float]
    buyer_lolp_high: dict[str, float]
    ees: dict[str, float]
    ees_low: dict[str, float]
    curtailing: dict[str, float]  # the outages behind the LOLP, with their probabilities

    def promised_lolp_high(self, each_buyer: bool) -> float:
        return max(self.buyer_lolp_high.values(), default=0.0) if each_buyer else self.lolp_high

    @property
    def least_ees_low(self) -> float:
        return min(self.ees_low.values(), default=1.0)

    def proves(self, promise: AvailabilityClass, each_buyer: bool) -> bool:
        return promise.holds(self.promised_lolp_high(each_buyer), self.least_ees_low)


NO_RISK = ClassRisk(0.0, 0.0, {}, {}, {}, {}, {})  # nothing was examined, or nothing was bought


def class_risk(assessment: Assessment, place: int) -> ClassRisk:
    exposure, states = assessment.exposure, assessment.exposure.states
    ees = assessment.ees(place)
    buyers = np.flatnonzero(~np.isnan(ees))
    if exposure.are_independent and not len(buyers):
        return NO_RISK
    losses, names = assessment.losses(place), [exposure.owners.names[buyer] for buyer in buyers]

    def named(by_participant: Floats) -> dict[str, float]:
        return dict(zip(names, by_participant[buyers].clip(0.0, 1.0).tolist(), strict=True))

    of_buyers = losses.of_buyers.sums(states)
    return ClassRisk(
        lolp=assessment.lolp(place),
        lolp_high=min(float(states.high(losses.of_class.sums(states))[0]), 1.0),
        buyer_lolp=named(of_buyers[0, losses.party_of]),
        buyer_lolp_high=named(states.high(of_buyers)[losses.party_of]),
        ees=named(ees),
        ees_low=named(np.minimum(ees, 1 - states.high(losses.shares.sums(states))[losses.party_of])),
        curtailing=_curtailing(assessment, place),
    )


def _curtailing(assessment: Assessment, place: int) -> dict[str, float]:
    exposure = assessment.exposure
    if not exposure.are_independent:
        return {exposure.names[c]: exposure.probability[c] for c in assessment.curtailing(place)}
    explained, is_idle = Causes(assessment, place).probabilities(), assessment.idle_units()
    by_outages: dict[tuple[int, ...], float] = defaultdict(float)
    for cause in np.flatnonzero(explained).tolist():
        members = exposure.states.members.at(cause)
        by_outages[tuple(members[~is_idle[members]].tolist() or members.tolist())] += explained[cause]
    # A rare cause that was drawn by chance has the weight of many like it, and explains no more than its own.
    probability = exposure.probability.tolist()
    own = {outages: min(p, math.prod(probability[c] for c in outages)) for outages, p in by_outages.items()}
    weightiest = sorted(own, key=own.__getitem__, reverse=True)[:_NAMED_CAUSES]
    return {exposure.name_of_all(outages): own[outages] for outages in weightiest if own[outages] >= 5e-10}
