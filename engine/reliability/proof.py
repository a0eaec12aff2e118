"""Clears a period on one sample of the outages, and checks its promises on another.

Theory of operation. Awards that were fitted to a sample look better on it than they are. So the sample that
steered them only settles the money, and the published risks come from a fresh one. If that does not prove
a promise that it could, the period is cleared again, on more states and with a stricter aim. The bound
allows for those few tries, and the last stands whether it proves the promises or not.
"""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.rules import PROMISE_MARGIN, AvailabilityClass, Rules
from gridclear.engine.model.times import iso
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.risk import ClassRisk, class_risk
from gridclear.engine.reliability.sampling import NEGLIGIBLE, StateSpace
from gridclear.engine.reliability.states import MOST_CHECKS, States

_CHECK_DRAWS = 4  # for each exact state of several outages. The steering sample has one.
_LEAST_DRAWS = 256
_WHOLE_SPACE = 12  # contingencies, up to which nothing is sampled
# So many steering draws weigh as much as the allowance. The bound then adds a fifth of it at most, or an
# eighth with the finer sample, which a small market can afford.
_COARSE, _FINE = 100, 250
_AFFORDABLE = 2_000_000  # draws, times lines and actions
_NO_PROMISE = 0.01  # the allowance that sizes a sample where none is less
_OUTAGES_TO_A_STATE = 40  # where states have more, there are fewer of them
_FAR = 10**18

Exposed = TypeVar("Exposed", bound=Exposure)
Cleared = TypeVar("Cleared")


class Proof(NamedTuple):
    states: States  # that the risks were found on
    risks: list[ClassRisk]  # by class
    states_needed: dict[int, int]  # by class, where a sample left its promise unproven

    @staticmethod
    def of(assessment: Assessment) -> "Proof":
        risks = [class_risk(assessment, place) for place in range(assessment.exposure.classes)]
        return Proof(assessment.exposure.states, risks, {})


def clear_with_proof(
    rules: Rules,
    exposure: Exposed,
    period: datetime,
    clear: Callable[[Exposed, Sequence[AvailabilityClass]], tuple[Cleared, Assessment]],
) -> tuple[Cleared, Proof]:
    """`clear` holds the given promises on the given exposure's states."""
    promises = aims = rules.class_sequence
    if not exposure.are_independent:
        cleared, assessment = clear(exposure, promises)
        return cleared, Proof.of(assessment)
    seed = f"{rules.name} {iso(period)}"  # no bid, so that no bidder can choose its sample
    sizes, blame = _Sizes(rules, exposure), None
    for check in range(MOST_CHECKS):
        draws = sizes.grow(check)
        steering = sizes.space.states(draws, f"{seed} steering {check}", blame)
        cleared, assessment = clear(exposure.with_states(steering), aims)
        if steering.heaviest:
            fresh = sizes.space.states(
                _CHECK_DRAWS * draws, f"{seed} check {check}", _blame(assessment, aims)
            )
            assessment = _assessed_on(fresh, assessment)
        proof = Proof.of(assessment)
        unproven = [
            k for k, risk in enumerate(proof.risks) if not risk.proves(promises[k], exposure.each_buyer)
        ]
        if not any(sizes.can_prove(proof.states, promises[place]) for place in unproven):
            break
        blame = _blame(assessment, promises)
        aims = tuple(
            _stricter(aim, promise, risk, exposure.each_buyer)
            if sizes.can_prove(proof.states, promise)
            else aim
            for aim, promise, risk in zip(aims, promises, proof.risks, strict=True)
        )
    return cleared, proof._replace(states_needed={k: sizes.needed(promises[k]) for k in unproven})


class _Sizes:
    """How many states to plan: enough for the strictest promise, within the market's limit."""

    def __init__(self, rules: Rules, exposure: Exposure) -> None:
        probability = exposure.probability
        self.space = StateSpace(probability)
        self._limit = rules.reliability.state_limit
        self._per_draw = (1 + _CHECK_DRAWS) * max(math.fsum(probability) / _OUTAGES_TO_A_STATE, 1.0)
        self._most_draws = max(int(self._limit / self._per_draw), 1)
        self._cheap_draws = _AFFORDABLE // (exposure.network.lines + len(exposure.action_bus) + 1)
        self._allowance = min(_NO_PROMISE, *map(_allowance, rules.class_sequence))
        self._draws = min(_LEAST_DRAWS, self._most_draws)
        if len(probability) <= _WHOLE_SPACE and 2 ** len(probability) <= self._limit:
            self._grow_until(0.0, self._limit)

    def grow(self, check: int) -> int:
        """Take exact states for this check, and give the number of draws to steer by."""
        if check:
            self._draws = min(self._draws * 4 if check + 1 < MOST_CHECKS else _FAR, self._most_draws)
        self._grow_until(self._allowance / _COARSE, self._most_draws)
        return self._grow_until(self._allowance / _FINE, min(self._cheap_draws, self._most_draws))

    def _grow_until(self, heaviest: float, most_draws: int) -> int:
        self.space.grow(self._draws)
        while self._draws < most_draws and self.space.rest > max(heaviest * self._draws, NEGLIGIBLE):
            self._draws = min(self._draws * 5 // 4 + 1, most_draws)
            self.space.grow(self._draws)
        return self._draws

    def can_prove(self, checked: States, promise: AvailabilityClass) -> bool:
        """Whether another try could, with doubt taking no more than half of the allowance."""
        return (
            bool(checked.heaviest)
            and checked.least_bound * self._draws / self._most_draws <= _allowance(promise) / 2
        )

    def needed(self, promise: AvailabilityClass) -> int:
        """The limit at which the sample is fine enough. Beyond the states taken here, it errs high."""
        heaviest = _allowance(promise) / _COARSE
        draws = self._grow_until(heaviest, max(self._most_draws, 20_000))
        if (rest := self.space.rest) > NEGLIGIBLE:
            draws = max(draws, math.ceil(rest / heaviest))
        return min(max(math.ceil(draws * self._per_draw), 2 * self._limit), _FAR)


def _allowance(promise: AvailabilityClass) -> float:
    return max(min(promise.allowed_lolp, promise.allowed_loss, 1.0), PROMISE_MARGIN)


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
