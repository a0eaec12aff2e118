"""Clears a period on one sample of the outages, and checks its promises on another.

Theory of operation. Awards that were fitted to a sample look better on it than they are. So the sample that
steered them only settles the money, and the published risks come from a fresh one. If that does not prove
a promise that it could, the period is cleared again, on more states and with a stricter aim. The bound
allows for those few tries, and the last stands whether it proves the promises or not.

A risk that lies close to its allowance takes a fine sample to prove, and without one would shut out trade
that is sound. So where much trade was given up, the period is also cleared boldly, to see if doubt did that.
"""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.model.times import iso
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.barring import Attempt, Cleared, best_with_bars
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.losses import CURTAILED_MW
from gridclear.engine.reliability.risk import ClassRisk, class_risk
from gridclear.engine.reliability.sizes import SampleSizes
from gridclear.engine.reliability.states import MOST_CHECKS, States

_DEAR = 0.1  # of a class's trade: more than this is not given up for a sample's doubt

Exposed = TypeVar("Exposed", bound=Exposure)
Aims = Sequence[AvailabilityClass]
# Holds these promises on the exposure's states. The last two are as `best_with_bars` gives them.
Clear = Callable[[Exposed, Aims, Flags, Cleared | None], Attempt[Cleared]]


class Proof(NamedTuple):
    states: States  # that the risks were found on
    risks: list[ClassRisk]  # by class
    states_needed: dict[int, int]  # by class, where a sample left its promise unproven

    @staticmethod
    def of(assessment: Assessment) -> "Proof":
        risks = [class_risk(assessment, place) for place in range(assessment.exposure.classes)]
        return Proof(assessment.exposure.states, risks, {})


def clear_with_proof(
    rules: Rules, exposure: Exposed, period: datetime, clear: Clear[Exposed, Cleared]
) -> tuple[Cleared, Proof]:
    if exposure.are_independent:
        return _Prover(rules, exposure, period, clear).run()
    attempt = _attempt(clear, exposure, rules.class_sequence)
    return attempt.cleared, Proof.of(attempt.assessment)


def _attempt(clear: Clear[Exposed, Cleared], exposure: Exposed, aims: Aims) -> Attempt[Cleared]:
    return best_with_bars(partial(clear, exposure, aims), len(exposure.bid_class))


class _Prover(Generic[Exposed, Cleared]):
    def __init__(
        self, rules: Rules, exposure: Exposed, period: datetime, clear: Clear[Exposed, Cleared]
    ) -> None:
        self._exposure, self._clear = exposure, clear
        self._promises = self._aims = rules.class_sequence
        self._seed = f"{rules.name} {iso(period)}"  # no bid, so that no bidder can choose its sample
        self._sizes = SampleSizes(rules, exposure)
        self._blame: Floats | None = None

    def run(self) -> tuple[Cleared, Proof]:
        sizes, promises, each_buyer = self._sizes, self._promises, self._exposure.each_buyer
        for check in range(MOST_CHECKS):
            attempt = self._steer(check)
            checked = steered = attempt.assessment
            if steered.exposure.states.heaviest:
                checked = _assessed_on(
                    sizes.to_check(f"{self._seed} check {check}", _blame(steered, self._aims)), steered
                )
            proof = Proof.of(checked)
            unproven = [k for k, risk in enumerate(proof.risks) if not risk.proves(promises[k], each_buyer)]
            if (
                not unproven
                or steered.exposure.states.is_bold
                or not self._try_again(checked, proof, unproven, check)
            ):
                break
        return attempt.cleared, proof._replace(states_needed={k: sizes.needed(promises[k]) for k in unproven})

    def _steer(self, check: int) -> Attempt[Cleared]:
        """Where doubt alone would cost much trade, sample more. If it still would, trade goes on unproven."""
        sizes = self._sizes
        while True:
            states = sizes.to_steer(f"{self._seed} steering {check}", self._blame)
            attempt = self._attempt(states, self._aims)
            if states.heaviest and _buys_less(attempt, attempt.free_mw, 0.0):
                if sizes.leave_out(attempt.assessment.idle_units()):
                    continue
                if bold := self._bolder(attempt):
                    if not self._is_careful_too(bold, attempt) and sizes.enlarge(to_the_limit=False):
                        continue
                    attempt = bold
            if not (sizes.left_out & ~(idle := attempt.assessment.idle_units())).any():
                return attempt
            sizes.take_back(idle)

    def _bolder(self, careful: Attempt[Cleared]) -> Attempt[Cleared] | None:
        """The period cleared boldly, if that buys much more."""
        if not _buys_less(careful, careful.free_mw, _DEAR):
            return None
        bold = self._attempt(careful.assessment.exposure.states._replace(is_bold=True), self._promises)
        return bold if _buys_less(careful, _bought_mw(bold), _DEAR) else None

    def _is_careful_too(self, bold: Attempt[Cleared], careful: Attempt[Cleared]) -> bool:
        """Then it only took a luckier path, and doubt is not to blame."""
        assessment = bold.assessment.with_plans(careful.assessment.exposure, bold.assessment.plans)
        return all(assessment.keeps(place, aim) for place, aim in enumerate(self._aims))

    def _attempt(self, states: States, aims: Aims) -> Attempt[Cleared]:
        return _attempt(self._clear, self._exposure.with_states(states), aims)

    def _try_again(self, checked: Assessment, proof: Proof, unproven: list[int], check: int) -> bool:
        """Make ready for another check, if one could prove more."""
        if check + 1 == MOST_CHECKS:
            return False
        if self._sizes.leave_out(checked.idle_units()):
            return True
        provable = [k for k in unproven if self._sizes.can_prove(proof.states, self._promises[k])]
        if provable:
            self._blame = _blame(checked, self._promises)
            self._aims = tuple(
                _stricter(aim, self._promises[k], proof.risks[k], checked.exposure.each_buyer)
                if k in provable
                else aim
                for k, aim in enumerate(self._aims)
            )
            self._sizes.enlarge(to_the_limit=check + 2 == MOST_CHECKS)
        return bool(provable)


def _bought_mw(attempt: Attempt[Cleared]) -> Floats:
    """By class."""
    assessment = attempt.assessment
    return sum_by(assessment.exposure.load_class, assessment.loads_mw, assessment.exposure.classes)


def _buys_less(attempt: Attempt[Cleared], than_mw: Floats, by_share: float) -> bool:
    """In any class."""
    return bool((_bought_mw(attempt) < (1 - by_share) * than_mw - CURTAILED_MW).any())


def _assessed_on(states: States, steered: Assessment) -> Assessment:
    """The exact states are the same, and keep their plans."""
    exposure, exact = steered.exposure, states.exact
    fresh = steered.replanned(exposure.with_states(states.only(np.arange(exact, states.total))))
    return steered.with_plans(exposure.with_states(states), steered.plans[:exact] + fresh)


def _blame(assessment: Assessment, promises: Sequence[AvailabilityClass]) -> Floats | None:
    """By contingency: how often it is out in the sampled states that curtail a class with a tight promise."""
    exposure, states = assessment.exposure, assessment.exposure.states
    for place, promise in reversed(list(enumerate(promises))):
        curtailing = assessment.losses(place).of_class.state
        sample = states.only(curtailing[states.draws[curtailing] > 0])
        if sample.total and _is_tight(assessment, place, promise):
            out = sum_by(sample.members.item, sample.weight.repeat(sample.members.sizes), len(exposure.names))
            return out / math.fsum(sample.weight)
    return None


def _is_tight(assessment: Assessment, place: int, promise: AvailabilityClass) -> bool:
    least_ees = float(np.fmin.reduce(assessment.steered_ees(place, promise), initial=1.0))
    used = (
        assessment.steered_lolp(place, promise) / promise.allowed_lolp,
        (1 - least_ees) / promise.allowed_loss,
    )
    return max(used) > 0.75


def _stricter(
    aim: AvailabilityClass, promise: AvailabilityClass, risk: ClassRisk, each_buyer: bool
) -> AvailabilityClass:
    """By as much as the bound missed the promise, and by half at most."""

    def raised(level: float, allowed: float, high: float) -> float:
        return 1 - (1 - level) * max(0.95 * allowed / high, 0.5) if high > allowed else level

    return replace(
        aim,
        availability=raised(aim.availability, promise.allowed_lolp, risk.promised_lolp_high(each_buyer)),
        ees=raised(aim.ees, promise.allowed_loss, 1 - risk.least_ees_low),
    )
