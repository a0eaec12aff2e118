"""How many states a period is steered and checked on: enough for its strictest promise, within the limit."""

import math

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.model.rules import PROMISE_MARGIN, AvailabilityClass, Rules
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.sampling import NEGLIGIBLE, StateSpace
from gridclear.engine.reliability.states import States

_CHECK_DRAWS = 4  # for each exact state of several outages. The steering sample has one.
_LEAST_DRAWS = 256
_WHOLE_SPACE = 12  # contingencies, up to which nothing is sampled
# So many steering draws weigh as much as the allowance. The bound then adds a fifth of it at most, or an
# eighth with the finer sample, which a small market can afford.
_COARSE, _FINE = 100, 250
_AFFORDABLE = 2_000_000  # draws, times lines and actions
_NO_PROMISE = 0.01  # the allowance that sizes a sample where none is less
_OUTAGES_TO_A_STATE = 40  # where states have more, there are fewer of them
_DILUTING = 0.01  # idle units out at once, on average, that are worth leaving out
_MOST_LEAVINGS = 4  # tries at which units to leave out, before all are counted again
_FAR = 10**18


class SampleSizes:
    def __init__(self, rules: Rules, exposure: Exposure) -> None:
        self._probability = exposure.probability
        self._limit = rules.reliability.state_limit
        self._cheap_draws = _AFFORDABLE // (exposure.network.lines + len(exposure.action_bus) + 1)
        self._allowance = min(_NO_PROMISE, *map(_allowance, rules.class_sequence))
        self._leavings = 0
        self._start(np.zeros(len(self._probability), bool))

    def _start(self, left_out: Flags) -> None:
        self.left_out = left_out  # by contingency: the units that are taken never to fail
        probability = self._probability * ~left_out
        self._space, count = StateSpace(probability), np.count_nonzero(probability)
        self._per_draw = (1 + _CHECK_DRAWS) * max(math.fsum(probability) / _OUTAGES_TO_A_STATE, 1.0)
        self._most_draws = max(int(self._limit / self._per_draw), 1)
        self._draws = min(_LEAST_DRAWS, self._most_draws)
        if count <= _WHOLE_SPACE and 2**count <= self._limit:
            self._grow_until(0.0, self._limit)
        self._grow_until(self._allowance / _COARSE, self._most_draws)
        self._grow_until(self._allowance / _FINE, min(self._cheap_draws, self._most_draws))

    def _grow_until(self, heaviest: float, most_draws: int) -> None:
        self._space.grow(self._draws)
        while self._draws < most_draws and self._space.rest > max(heaviest * self._draws, NEGLIGIBLE):
            self._draws = min(self._draws * 5 // 4 + 1, most_draws)
            self._space.grow(self._draws)

    def to_steer(self, seed: str, blame: Floats | None) -> States:
        return self._space.states(self._draws, seed, blame)

    def to_check(self, seed: str, blame: Floats | None) -> States:
        return self._space.states(_CHECK_DRAWS * self._draws, seed, blame)

    def enlarge(self, to_the_limit: bool) -> bool:
        """False if it is at the limit already."""
        before = self._draws
        self._grow_until(0.0, self._most_draws if to_the_limit else min(4 * before, self._most_draws))
        return self._draws > before

    def leave_out(self, idle: Flags) -> bool:
        """The outages of idle units change nothing, and spread the states thin. True if any go."""
        if self._leavings or math.fsum(self._probability[idle]) < _DILUTING:
            return False
        self._leavings = 1
        self._start(idle)
        return True

    def take_back(self, idle: Flags) -> None:
        """Some that were left out are in use after all."""
        self._leavings += 1
        self._start(self.left_out & idle & (self._leavings <= _MOST_LEAVINGS))

    def can_prove(self, checked: States, promise: AvailabilityClass) -> bool:
        """Whether a sample at the limit could, with doubt taking no more than half of the allowance."""
        least_bound = checked.least_bound * min(self._draws / self._most_draws, 1.0)
        return bool(checked.heaviest) and least_bound <= _allowance(promise) / 2

    def needed(self, promise: AvailabilityClass) -> int:
        """The limit at which the sample is fine enough. Beyond the states taken here, it errs high."""
        heaviest = _allowance(promise) / _COARSE
        self._grow_until(heaviest, max(self._most_draws, 20_000))
        rest = self._space.rest
        draws = max(self._draws, math.ceil(rest / heaviest) if rest > NEGLIGIBLE else 0)
        return min(max(math.ceil(draws * self._per_draw), 4 * self._limit), _FAR)


def _allowance(promise: AvailabilityClass) -> float:
    return max(min(promise.allowed_lolp, promise.allowed_loss, 1.0), PROMISE_MARGIN)
