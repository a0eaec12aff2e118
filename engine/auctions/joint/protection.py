"""Which contingencies may curtail which class: the joint market's one discrete choice."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Optional

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment


class Decision(NamedTuple):
    """To protect a class from a contingency, or else to count that against its promise. It stands for
    all the decisions that led to it, too."""

    before: Optional["Decision"]
    contingency: int
    place: int
    protects: bool


class Branching(NamedTuple):
    others: list[Decision]
    complete: bool  # whether these leave out no way to keep the promises


class Protection:
    def __init__(
        self, promises: Sequence[AvailabilityClass], probability: Floats, last: Decision | None
    ) -> None:
        self._promises, self._probability, self._last = promises, probability, last
        # By contingency: the lowest class that it may not curtail. That protects the classes above it too.
        self.protected: Ints = np.full(len(probability), len(promises))
        self._counted: Flags = np.zeros((len(probability), len(promises)), bool)
        for place in reversed(range(len(promises))):
            self.protected[probability > promises[place].allowed_lolp] = place
        while last:
            self._apply(last)
            last = last.before

    def _apply(self, decision: Decision) -> None:
        if decision.protects:
            self.protected[decision.contingency] = min(self.protected[decision.contingency], decision.place)
        else:
            self._counted[decision.contingency, decision.place] = True

    def tighten(self, assessment: Assessment) -> Branching:
        """For each broken promise, leave the contingencies that curtail the most while they fit, and
        protect against the rest. Each that is left gives another branch, in which it is protected."""
        others: list[Decision] = []
        complete = True
        for place in reversed(range(len(self._promises))):
            if assessment.keeps(place, self._promises[place]):
                continue
            left, ruled_out, break_ees = self._sift(assessment, place)
            for contingency in left:
                others.append(Decision(self._last, contingency, place, True))
                self._decide(contingency, place, False)
            # Fewer MW could mend an EES, as could the reserve that protects against others. So these are
            # protected without proof, and only the smaller half at a time.
            for contingency in ruled_out or break_ees[len(break_ees) // 2 :]:
                self._decide(contingency, place, True)
            complete &= bool(ruled_out) or not break_ees
        return Branching(others, complete)

    def _decide(self, contingency: int, place: int, protects: bool) -> None:
        self._last = Decision(self._last, contingency, place, protects)
        self._apply(self._last)

    def _sift(self, assessment: Assessment, place: int) -> tuple[list[int], list[int], list[int]]:
        """The undecided contingencies: those that fit, those that the LOLP rules out, and the rest."""
        promise, probability = self._promises[place], self._probability
        exposed = self.protected > place
        counted = self._counted[:, place] & exposed
        lolp = math.fsum(probability[counted])
        expected_mw = np.zeros(len(assessment.loads_mw))
        found = np.array([c for c in assessment.curtailing(place, least_mw=0.0) if exposed[c]], np.int64)
        curtailed_mw = assessment.class_mw[found, place:].sum(axis=1).round(6)
        order = np.lexsort(
            [
                -curtailed_mw,
                ~self._counted[found, place:].any(axis=1),
                ~counted[found],
            ]
        )
        interrupts = set(assessment.curtailing(place))
        left, ruled_out, break_ees = [], [], []
        for contingency in found[order].tolist():
            is_new = contingency in interrupts and not counted[contingency]
            if is_new and lolp + probability[contingency] > promise.allowed_lolp:
                ruled_out.append(contingency)
                continue
            if promise.ees:
                more_mw = expected_mw + probability[contingency] * assessment.curtailed_mw(contingency)
                if not assessment.fits(promise, 0.0, assessment.ees(place, more_mw)):
                    break_ees.append(contingency)
                    continue
                expected_mw = more_mw
            if is_new:
                lolp += probability[contingency]
                left.append(contingency)
        if not (left or ruled_out or break_ees):  # it is broken by no more than the order of a sum
            break_ees = found[order].tolist()
        return left, ruled_out, break_ees
