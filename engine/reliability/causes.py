"""Why a state curtails, and which states to deal with when a promise is broken.

If a feeder's loss cuts off a town, so does its loss together with anything else. Those states stand or fall
with the feeder's, which is their cause. And they must not be dealt with by themselves: to secure the state
in which two towns' feeders fail would shut out both, for the sake of one.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.losses import LossTable
from gridclear.engine.reliability.states import States

_MOST_CAUSES = 4  # looked for in one state
_MOST_OF_A_LOSS = 0.9
_LARGEST_CAUSE = 3  # outages
_MOST_SEARCHED = 7  # outages in a state, beyond which only single causes are looked up


class Verdicts(NamedTuple):
    """On the causes that curtail a class."""

    left: Ints  # they fit the promise together, the gravest first
    ruled_out: Ints
    with_them: Ints  # all the states that those ruled out explain


class Causes:
    """A cause is up to three of a state's outages that curtail the class by themselves, or else the state."""

    def __init__(self, assessment: Assessment, place: int) -> None:
        self._assessment = assessment
        self._states = states = assessment.exposure.states
        self._losses = losses = assessment.losses(place)
        curtailing = losses.of_class.state
        start, item = (each.tolist() for each in states.members.only(curtailing))
        members = {s: tuple(item[start[i] : start[i + 1]]) for i, s in enumerate(curtailing.tolist())}
        small: dict[tuple[int, ...], int] = {}
        graver = (-losses.class_mw).tolist()
        self._within = np.full((states.total, _MOST_CAUSES), -1)  # by state: its causes, the gravest first
        for state in sorted(members, key=lambda each: len(members[each])):
            own = members[state]
            largest = min(len(own) - 1, _LARGEST_CAUSE) if len(own) <= _MOST_SEARCHED else 1
            parts = (part for size in range(largest) for part in combinations(own, size + 1))
            found = sorted((small[part] for part in parts if part in small), key=graver.__getitem__)
            if found:
                self._within[state, : len(found)] = found[:_MOST_CAUSES]
            elif len(own) <= _LARGEST_CAUSE:
                small[own] = state

    @property
    def is_own_cause(self) -> Flags:
        return np.asarray(self._within[:, 0] < 0)

    def of(self, table: LossTable) -> Ints:
        """By entry: the gravest cause that reaches the same party."""
        cause, keys = table.state.copy(), table.state * table.parties + table.party
        for within in self._within[table.state].T[::-1]:
            cause = np.where(np.isin(within * table.parties + table.party, keys), within, cause)
        return cause

    def probabilities(self) -> Floats:
        """By cause: that of all the states that it explains."""
        table = self._losses.of_class
        return sum_by(self.of(table), self._states.weight[table.state], self._states.total)

    def judge(self, allowed: float, settled: Flags | None = None) -> Verdicts:
        """Leave the causes that curtail most, while they fit: those would cost the most to secure.

        Of equals, those with the dearest plant are secured, so that one unit gives way and not all.
        `settled` are the states to leave first, since nothing can be done about them.
        """
        each_buyer = self._assessment.exposure.each_buyer
        states, table = self._states, self._losses.promised(each_buyer)
        over = table.parties_over(states, allowed)
        table = table.of_parties(over)
        cause = self.of(table)
        gravity = self._losses.class_mw
        if each_buyer:
            shares, gravity = self._losses.shares.of_parties(over), np.zeros(states.total)
            np.maximum.at(gravity, shares.state, shares.loss)
        causes = np.unique(cause)
        causes = causes[np.lexsort([self._dearest_unit(causes), -gravity[causes].round(6)])]
        is_own, tally = self.is_own_cause, _Tally(states, table, cause, allowed)
        settled = np.zeros(states.total, bool) if settled is None else settled
        # What is done about those that cannot fit at all may mend others, so they go first and alone.
        left, ruled_out = causes[:0], np.intersect1d(tally.too_likely(), np.flatnonzero(is_own & ~settled))
        # A state with a smaller cause is ruled out only if nothing else can be.
        for ahead, may_go in (
            (settled, is_own),
            (settled | ~is_own, is_own),
            (settled, np.ones_like(is_own)),
        ):
            if not len(ruled_out):
                order = causes[np.argsort(~ahead[causes], kind="stable")]
                fits = tally.fit_in_turn(order)
                left, ruled_out = order[fits], order[~fits & may_go[order]]
        return Verdicts(left, ruled_out, np.unique(table.state[np.isin(cause, ruled_out)]))

    def _dearest_unit(self, chosen: Ints) -> Ints:
        """By state: the last place that any of its units has in the merit order."""
        members = self._states.members.only(chosen)
        last = np.zeros(len(chosen), np.int64)
        np.maximum.at(last, members.list_of_item, merit_places(self._assessment)[members.item])
        return last

    def worth_mending(self, shares: LossTable, mendable: Flags) -> Ints:
        """For an EES: the causes that bear most of these buyers' expected loss. Rare ones would cost as
        much to mend, and add little."""
        expected = sum_by(shares.state, self._states.weight[shares.state] * shares.loss, self._states.total)
        expected *= mendable
        if (own := expected * self.is_own_cause).any():
            expected = own
        order = np.argsort(-expected, kind="stable")
        before = np.cumsum(expected[order]) - expected[order]
        return np.sort(order[before < _MOST_OF_A_LOSS * math.fsum(expected)])


def merit_places(assessment: Assessment) -> Ints:
    """By contingency: its place when sorted by its unit's dearest accepted offer. Lines come first."""
    exposure = assessment.exposure
    sold = np.flatnonzero((exposure.bid_contingency >= 0) & assessment.awards_mw.any(axis=0))
    price = np.full(len(exposure.names), -np.inf)
    np.maximum.at(price, exposure.bid_contingency[sold], exposure.bids.price[sold])
    return np.where(price > -np.inf, 1 + np.argsort(np.argsort(price, kind="stable")), 0)


class _Tally:
    """What each cause adds to each party's LOLP, against what is allowed."""

    def __init__(self, states: States, table: LossTable, cause: Ints, allowed: float) -> None:
        self._states, self._allowed, self._parties = states, allowed, table.parties
        keys, entry = np.unique(cause * table.parties + table.party, return_inverse=True)
        self._cause, self._party = np.divmod(keys, max(table.parties, 1))
        self._charges = np.array([sum_by(entry, way, len(keys)) for way in states.charges(table.state)])

    def too_likely(self) -> Ints:
        return np.asarray(self._cause[self._states.steered(self._charges, self._allowed) > self._allowed])

    def fit_in_turn(self, order: Ints) -> Flags:
        """For each cause: whether it fits beside those before it that did."""
        starts, ends = (np.searchsorted(self._cause, order + step).tolist() for step in (0, 1))
        sums, fits = np.zeros((len(self._charges), self._parties)), np.zeros(len(order), bool)
        for turn, (start, end) in enumerate(zip(starts, ends, strict=True)):
            parties = self._party[start:end]
            with_it = sums[:, parties] + self._charges[:, start:end]
            if self._states.steered(with_it, self._allowed).max() <= self._allowed:
                sums[:, parties], fits[turn] = with_it, True
        return fits
