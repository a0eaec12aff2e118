"""LOLP, EES and expected cost, from a plan for every state."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.bids import Book
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.losses import CURTAILED_MW, ClassLosses
from gridclear.engine.reliability.planner import Plan, Planner, Workspace
from gridclear.engine.reliability.sharing import fair_plan, shared_out
from gridclear.engine.simplex.actions import OperatingPoints

_ROUGH_LOLP = 1e-6  # far more than a running sum can be out
_ROUGH_STATES = 500


class ReserveUse(NamedTuple):
    """By contingency bid, in the order of the actions."""

    largest_mw: Floats
    expected_mw: Floats
    paid_mw: Floats  # of that, all but what covers the loss of its owner's own unit


class Assessment:
    """The plans for one set of contracts, and what they mean for each class."""

    book: Book | None = None  # that clears to these plans by itself, if the period's own needs the one before
    is_shared = True  # or else only its class totals and its money hold, and no buyer's figures

    def __init__(
        self, exposure: Exposure, awards_mw: Floats, plans: list[Plan], exposed_mw: Floats | None = None
    ) -> None:
        self.exposure, self.awards_mw, self.plans = exposure, awards_mw, plans
        # By bid: what take-back and curtailment can reach, which is its award less what it holds as reserve.
        self.exposed_mw = awards_mw.sum(axis=0) if exposed_mw is None else exposed_mw
        self.exposed_loads_mw = exposure.loads_mw(self.exposed_mw[None])
        self.loads_mw = exposure.loads_mw(awards_mw)
        self.kept_mw: dict[int, Floats] = {}  # by contingency: caps on curtailment, by load
        self._buyer = exposure.owners.bidder[exposure.buyers]
        self._buyers = len(exposure.owners.names)
        self._bought_mw = awards_mw[:, exposure.buyers]
        self.class_mw = np.zeros((len(plans), exposure.classes))  # curtailed, [contingency, class]
        self._expected_mw = np.zeros(len(self.loads_mw))  # curtailed, by load
        self._losses: dict[int, ClassLosses] = {}
        state, load, curtailed_mw = self._curtailments()
        np.add.at(self._expected_mw, load, exposure.states.weight[state] * curtailed_mw)
        np.add.at(self.class_mw, (state, exposure.load_class[load]), curtailed_mw)

    def _curtailments(self) -> tuple[Ints, Ints, Floats]:
        """In all the plans: each one's state, load and MW."""
        action, used_mw, state = self.uses
        load = action - self.exposure.actions.first_curtailment
        return state[load >= 0], load[load >= 0], used_mw[load >= 0]

    def replanned(self, exposure: Exposure) -> list[Plan]:
        """The plans for these contracts in other states, as they would be made if one of those happened."""
        return Assessor(Planner(exposure), ()).assess(self.awards_mw, exposure.classes - 1, None).plans

    def with_plans(self, exposure: Exposure, plans: list[Plan]) -> "Assessment":
        return Assessment(exposure, self.awards_mw, plans)

    def _curtailment(self, plan: Plan) -> tuple[Ints, Floats]:
        first = self.exposure.actions.first_curtailment
        cut = plan.action.searchsorted(first)
        return plan.action[cut:] - first, plan.used_mw[cut:]

    def _count(self, contingency: int, plan: Plan, sign: float) -> None:
        if len(plan.action) and plan.action[-1] >= self.exposure.actions.first_curtailment:
            load, curtailed_mw = self._curtailment(plan)
            self._expected_mw[load] += sign * self.exposure.states.weight[contingency] * curtailed_mw
            by_class = sum_by(self.exposure.load_class[load], curtailed_mw, self.exposure.classes)
            self.class_mw[contingency] = by_class * (sign > 0)

    def replace_plan(self, contingency: int, plan: Plan) -> None:
        self._count(contingency, self.plans[contingency], -1.0)
        self.plans[contingency] = plan
        vars(self).pop("reserve_use", None)
        vars(self).pop("uses", None)
        self._losses.clear()
        self._count(contingency, plan, 1.0)

    def curtailed_mw(self, contingency: int) -> Floats:
        """By load."""
        return sum_by(*self._curtailment(self.plans[contingency]), len(self.loads_mw))

    def curtailing(self, place: int, least_mw: float = CURTAILED_MW) -> list[int]:
        """The contingencies that curtail a class, the most probable first."""
        found = np.flatnonzero(self.class_mw[:, place] > least_mw)
        return [int(c) for c in found[np.argsort(-self.exposure.states.weight[found], kind="stable")]]

    def lolp(self, place: int, without: Sequence[int] = ()) -> float:
        counted = self.class_mw[:, place] > CURTAILED_MW
        counted[list(without)] = False
        return min(math.fsum(self.exposure.states.weight[counted]), 1.0)

    def ees(self, place: int, expected_mw: Floats | None = None) -> Floats:
        """By participant, and NaN for one that bought nothing in this class."""
        expected_mw = self._expected_mw if expected_mw is None else expected_mw
        buyers, loads_mw = self.exposure.buyers, self.exposed_loads_mw
        share = np.divide(expected_mw, loads_mw, out=np.zeros_like(expected_mw), where=loads_mw > 0)
        exposed_mw = self.exposed_mw[buyers] * (self.exposure.bid_class[buyers] == place)
        bought_mw = self.bought_mw(place)
        lost_mw = sum_by(self._buyer, exposed_mw * share[self.exposure.buyer_load], self._buyers)
        unserved = np.divide(lost_mw, bought_mw, out=np.full(self._buyers, np.nan), where=bought_mw > 0)
        return np.asarray(np.clip(1 - unserved, 0.0, 1.0))

    def losses(self, place: int) -> ClassLosses:
        if place not in self._losses:
            exposure, loads = self.exposure, len(self.loads_mw)
            state, load, curtailed_mw = self._curtailments()
            inside = exposure.load_class[load] == place
            entries = curtailed_mw[inside], (state[inside], load[inside])
            load_mw = sparse.csr_array(entries, (len(self.plans), loads))
            exposed_mw = self.exposed_mw[exposure.buyers] * (exposure.bid_class[exposure.buyers] == place)
            stakes = sparse.csr_array((exposed_mw, (self._buyer, exposure.buyer_load)), (self._buyers, loads))
            stakes.eliminate_zeros()
            stakes.data /= self.bought_mw(place).repeat(np.diff(stakes.indptr))
            self._losses[place] = ClassLosses(self.class_mw[:, place], load_mw, self.exposed_loads_mw, stakes)
        return self._losses[place]

    def idle_units(self) -> Flags:
        """By contingency: the units that neither sell nor stand in reserve, and so cannot be missed."""
        exposure = self.exposure
        units = np.append(exposure.bid_contingency, exposure.actions.unit[: exposure.actions.bids])
        mw = np.append(self.awards_mw.sum(axis=0), self._ready_mw())
        return np.asarray(exposure.is_unit & (sum_by(units + 1, mw, len(exposure.names) + 1)[1:] == 0))

    def _ready_mw(self) -> Floats:
        """By reserve: the most that a plan could call."""
        return self.exposure.reserve_mw

    def bought_mw(self, place: int) -> Floats:
        """By participant."""
        return sum_by(self._buyer, self._bought_mw[place], self._buyers)

    def steered_lolp(self, place: int, promise: AvailabilityClass) -> float:
        """What the search holds within the promise: the class's LOLP or its worst buyer's, with any doubt."""
        states, each_buyer = self.exposure.states, self.exposure.each_buyer
        if not (states.heaviest or each_buyer) or not promise.availability:
            return self.lolp(place)
        sums = self.losses(place).promised(each_buyer).sums(states)
        return float(states.steered(sums, promise.allowed_lolp).max(initial=0.0))

    def steered_ees(self, place: int, promise: AvailabilityClass) -> Floats:
        states, ees = self.exposure.states, self.ees(place)
        if not (states.heaviest and promise.ees):
            return ees
        losses = self.losses(place)
        steered = states.steered(losses.shares.sums(states), 1 - promise.ees)[losses.party_of]
        return np.where(np.isnan(ees), np.nan, 1 - steered)

    def keeps(self, place: int, promise: AvailabilityClass) -> bool:
        return self._fits(promise, self.steered_lolp(place, promise), self.steered_ees(place, promise))

    def failing(self, place: int, promise: AvailabilityClass) -> list[int]:
        """The contingencies to deal with, most probable first, until the rest fit the promise."""
        if self.exposure.each_buyer:
            return self._failing_buyers(place, promise)
        failing: list[int] = []
        expected_mw = self._expected_mw.copy()
        weight, curtails = self.exposure.states.weight, self.class_mw[:, place] > CURTAILED_MW
        rough_lolp = float(weight[curtails].sum())  # spares the exact sums while the promise is far off
        for contingency in self.curtailing(place, least_mw=0.0):
            if not (curtails[contingency] and min(rough_lolp, 1.0) > promise.allowed_lolp + _ROUGH_LOLP):
                ees = self.ees(place, expected_mw)
                if self._fits(promise, self.lolp(place, failing), ees):
                    break
                if not curtails[contingency] and self._fits(promise, 0.0, ees):
                    continue
            failing.append(contingency)
            expected_mw -= weight[contingency] * self.curtailed_mw(contingency)
            rough_lolp -= weight[contingency] * curtails[contingency]
        return failing

    def _failing_buyers(self, place: int, promise: AvailabilityClass) -> list[int]:
        """Only a contingency that reaches a buyer whose own promise is still broken is dealt with."""
        states, losses = self.exposure.states, self.losses(place)
        tables = losses.of_buyers, losses.shares
        limits = promise.allowed_lolp, promise.allowed_loss
        risks = [table.sums(states)[0] for table in tables]
        failing = []
        for contingency in self.curtailing(place, least_mw=0.0):
            reached = [table.at(contingency) for table in tables]
            if any(
                (r[party] > most).any() for r, (party, _), most in zip(risks, reached, limits, strict=True)
            ):
                failing.append(contingency)
                for risk, (party, loss) in zip(risks, reached, strict=True):
                    risk[party] -= states.weight[contingency] * loss
        return failing

    @staticmethod
    def _fits(promise: AvailabilityClass, lolp: float, ees: Floats) -> bool:
        return promise.holds(lolp, float(np.fmin.reduce(ees, initial=1.0)))

    @cached_property
    def uses(self) -> tuple[Ints, Floats, Ints]:
        """Every use of an action in any plan: the action, its MW and the contingency."""
        action = np.concatenate([np.zeros(0, np.int64), *(plan.action for plan in self.plans)])
        used_mw = np.concatenate([np.zeros(0), *(plan.used_mw for plan in self.plans)])
        return (
            action,
            used_mw,
            np.repeat(np.arange(len(self.plans)), [len(plan.action) for plan in self.plans]),
        )

    @cached_property
    def reserve_use(self) -> ReserveUse:
        exposure, reserves = self.exposure, self.exposure.actions.bids
        action, used_mw, contingency = self.uses
        is_reserve = action < reserves
        action, used_mw, contingency = action[is_reserve], used_mw[is_reserve], contingency[is_reserve]
        largest_mw = np.zeros(reserves)
        np.maximum.at(largest_mw, action, used_mw)
        expected_mw = exposure.states.weight[contingency] * used_mw
        for_others = exposure.paid_shares(self.awards_mw, contingency, action)
        return ReserveUse(
            largest_mw, *(sum_by(action, mw, reserves) for mw in (expected_mw, expected_mw * for_others))
        )

    def charged_cost(self) -> float:
        """The part of the expected cost that is paid, and that trade must bear."""
        return math.fsum(self.reserve_use.paid_mw * self.exposure.reserve_price)

    def expected_cost(self) -> float:
        """Per hour."""
        return math.fsum(self.reserve_use.expected_mw * self.exposure.reserve_price)


class Assessor:
    def __init__(self, planner: Planner, promises: Sequence[AvailabilityClass]) -> None:
        self.planner, self._promises = planner, promises

    @cached_property
    def rough_planner(self) -> Planner | None:
        """For the cost at many points, where there are too many states to plan at each."""
        exposure, alone = self.planner.exposure, len(self.planner.exposure.names)
        if exposure.states.total <= alone + 2 * _ROUGH_STATES:
            return None
        return Planner(exposure.with_states(exposure.states.thinned(alone, _ROUGH_STATES)))

    def assess(self, awards_mw: Floats, place: int, before: Assessment | None) -> Assessment:
        """Plan for the contracts up to class `place`. `before` is the last class's assessment."""
        exposure = self.planner.exposure
        point = exposure.point(awards_mw, place)
        # To share out curtailment is slow, and a search that weighs only costs need not wait for it.
        defers = before is not None and exposure.are_independent
        share = partial(shared_out, loads_mw=exposure.loads_mw(awards_mw))
        plans = self.planner.plans(point, share, len(exposure.names) if defers else exposure.states.total)
        assessment = Assessment(exposure, awards_mw, plans)
        assessment.is_shared = not defers
        # Where outages coincide, a plan must follow from its state alone, or a sample would say nothing.
        if before is not None and not exposure.are_independent:
            for lower in range(place):
                self._protect(assessment, point, lower, before)
        return assessment

    def shared(self, assessment: Assessment, place: int) -> Assessment:
        """With all its curtailment shared out, and the same money."""
        if assessment.is_shared:
            return assessment
        exposure, plans = assessment.exposure, assessment.plans
        point = exposure.point(assessment.awards_mw, place)

        def share(workspace: Workspace, state: int) -> Plan:
            plan = plans[state]
            return fair_plan(workspace, point, state, plan.unsecurable, assessment.loads_mw) or plan

        rest = range(len(exposure.names), exposure.states.total)
        fair = self.planner.each(share, [state for state in rest if plans[state].shareable])
        shared = Assessment(exposure, assessment.awards_mw, [fair.get(*each) for each in enumerate(plans)])
        shared.reserve_use = assessment.reserve_use
        return shared

    def _protect(
        self, assessment: Assessment, point: OperatingPoints, lower: int, before: Assessment
    ) -> None:
        """Until a lower class's promise holds, it keeps the curtailment that it had."""
        exposure = assessment.exposure
        inside = exposure.load_class == lower
        is_broken = False  # as far as is known
        for contingency in assessment.curtailing(lower, least_mw=0.0):
            if not (is_broken := is_broken or not assessment.keeps(lower, self._promises[lower])):
                return
            had_mw = before.curtailed_mw(contingency)
            if (assessment.curtailed_mw(contingency) <= had_mw + 1e-6)[inside].all():
                continue
            kept_mw = np.where(inside, had_mw, assessment.kept_mw.get(contingency, np.inf))
            assessment.kept_mw[contingency] = kept_mw
            unsecurable = assessment.plans[contingency].unsecurable
            plan = fair_plan(
                self.planner.workspace,
                exposure.keeping(point, kept_mw),
                contingency,
                unsecurable,
                assessment.loads_mw,
            )
            if plan is not None:
                assessment.replace_plan(contingency, plan)
                is_broken = False


def assess(exposure: Exposure, rules: Rules, awards_mw: Floats) -> Assessment:
    """The plans, LOLP and EES of any mechanism's awards, [class, bid]."""
    return Assessor(Planner(exposure), rules.class_sequence).assess(awards_mw, len(awards_mw) - 1, None)
