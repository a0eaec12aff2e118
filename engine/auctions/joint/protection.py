"""Which contingencies may curtail which class, and how much of it: the joint market's one discrete choice."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Optional

import numpy as np

from gridclear.engine.auctions.joint.ees_caps import ees_caps
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.causes import Causes

_MOST_CAPS = 10  # on one class in one branch. Each is stricter than the last, and this one leaves nothing.
_HEAVY = 0.05  # of the allowance
_MOST_BRANCHES = 8  # from one judgement of the causes


class Ruling(NamedTuple):
    """About some contingencies and one class. It stands for all the rulings that led to it, too."""

    before: Optional["Ruling"]
    contingencies: Ints
    place: int
    share: Floats | float | None  # of a load, the most that each may curtail; None: they count in its LOLP


class Branching(NamedTuple):
    others: list[Ruling]
    complete: bool  # whether these leave out no way to keep the promises


class Protection:
    def __init__(
        self, promises: Sequence[AvailabilityClass], probability: Floats, last: Ruling | None
    ) -> None:
        self._promises, self._probability, self._last = promises, probability, last
        # [contingency, class]: 0 where it is protected. A limit on one class holds for those above it too.
        self.share: Floats = np.ones((len(probability), len(promises)))
        self._counted: Flags = np.zeros(self.share.shape, bool)
        self._caps: Counter[int] = Counter()  # by class
        for place, promise in enumerate(promises):
            self.share[probability > promise.allowed_lolp, place:] = 0.0
        while last:
            self._apply(last)
            last = last.before

    def _apply(self, ruling: Ruling) -> None:
        _, contingencies, place, share = ruling
        if share is None:
            self._counted[contingencies, place] = True
        else:
            limit = np.reshape(share, (-1, 1))
            self.share[contingencies, place:] = np.minimum(self.share[contingencies, place:], limit)
            self._caps[place] += isinstance(share, np.ndarray)

    def _decide(self, contingencies: Ints, place: int, share: Floats | float | None) -> None:
        self._last = Ruling(self._last, contingencies, place, share)
        self._apply(self._last)

    def tighten(self, assessment: Assessment) -> Branching:
        """Go further along this branch, for each broken promise, and give the other ways to go."""
        others: list[Ruling] = []
        complete = True
        for place, promise in reversed(list(enumerate(self._promises))):
            if assessment.steered_lolp(place, promise) > promise.allowed_lolp:
                by_cause = assessment.exposure.are_independent or assessment.exposure.each_buyer
                others += (self._mend_causes if by_cause else self._mend_lolp)(assessment, place)
                complete &= not by_cause
            elif not assessment.keeps(place, promise):
                others += self._mend_ees(assessment, place)
                complete = False
        return Branching(others, complete)

    def _mend_lolp(self, assessment: Assessment, place: int) -> list[Ruling]:
        """Leave those that curtail the most while they fit, and protect against the rest.

        Each that is left gives another branch, in which it is protected.
        """
        probability, exposed = self._probability, self.share[:, place] > 0
        counted = self._counted[:, place] & exposed
        lolp = math.fsum(probability[counted])
        found = np.array([c for c in assessment.curtailing(place) if exposed[c] and not counted[c]], np.int64)
        curtailed_mw = assessment.class_mw[found, place:].sum(axis=1).round(6)
        others, ruled_out = [], []
        for contingency in found[
            np.lexsort([-curtailed_mw, ~self._counted[found, place:].any(axis=1)])
        ].tolist():
            if lolp + probability[contingency] > self._promises[place].allowed_lolp:
                ruled_out.append(contingency)
                continue
            lolp += probability[contingency]
            others.append(Ruling(self._last, np.array([contingency]), place, 0.0))
            self._decide(np.array([contingency]), place, None)
        self._decide(np.array(ruled_out, np.int64), place, 0.0)
        return others

    def _mend_causes(self, assessment: Assessment, place: int) -> list[Ruling]:
        """Likewise, where a state's weight in the LOLP depends on the awards. So all are judged afresh."""
        exposure, allowed = assessment.exposure, self._promises[place].allowed_lolp
        left, ruled_out, _ = Causes(assessment, place).judge(allowed)
        # To exchange a light cause gains little, and a sampled one would only fit the awards to the sample.
        is_heavy = (self._probability[left] > _HEAVY * allowed) & (left < exposure.states.exact)
        untried = left[is_heavy & ~self._counted[left, place]]
        others = []
        for cause in untried[np.argsort(-self._probability[untried], kind="stable")][:_MOST_BRANCHES]:
            others.append(Ruling(self._last, np.array([cause]), place, 0.0))
            self._decide(np.array([cause]), place, None)
        self._decide(ruled_out, place, 0.0)
        return others

    def _mend_ees(self, assessment: Assessment, place: int) -> list[Ruling]:
        margin = (self._caps[place] / _MOST_CAPS) ** 4
        allowed = max(1 - margin, 0.0) * (1 - self._promises[place].ees)
        contingencies, (first, *rest) = ees_caps(assessment, place, self._promises[place], allowed)
        others = [Ruling(self._last, contingencies, place, caps) for caps in rest]
        self._decide(contingencies, place, first)
        return others
