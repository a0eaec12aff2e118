"""The states that a period is assessed on, and what their weights prove about all the others.

A state is a set of contingencies that happen at once. A risk is the sum of weight times loss over the
states, where a loss is from 0 to 1. A state that is planned exactly weighs its probability. The others are
either sampled, or not examined at all.

The bound. Let the draws add x1, x2, ... to a risk, each from 0 to `heaviest`, and let m be the true mean of
their sum. For any stake s below 1 / `heaviest`, the product of the (1 - s x), times exp(s m), has a mean of
at most 1. So by Markov's inequality, m <= (ln(1 / a) - sum ln(1 - s x)) / s, but for a chance a. That holds
for a sample of any size, even one that shows no loss, and for weights of any spread. A few stakes are tried,
and each has its part of the 1%.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.reliability.lists import Lists

MOST_CHECKS = 3  # of one period, each on a fresh sample
_STAKES = np.array([0.9, 0.4, 0.15, 0.05])  # times `heaviest`: a high stake suits few losses
_EVIDENCE = 7.1  # above ln(100 * 3 checks * 4 stakes)
_ROOM = 0.75  # of the steering sample's margin. The check's is half as wide, and the two differ by chance.


class States(NamedTuple):
    """Each contingency alone comes first, in their order, then the other exact states, then the sampled."""

    members: Lists
    weight: Floats
    draws: Ints  # how often the sample holds it, or 0 for an exact state
    rest: float  # the probability of all the states that are not exact
    heaviest: float = 0.0  # the most that one draw can weigh, or 0 with no sample
    is_bold: bool = False  # whether the search gives trade the benefit of the doubt

    @staticmethod
    def listed(probability: Floats, unexamined: float) -> "States":
        count = len(probability)
        alone = Lists(np.arange(count + 1), np.arange(count))
        return States(alone, probability, np.zeros(count, np.int64), unexamined)

    @property
    def total(self) -> int:
        return len(self.weight)

    @property
    def exact(self) -> int:
        return int((self.draws == 0).sum())

    def only(self, chosen: Ints) -> "States":
        return self._replace(
            members=self.members.only(chosen), weight=self.weight[chosen], draws=self.draws[chosen]
        )

    def thinned(self, alone: int, most: int) -> "States":
        """The `alone` single outages, and evenly spaced others that stand for all. Only for estimates."""
        ends = np.cumsum(self.weight[alone:])
        picked = np.searchsorted(ends[:-1], (np.arange(most) + 0.5) * ends[-1] / most)
        others, times = np.unique(picked, return_counts=True)
        few = self.only(np.append(np.arange(alone), alone + others))
        return few._replace(weight=np.append(self.weight[:alone], times * ends[-1] / most))

    def charges(self, state: Ints, loss: Floats | float = 1.0) -> Floats:
        """[way, entry]: what each loss adds to a risk, in each way of reckoning it. Those add up.

        The ways are the estimate, the exact states alone, and then the bound at each stake.
        """
        draws, estimate = self.draws[state], self.weight[state] * loss
        ways = np.array([estimate, estimate * (draws == 0)])
        if not self.heaviest:
            return ways
        y = _STAKES[:, None] * (ways[0] - ways[1]) / (np.maximum(draws, 1) * self.heaviest)
        # At least -ln(1 - y) / y, with no logarithm, whose last bit could differ between CPUs.
        return np.vstack([ways, estimate * (1 + y / 2 + y * y / (3 - 3 * y))])

    def high(self, sums: Floats) -> Floats:
        """By party: the upper bound on its risk. `sums` of the charges are [way, party]."""
        overhead = np.append(self.rest, _EVIDENCE * self.heaviest / _STAKES)[: len(sums) - 1]
        return np.asarray(np.maximum((sums[1:] + overhead[:, None]).min(axis=0), sums[0]))

    def steered(self, sums: Floats, allowed: float) -> Floats:
        """What the search for awards holds within `allowed`: the estimate, and room for the check's bound.

        That room is half of the allowance at most. A bold search counts only what the sample is sure of.
        """
        if not self.heaviest:
            return np.asarray(sums[0])
        doubt = _ROOM * (self.high(sums) - sums[0])
        if self.is_bold:
            return np.asarray(np.maximum(sums[0] - np.maximum(doubt, _EVIDENCE * self.heaviest), sums[1]))
        return np.asarray(sums[0] + np.minimum(doubt, allowed / 2))

    @property
    def least_bound(self) -> float:
        """What a risk is bounded by when no state shows any loss."""
        return float(self.high(self.charges(np.zeros(0, np.int64)).sum(axis=1, keepdims=True))[0])
