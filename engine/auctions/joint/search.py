"""The search for the best awards that keep every promise.

Theory of operation. A round solves the auction, plans every contingency at its awards, and hands the plans'
cuts back. The auction's optimum is a bound, the planned awards have a value, and the two soon close.

If those awards break a promise, more is protected and the rounds go on. Each such step leaves other branches
open. They are taken up by their bounds, while any could beat the best awards found and the limits allow.

At a limit, a search that has no awards yet takes only the cuts that protect. That ends, since protection only
grows, and trading nothing keeps every promise.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gridclear.engine.auctions.joint.auction import Duals, JointAuction, Proposal
from gridclear.engine.auctions.joint.cut_pool import SMALL_MARKET
from gridclear.engine.auctions.joint.prices import PublishedPrices
from gridclear.engine.auctions.joint.protection import Protection, Ruling
from gridclear.engine.auctions.joint.terms import OwnTerms
from gridclear.engine.auctions.mechanism import Stopwatch
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability.barring import bids_to_bar
from gridclear.engine.reliability.cover import Cover, Position
from gridclear.engine.reliability.priced_plans import HeldAssessment, PricedPlanner, PricedPlans

_EXACT = 1e-6  # money per hour
_ROUGH_GAP = 0.05  # within which a broken promise is not just an early round's
_ROUGH_ROUNDS = 4
_MOST_STRETCH = 10
_MOST_CLOSING_ROUNDS = 10_000


@dataclass(frozen=True)
class PlannedAwards:
    """A proposal, and what its plans show."""

    proposal: Proposal
    position: Position
    priced: PricedPlans
    secure_welfare: float  # per hour
    price_ends: tuple[Duals, Duals]
    unique: bool = False

    @property
    def error(self) -> float:
        return self.proposal.bound - self.secure_welfare


class AwardSearch:
    def __init__(
        self, rules: Rules, cover: Cover, terms: OwnTerms, promises: Sequence[AvailabilityClass]
    ) -> None:
        self._rules, self._cover = rules, cover
        self._promises = promises
        self.auction_time = Stopwatch()
        self.remedial_time = Stopwatch()
        with self.auction_time.running():
            self._auction = JointAuction(cover, terms)
        self._planner = PricedPlanner(cover)
        self._gap = rules.joint.gap if cover.states.total > SMALL_MARKET else 0.0
        self._open: list[tuple[tuple[float, float], float, int, Ruling]] = []
        self._order = count()
        self._best: PlannedAwards | None = None  # of those whose rounds have closed
        self._unclosed: PlannedAwards | None = None  # the best of the others that keep every promise
        self._plans = 0
        self.rounds = 0
        self.nodes = 0
        self.unsecured_welfare = math.nan  # the first round's, which knows no contingency
        self.bound = -math.inf
        self.free_mw = np.zeros(cover.classes)  # by class: what that round bought
        self.to_bar = np.zeros(cover.first_hold, bool)

    def run(self) -> tuple[PlannedAwards, HeldAssessment]:
        self._explore(None)
        while self._open:
            missed_mw, negated, _, ruling = heapq.heappop(self._open)
            if (
                self._is_spent
                or self.nodes >= self._rules.joint.node_limit
                or self._is_beaten(missed_mw, -negated)
            ):
                self._leave(missed_mw, -negated)
            else:
                self._explore(ruling)
        best, other = self._best, self._unclosed
        assert best is not None
        # A round that has not closed has rough prices, so it may only replace another such.
        if other and not self._has_closed(best) and _rank(other) < _rank(best):
            best = other
        self.bound = max(self.bound, best.secure_welfare)
        shared = self._assess(best, pro_rata=True)
        # Sharing can lift a curtailment over the least that counts, and so break a promise.
        assessment = shared if self._keeps_promises(shared) else self._assess(best, pro_rata=False)
        # A sampled state stands for others like it, so its protection must reach those too.
        sampled = best.priced.share[self._cover.states.exact :]
        assessment.spared = np.flatnonzero((sampled < 1).any(axis=0)).tolist()
        return best, assessment

    @property
    def _is_spent(self) -> bool:
        """Many states make a round dear, but take no fewer rounds to reach the first awards."""
        cover = self._cover
        stretch = 1 if self._best else min(cover.states.total / max(len(cover.names), 1), _MOST_STRETCH)
        return self._plans >= self._rules.joint.plan_limit * max(stretch, 1)

    def _tolerance(self, secure_welfare: float, gap: float) -> float:
        return gap * max(self.unsecured_welfare - secure_welfare, 0.0) + _EXACT + 1e-12 * abs(secure_welfare)

    def _is_beaten(self, missed_mw: tuple[float, float], bound: float) -> bool:
        if (best := self._best) is None:
            return False
        enough = best.secure_welfare + self._tolerance(best.secure_welfare, self._gap)
        return (missed_mw, -bound) >= (best.proposal.missed_mw, -enough)

    def _leave(self, missed_mw: tuple[float, float], bound: float) -> None:
        """Give up a branch. Its bound stands, unless it would have to leave more unserved."""
        if self._best is None or missed_mw <= self._best.proposal.missed_mw:
            self.bound = max(self.bound, bound)

    def _explore(self, ruling: Ruling | None) -> None:
        """Follow one branch until it gives awards or cannot beat the best."""
        self.nodes += 1
        protection = Protection(self._promises, self._cover.states.weight, ruling)
        self._auction.cuts.protect(protection.share)
        rounds = 0
        while True:
            proposal = self._propose(protection.share)
            if self._is_beaten(proposal.missed_mw, proposal.bound) or (self._is_spent and self._best):
                return self._leave(proposal.missed_mw, proposal.bound)
            trial = self._try(proposal, protection.share.copy())
            rounds += 1
            is_feasible = not trial.priced.shortfall_mw.any()
            is_rough = is_feasible and trial.error <= self._tolerance(trial.secure_welfare, _ROUGH_GAP)
            if not (is_rough or rounds >= _ROUGH_ROUNDS or self._is_spent) and self._cut(trial):
                continue
            assessment = self._assess(trial, self._cover.ees_can_bind or self._cover.each_buyer)
            keeps = self._keeps_promises(assessment)
            if not keeps:
                self._branch(protection, trial, assessment)
                rounds = _ROUGH_ROUNDS // 2
            elif is_feasible and (self._is_spent or self._has_closed(trial)):
                return self._accept(trial)
            elif is_feasible and (not self._unclosed or _rank(trial) < _rank(self._unclosed)):
                self._unclosed = trial
            if not self._cut(trial) and keeps:  # the solvers' rounding is all that is left
                return self._accept(trial)

    def _propose(self, share: Floats) -> Proposal:
        """Once the plans are spent, it goes on until the protected classes are safe, as that takes few."""
        guarded = np.flatnonzero(share[:, -1] < 1)
        for _ in range(_MOST_CLOSING_ROUNDS):
            with self.auction_time.running():
                proposal = self._auction.solve()
            if math.isnan(self.unsecured_welfare):
                self.unsecured_welfare = proposal.bound
                loads_mw = self._cover.loads_mw(proposal.choices[None, : self._cover.first_hold])
                self.free_mw = sum_by(self._cover.load_class, loads_mw, self._cover.classes)
            if not self._is_spent or self._best:
                return proposal
            with self.remedial_time.running():
                priced = self._planner.plan(self._cover.position(proposal.choices), share, guarded)
            if not self._auction.cuts.add(priced, proposal.columns, math.inf):
                return proposal
        raise ClearingError("the awards did not settle: the figures are too badly scaled")

    def _try(self, proposal: Proposal, share: Floats) -> PlannedAwards:
        cover = self._cover
        self.rounds += 1
        self._plans += max(len(share), SMALL_MARKET // 10)
        with self.remedial_time.running():
            position = cover.position(proposal.choices)
            priced = self._planner.plan(position, share)
        secure_welfare = proposal.welfare - math.fsum(cover.states.weight * priced.cost)
        return PlannedAwards(proposal, position, priced, secure_welfare, (proposal.duals, proposal.duals))

    def _assess(self, trial: PlannedAwards, pro_rata: bool) -> HeldAssessment:
        if not pro_rata:
            return HeldAssessment(self._cover, trial.proposal.choices, trial.priced.plans)
        with self.remedial_time.running():
            return self._planner.shared_fairly(trial.proposal.choices, trial.position, trial.priced)

    def _keeps_promises(self, assessment: HeldAssessment) -> bool:
        return all(assessment.keeps(place, promise) for place, promise in enumerate(self._promises))

    def _has_closed(self, trial: PlannedAwards) -> bool:
        """Prices cover only the cost that the cuts know of. So the rent must cover the rest."""
        if trial.error > self._tolerance(trial.secure_welfare, self._gap):
            return False
        if trial.error <= self._tolerance(trial.secure_welfare, 0.0):
            return True
        prices = PublishedPrices(self._rules, self._cover, trial.price_ends)
        return prices.takings(trial.proposal.choices) >= trial.proposal.welfare - trial.secure_welfare

    def _branch(self, protection: Protection, trial: PlannedAwards, assessment: HeldAssessment) -> None:
        proposal = trial.proposal
        for place, promise in enumerate(self._promises if self.nodes == 1 else ()):
            self.to_bar |= bids_to_bar(assessment, place, promise)
        branching = protection.tighten(assessment)
        self._auction.cuts.protect(protection.share)
        for other in branching.others:
            heapq.heappush(self._open, (proposal.missed_mw, -proposal.bound, -next(self._order), other))
        if not branching.complete:
            self._leave(proposal.missed_mw, proposal.bound)

    def _cut(self, trial: PlannedAwards) -> int:
        with self.auction_time.running():
            if self._is_spent:
                return self._auction.cuts.add(trial.priced, trial.proposal.columns, math.inf)
            self._auction.cuts.drop_idle()
            least_error = max(self._tolerance(trial.secure_welfare, self._gap) / 1000, _EXACT / 20)
            return self._auction.cuts.add(trial.priced, trial.proposal.columns, least_error)

    def _accept(self, trial: PlannedAwards) -> None:
        self._leave(trial.proposal.missed_mw, trial.proposal.bound)
        if self._best and _rank(self._best) <= _rank(trial):
            return
        with self.auction_time.running():
            unique = not self._open and self.nodes == 1 and self._auction.is_unique()
            ends = self._auction.price_ends(trial.proposal)
        self._best = replace(trial, price_ends=ends, unique=unique)


def _rank(trial: PlannedAwards) -> tuple[tuple[float, float], float]:
    """The least is the best."""
    return trial.proposal.missed_mw, -trial.secure_welfare
