"""Clears the classes in turn: auction, remedial plans, promise, and cut-back until it holds.

Theory of operation. `ClassSequence` holds the contracts of the classes so far, their flows, and a plan for
every contingency on them. A class adds to these and never changes them, and is accepted only if its own
promise and all the earlier ones hold. Limits only tighten from round to round, and to trade nothing keeps
every promise, so a class always ends.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.mechanism import Stopwatch
from gridclear.engine.auctions.traced.backing import limit_against_lines, limit_costly_units, limited_bids
from gridclear.engine.auctions.traced.cut_back import CutBack, capped
from gridclear.engine.auctions.traced.rounds import ClassAuction, Round, Stopwatches
from gridclear.engine.auctions.traced.state_cut_back import tightened
from gridclear.engine.grid.bids import ANY_CLASS, BidArrays, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability.assessment import Assessment, Assessor
from gridclear.engine.reliability.barring import Attempt, bids_to_bar
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.planner import Planner
from gridclear.engine.settlement.trace import AT_BOUND_MW, Trace

MOST_ROUNDS = 20


class ClearedClass(NamedTuple):
    trace: Trace
    remedial_cost: Floats  # by step: the change in expected cost per hour
    start_flow_mw: Floats
    end_flow_mw: Floats
    rounds: int
    trimmed_steps: int
    cut_back_welfare: float  # per hour
    limited: Flags  # by bid


class ClassSequence:
    assessment: Assessment  # of all contracts so far, once a class has cleared

    def __init__(
        self, rules: Rules, exposure: Exposure, promises: Sequence[AvailabilityClass], barred: Flags
    ) -> None:
        self._rules = rules
        self._exposure = exposure
        self._promises = promises
        self._planner = Planner(exposure)
        self._assessor = Assessor(self._planner, self._promises)
        self.times = Stopwatches(Stopwatch(), Stopwatch())
        self._flow_mw = exposure.network.base_flow_mw
        self.barred, self._to_bar = barred, np.zeros_like(barred)
        self._free_mw = np.zeros(len(promises))
        self.cleared: list[ClearedClass] = []

    def clear(self) -> Attempt["ClassSequence"]:
        self.cleared = [self._clear_class(place) for place in range(len(self._promises))]
        welfare = math.fsum(
            step for each in self.cleared for step in each.trace.welfare_by_step(self._rules.fee)
        )
        rank = (self.assessment.expected_cost() - welfare,)
        return Attempt(self, self.assessment, rank, self._free_mw, self._to_bar)

    def _clear_class(self, place: int) -> ClearedClass:
        before = self.assessment if place else None
        runs = ClassAuction(self._rules, self._assessor, before, place, self._flow_mw, self.times)
        network, bids = self._exposure.network, self._bids_in(place, runs.before_mw)
        limits = CutBack(self._planner.workspace, bids, place)
        first = latest = self._run_round(runs, limits)
        self._free_mw[place] = first.assessment.bought_mw(place).sum()
        if bars := bool(bids.quantity_mw[self.barred].any()):
            limits.bids = bids._replace(quantity_mw=bids.quantity_mw * ~self.barred)
            latest = self._run_round(runs, limits)
        cut_back = self._cut_back_states if self._exposure.are_independent else self._cut_back
        latest, rounds, limited = cut_back(latest, limits)

        trace, steps = latest.trace, int(latest.checkpoints[-1])
        if steps < trace.steps:
            trace = runs.auction.end_early(trace, steps, limits.bids, latest.transfers)
        start_flow_mw, self.assessment = self._flow_mw, latest.risks
        injection_mw = sum_by(bids.bus, self.assessment.awards_mw[place] * bids.sign, network.buses)
        self._flow_mw = start_flow_mw + network.flows(injection_mw)
        return ClearedClass(
            trace=trace,
            remedial_cost=_spread(trace, latest.checkpoints, latest.costs),
            start_flow_mw=start_flow_mw,
            end_flow_mw=self._flow_mw,
            rounds=rounds + bars,
            trimmed_steps=latest.trace.steps - steps,
            cut_back_welfare=max(first.welfare - latest.welfare, 0.0),
            limited=limited,
        )

    def _cut_back(self, latest: Round, limits: CutBack) -> tuple[Round, int, Flags]:
        """The round that keeps the promises, how many it took, and the bids that trim limited."""
        runs, place = latest.of, latest.of.place
        offered, rounds = limits.bids, 1
        while not self._keeps_promises(latest):
            self._to_bar |= bids_to_bar(latest.judged_by(self._promises), place, self._promises[place])
            if rounds == MOST_ROUNDS or not limits.tighten(latest.assessment, self._failing(latest, place)):
                latest = self._latest_safe_checkpoint(latest, place)
                break
            latest = self._run_round(runs, limits)
            offered = limits.bids
            rounds += 1
        return latest, rounds, limited_bids(latest, offered, limits.transfers, latest.trace.prices.shadow)

    def _cut_back_states(self, first: Round, limits: CutBack) -> tuple[Round, int, Flags]:
        """Likewise. With so many states, trim's limits are searched for once, and stay."""
        place, rounds, latest = first.of.place, 1, first
        while not self._keeps_promises(latest):
            self._to_bar |= bids_to_bar(latest.judged_by(self._promises), place, self._promises[place])
            tighter = tightened(_as_whole(latest), self._promises, rounds) if rounds < MOST_ROUNDS else None
            if tighter is None:
                latest = self._latest_safe_checkpoint(latest, place)
                break
            latest, rounds = tighter, rounds + 1
        if rounds > 1 and self._rules.remedial.trim and self._keeps_promises(shorter := latest.trimmed()):
            latest = shorter
        return latest, rounds, limited_bids(first, limits.bids, (), latest.trace.prices.shadow)

    def _run_round(self, runs: ClassAuction, limits: CutBack) -> Round:
        whole = runs.run(limits.bids, limits.transfers, limits.alone)
        if not self._rules.remedial.trim:
            return whole
        if self._rules.has(Change.LIMIT_BEFORE_TRIM):
            whole = limit_costly_units(whole)
            if self._can_trim_wait(whole):
                return whole
            whole = limit_against_lines(whole)
        return whole.trimmed()

    def _can_trim_wait(self, whole: Round) -> bool:
        """Checkpoints are most of a round's work, and are wasted on one that cut-back will run again."""
        waits = self._rules.has(Change.TRIM_WAITS) and not self._exposure.are_independent
        return waits and whole.clearly_pays and not self._keeps_promises(whole)

    def _bids_in(self, place: int, before_mw: Floats) -> BidArrays:
        """This class's bids, and what is left of the offers that name no class."""
        bids, bid_class = self._exposure.bids, self._exposure.bid_class
        left_mw = bids.quantity_mw - before_mw.sum(axis=0)
        takes_part = ((bid_class == place) | (bid_class == ANY_CLASS)) & (left_mw > AT_BOUND_MW)
        return bids._replace(quantity_mw=np.where(takes_part, left_mw, 0.0))

    def _keeps_promises(self, round_: Round) -> bool:
        assessment = round_.judged_by(self._promises)
        return all(assessment.keeps(each, self._promises[each]) for each in range(round_.of.place + 1))

    def _failing(self, round_: Round, place: int) -> list[int]:
        """Those that break this class's promise, and those that it could not keep off a lower class."""
        assessment = round_.assessment
        failing = assessment.failing(place, self._promises[place])
        for lower in range(place):
            if not assessment.keeps(lower, self._promises[lower]):
                inside = self._exposure.load_class == lower
                for contingency, kept_mw in assessment.kept_mw.items():
                    worse = (assessment.curtailed_mw(contingency) > kept_mw + 1e-6)[inside].any()
                    if worse and contingency not in failing:
                        failing.append(contingency)
        return failing

    def _latest_safe_checkpoint(self, round_: Round, place: int) -> Round:
        for checkpoint in reversed(range(len(round_.checkpoints) - 1)):
            shorter = round_.ended_at(checkpoint)
            if self._keeps_promises(shorter):
                return shorter
        return round_.ended_at(0, round_.of.before)  # no trade, and the plans already accepted


def _as_whole(round_: Round) -> Round:
    """A round that was ended early, as one whose bids end there."""
    if round_.checkpoints[-1] == round_.trace.steps:
        return round_
    buys = np.flatnonzero(~round_.bids.sells)
    bought_mw = round_.assessment.awards_mw[round_.of.place, buys].sum()
    return round_.of.run(capped(round_.bids, buys, bought_mw), round_.transfers, round_.alone)


def _spread(trace: Trace, checkpoints: Ints, costs: Floats) -> Floats:
    """Share the change between two checkpoints among their steps, by MW."""
    stretch = np.repeat(np.arange(len(checkpoints) - 1), np.diff(checkpoints))
    stretch_mw = sum_by(stretch, trace.volume_mw, len(checkpoints) - 1)
    return np.diff(costs)[stretch] * trace.volume_mw / stretch_mw[stretch]
