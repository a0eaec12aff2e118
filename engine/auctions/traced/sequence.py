"""Clears the classes in turn: auction, remedial plans, promise, and cut-back until it holds.

Theory of operation. `ClassSequence` holds the contracts of the classes so far, their flows, and a plan for
every contingency on them. A class adds to these and never changes them, and is accepted only if its own
promise and all the earlier ones hold. Limits only tighten from round to round, and to trade nothing keeps
every promise, so a class always ends.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.mechanism import Stopwatch
from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.auctions.traced.cut_back import CutBack
from gridclear.engine.grid.bids import ANY_CLASS, BidArrays, sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.assessment import Assessment, Assessor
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


class _Round(NamedTuple):
    """One auction, which ends at the last of its checkpoints. The first checkpoint is no trade."""

    trace: Trace
    checkpoints: Ints
    costs: Floats | None  # at each checkpoint, once known
    assessment: Assessment

    @property
    def welfare(self) -> float:
        return float(self.trace.welfare_by_step()[: self.checkpoints[-1]].sum())


class ClassSequence:
    def __init__(self, rules: Rules, exposure: Exposure) -> None:
        self._rules = rules
        self._exposure = exposure
        self._promises = rules.class_sequence
        self._planner = Planner(exposure)
        self._assessor = Assessor(self._planner, self._promises)
        self.auction_time = Stopwatch()
        self.remedial_time = Stopwatch()
        self._flow_mw = exposure.network.base_flow_mw
        no_trade = np.zeros((len(self._promises), len(exposure.bid_class)))
        # Of all contracts so far.
        self.assessment = self._assessor.assess(no_trade, 0, None)

    def clear(self) -> list[ClearedClass]:
        return [self._clear_class(place) for place in range(len(self._promises))]

    def _clear_class(self, place: int) -> ClearedClass:
        network, bids = self._exposure.network, self._bids_in(place)
        with self.auction_time.running():
            auction = TracedAuction(network, self._rules, self._flow_mw)
        limits = CutBack(self._planner.workspace, bids, place)
        first = latest = self._run_round(auction, limits, place)
        rounds = 1
        while not self._keeps_promises(latest.assessment, place):
            if rounds == MOST_ROUNDS or not limits.tighten(latest.assessment, self._failing(latest, place)):
                latest = self._latest_safe_checkpoint(latest, place)
                break
            latest = self._run_round(auction, limits, place)
            rounds = rounds + 1

        trace, steps = latest.trace, int(latest.checkpoints[-1])
        if steps < trace.steps:
            trace = auction.end_early(trace, steps, limits.bids, limits.transfers)
        remedial_cost = _spread(trace, latest.checkpoints, self._costs(latest, place))
        start_flow_mw, self.assessment = self._flow_mw, latest.assessment
        injection_mw = sum_by(bids.bus, self.assessment.awards_mw[place] * bids.sign, network.buses)
        self._flow_mw = start_flow_mw + network.flows(injection_mw)
        given_up = max(first.welfare - latest.welfare, 0.0)
        return ClearedClass(
            trace, remedial_cost, start_flow_mw, self._flow_mw, rounds, latest.trace.steps - steps, given_up
        )

    def _bids_in(self, place: int) -> BidArrays:
        """This class's bids, and what is left of the offers that name no class."""
        bids, bid_class = self._exposure.bids, self._exposure.bid_class
        left_mw = bids.quantity_mw - self.assessment.awards_mw.sum(axis=0)
        takes_part = ((bid_class == place) | (bid_class == ANY_CLASS)) & (left_mw > AT_BOUND_MW)
        return bids._replace(quantity_mw=np.where(takes_part, left_mw, 0.0))

    def _run_round(self, auction: TracedAuction, limits: CutBack, place: int) -> _Round:
        with self.auction_time.running():
            trace = auction.run(limits.bids, limits.transfers, limits.alone)
        count = min(trace.steps, self._rules.remedial.checkpoints)
        checkpoints = -(-np.arange(count + 1) * trace.steps // max(count, 1))
        with self.remedial_time.running():
            whole = _Round(trace, checkpoints, None, self._assess(trace, trace.steps, place))
        if not self._rules.remedial.trim:
            return whole
        costs = self._costs(whole, place)
        worth = np.append(0.0, np.cumsum(trace.welfare_by_step(self._rules.fee)))[checkpoints] - costs
        best = int(np.flatnonzero(worth >= worth.max() - 1e-6)[-1])
        whole = whole._replace(costs=costs)
        return (
            whole
            if best == count
            else self._end_at(whole, best, self._assess(trace, checkpoints[best], place))
        )

    def _awards(self, trace: Trace, steps: int, place: int) -> Floats:
        awards_mw = self.assessment.awards_mw.copy()
        awards_mw[place] = trace.awards_mw(awards_mw.shape[1], steps)
        return awards_mw

    def _assess(self, trace: Trace, steps: int, place: int) -> Assessment:
        return self._assessor.assess(self._awards(trace, steps, place), place, self.assessment)

    def _costs(self, round_: _Round, place: int) -> Floats:
        """A class starts from the cost that the one before it ended with."""
        if round_.costs is not None:
            return round_.costs
        costs = np.zeros(len(round_.checkpoints))
        costs[0] = self.assessment.expected_cost()
        costs[-1] = round_.assessment.expected_cost()
        if len(costs) > 2 and self._exposure.names and self._exposure.actions.bids:
            contracts = [self._awards(round_.trace, steps, place) for steps in round_.checkpoints[1:-1]]
            costs[1:-1] = self._planner.expected_costs(self._exposure.points(contracts, place))
        return costs

    @staticmethod
    def _end_at(round_: _Round, checkpoint: int, assessment: Assessment) -> _Round:
        costs = (
            None if round_.costs is None else np.append(round_.costs[:checkpoint], assessment.expected_cost())
        )
        return _Round(round_.trace, round_.checkpoints[: checkpoint + 1], costs, assessment)

    def _keeps_promises(self, assessment: Assessment, place: int) -> bool:
        return all(assessment.keeps(each, self._promises[each]) for each in range(place + 1))

    def _failing(self, round_: _Round, place: int) -> list[int]:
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

    def _latest_safe_checkpoint(self, round_: _Round, place: int) -> _Round:
        for checkpoint in reversed(range(len(round_.checkpoints) - 1)):
            assessment = self._assess(round_.trace, round_.checkpoints[checkpoint], place)
            if self._keeps_promises(assessment, place):
                return self._end_at(round_, checkpoint, assessment)
        return self._end_at(round_, 0, self.assessment)  # no trade, and the plans already accepted


def _spread(trace: Trace, checkpoints: Ints, costs: Floats) -> Floats:
    """Share the change between two checkpoints among their steps, by MW."""
    stretch = np.repeat(np.arange(len(checkpoints) - 1), np.diff(checkpoints))
    stretch_mw = sum_by(stretch, trace.volume_mw, len(checkpoints) - 1)
    return np.diff(costs)[stretch] * trace.volume_mw / stretch_mw[stretch]
