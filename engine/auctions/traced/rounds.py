"""One run of a class's auction, with its remedial plans and the expected cost along its trace."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.mechanism import Stopwatch
from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.auctions.traced.cut_back import each_capped
from gridclear.engine.grid.bids import BidArrays, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability.assessment import Assessment, Assessor
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.reliability.planner import Planner
from gridclear.engine.settlement.trace import Trace, Transfer

WORTH_A_SEARCH = 1e-3  # of all that the trace gains
_NO_MONEY = 1e-6  # per hour


class ReservesCalled(NamedTuple):
    """The contingency bids in each contingency's plan, cheapest first."""

    contingency: Ints
    used_mw: Floats
    cost: Floats  # expected, per hour


class Stopwatches(NamedTuple):
    auction: Stopwatch
    remedial: Stopwatch


class ClassAuction:
    """What all the runs of one class share: the earlier classes' contracts, and the flows that they left."""

    def __init__(
        self,
        rules: Rules,
        assessor: Assessor,
        before: Assessment | None,
        place: int,
        flow_mw: Floats,
        times: Stopwatches,
    ) -> None:
        self.rules = rules
        self.assessor = assessor
        self._before = before
        self.place = place
        self.times = times
        self.exposure = exposure = assessor.planner.exposure
        self.before_mw = before.awards_mw if before else np.zeros((exposure.classes, len(exposure.bid_class)))
        with times.auction.running():
            self.auction = TracedAuction(self.exposure.network, rules, flow_mw)

    @property
    def before(self) -> Assessment:
        """Of those contracts. The first class has none, and plans for no trade only if it has to."""
        self._before = self._before or self.assessor.assess(self.before_mw, 0, None)
        return self._before

    @property
    def spares_a_pass(self) -> bool:
        """Whether no trade is planned with the checkpoints. Alone, it would work out each outage again."""
        return self._before is None and self.exposure.screens and not self.exposure.are_independent

    def run(self, bids: BidArrays, transfers: Sequence[Transfer], alone: Flags | None) -> "Round":
        with self.times.auction.running():
            trace = self.auction.run(bids, transfers, alone)
        checkpoints = evenly_spaced(0, trace.steps, self.rules.remedial.checkpoints)
        return Round(self, bids, transfers, alone, trace, checkpoints)


def evenly_spaced(first: int, last: int, most: int) -> Ints:
    count = min(last - first, most)
    return first - (-np.arange(count + 1) * (last - first) // max(count, 1))


@dataclass
class Round:
    """It ends at the last of its checkpoints, and the first is no trade. Plans are made on demand."""

    of: ClassAuction
    bids: BidArrays
    transfers: Sequence[Transfer]
    alone: Flags | None  # the bids of limited units, which leave their equals' column
    trace: Trace
    checkpoints: Ints

    def awards_mw(self, steps: int) -> Floats:
        """Of all the classes so far, [class, bid]."""
        awards_mw = self.of.before_mw.copy()
        awards_mw[self.of.place] = self.trace.awards_mw(awards_mw.shape[1], steps)
        return awards_mw

    @cached_property
    def assessment(self) -> Assessment:
        before = None if self.of.spares_a_pass else self.of.before
        with self.of.times.remedial.running():
            return self.of.assessor.assess(self.awards_mw(self.checkpoints[-1]), self.of.place, before)

    @cached_property
    def risks(self) -> Assessment:
        """The assessment, with what each buyer would lose."""
        with self.of.times.remedial.running():
            return self.of.assessor.shared(self.assessment, self.of.place)

    def judged_by(self, promises: Sequence[AvailabilityClass]) -> Assessment:
        """The quicker assessment that shows whether these hold. A class's own LOLP needs no shares."""
        assessment = self.assessment
        if not (assessment.is_shared or assessment.exposure.each_buyer):
            so_far = enumerate(promises[: self.of.place + 1])
            if any(assessment.steered_lolp(place, each) > each.allowed_lolp for place, each in so_far):
                return assessment
        return self.risks

    @cached_property
    def costs(self) -> Floats:
        """Per hour, at each checkpoint. A class starts from the cost that the one before it ended with."""
        costs = np.zeros(len(self.checkpoints))
        if self.of.spares_a_pass:
            *costs[1:-1], untraded = self.costs_at(np.append(self.checkpoints[1:-1], 0))
            costs[0] = self.of.before.charged_cost() if untraded else 0.0
        else:
            costs[0] = self.of.before.charged_cost()
            costs[1:-1] = self.costs_at(self.checkpoints[1:-1])
        costs[-1] = self.assessment.charged_cost()
        return costs

    def costs_at(self, steps: Ints) -> Floats:
        exposure = self.of.exposure
        if not (len(steps) and exposure.names and exposure.actions.bids):
            return np.zeros(len(steps))
        if (rough := self.of.assessor.rough_planner) is None:
            return self._expected_costs(self.of.assessor.planner, steps)
        # Fewer states give the curve's shape. Its ends are known, and correct it.
        last = self.checkpoints[-1]
        costs = self._expected_costs(rough, np.array([0, *steps, last]))
        start_error, end_error = (
            self.of.before.charged_cost() - costs[0],
            self.assessment.charged_cost() - costs[-1],
        )
        rise = costs[-1] - costs[0]
        along = np.clip((costs[1:-1] - costs[0]) / rise, 0.0, 1.0) if abs(rise) > _NO_MONEY else steps / last
        return np.asarray(costs[1:-1] + start_error + along * (end_error - start_error))

    def _expected_costs(self, planner: Planner, steps: Ints) -> Floats:
        return planner.expected_costs(
            self.of.exposure.points([self.awards_mw(each) for each in steps], self.of.place)
        )

    @cached_property
    def gain(self) -> Floats:
        """Per hour, after each number of steps: the welfare, less fees."""
        return np.append(0.0, np.cumsum(self.trace.welfare_by_step(self.of.rules.fee)))

    @property
    def welfare(self) -> float:
        return float(self.trace.welfare_by_step()[: self.checkpoints[-1]].sum())

    @property
    def worth(self) -> Floats:
        return self.gain[self.checkpoints] - self.costs

    @property
    def worth_at_end(self) -> float:
        """With what a unit's owner bears itself, which is a cost all the same."""
        return float(self.gain[self.checkpoints[-1]]) - self.assessment.expected_cost()

    @property
    def has_a_loss(self) -> bool:
        """Whether some stretch of the trace costs more to back than it adds, by enough to matter."""
        return bool(np.maximum(-np.diff(self.worth), 0.0).sum() > WORTH_A_SEARCH * self.gain[-1] + _NO_MONEY)

    @property
    def clearly_pays(self) -> bool:
        """Whether each stretch of the trace adds more than all of it costs to back. Trim then ends none."""
        gains = np.diff(self.gain[self.checkpoints])
        is_cost_positive = (self.of.exposure.reserve_price >= 0).all()
        return bool(is_cost_positive and (gains > self.assessment.expected_cost() + _NO_MONEY).all())

    def beats(self, other: "Round") -> bool:
        """Once both are trimmed."""
        return bool(self.worth.max() > other.worth.max() + _NO_MONEY)

    @cached_property
    def reserves_called(self) -> ReservesCalled:
        exposure, (action, used_mw, state) = self.of.exposure, self.assessment.uses
        called = (action < exposure.actions.bids) & (state < len(exposure.names))
        prices = np.maximum(exposure.reserve_price[action[called]], 0.0)
        contingency, used_mw = state[called], used_mw[called]
        return ReservesCalled(contingency, used_mw, exposure.probability[contingency] * prices * used_mw)

    @cached_property
    def outage_costs(self) -> Floats:
        """By contingency: the expected cost per hour of the contingency bids that it calls."""
        return sum_by(
            self.reserves_called.contingency, self.reserves_called.cost, len(self.of.exposure.names)
        )

    def with_caps(self, caps: Sequence[tuple[Ints, float]]) -> "Round":
        """Cleared again, with each group of bids held to so many MW. No bid is in two."""
        return self.with_groups_capped(
            Lists.of([group.tolist() for group, _ in caps]), np.array([mw for _, mw in caps])
        )

    def with_groups_capped(self, groups: Lists, most_mw: Floats) -> "Round":
        alone = np.zeros(len(self.bids.bus), bool) if self.alone is None else self.alone.copy()
        alone[groups.item] = True
        return self.of.run(each_capped(self.bids, groups, most_mw), self.transfers, alone)

    def ended_at(self, checkpoint: int, assessment: Assessment | None = None) -> "Round":
        shorter = dataclasses.replace(self, checkpoints=self.checkpoints[: checkpoint + 1])
        if assessment:
            shorter.assessment = assessment
        if "costs" in vars(self):
            shorter.costs = np.append(self.costs[:checkpoint], shorter.assessment.charged_cost())
        return shorter

    def trimmed(self) -> "Round":
        """Ended at the checkpoint that is worth most."""
        best = int(np.flatnonzero(self.worth >= self.worth.max() - _NO_MONEY)[-1])
        return self if best == len(self.checkpoints) - 1 else self.ended_at(best)
