"""Runs the priced remedial kernel, on all cores: a plan and a cut for each contingency."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.cover import Cover, Position
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.planner import BATCH, Crew, Plan, Workspace, unpack
from gridclear.engine.reliability.sharing import shared_out
from gridclear.engine.simplex.basis import OPTIMAL, OUT_OF_ROOM
from gridclear.engine.simplex.cuts import new_cuts
from gridclear.engine.simplex.priced import PricedTask, price_contingencies
from gridclear.engine.simplex.remedial import new_plans


class PricedPlans(NamedTuple):
    """Each field has one row for each contingency that was planned."""

    contingency: Ints
    share: Floats  # by class: of a load, the most that it may curtail
    plans: list[Plan]
    cost: Floats  # per hour
    shortfall_mw: Floats  # of the protected classes
    slopes: sparse.csr_array  # by figure of the position: of any shortfall, or else of the cost
    lead: Ints  # the line or island that does most to set its cost


class HeldAssessment(Assessment):
    exposure: Cover
    spared: Sequence[
        int
    ] = ()  # the classes that an unforeseen state's plan keeps whole if it can, lowest first

    def __init__(self, cover: Cover, choices: Floats, plans: list[Plan]) -> None:
        awards_mw = choices[: cover.first_hold] * (
            cover.bid_class.clip(0) == np.arange(cover.classes)[:, None]
        )
        super().__init__(cover, awards_mw, plans, cover.exposed_mw(choices))
        self.choices = choices
        self.book = cover.book

    def replanned(self, exposure: Exposure) -> list[Plan]:
        assert isinstance(exposure, Cover)
        return PricedPlanner(exposure).unforeseen(self.choices, self.spared).plans

    def with_plans(self, exposure: Exposure, plans: list[Plan]) -> Assessment:
        assert isinstance(exposure, Cover)
        return HeldAssessment(exposure, self.choices, plans)

    def _ready_mw(self) -> Floats:
        return self.choices[self.exposure.first_hold : self.exposure.first_dc]

    def expected_cost(self) -> float:
        """Per hour, of all that the plans use."""
        action, used_mw, contingency = self.uses
        cover = self.exposure
        return math.fsum(cover.states.weight[contingency] * cover.action_price[action] * used_mw)

    def dc_flows(self) -> dict[str, float]:
        cover = self.exposure
        return dict(zip(cover.dc_names, self.choices[cover.first_dc :].tolist(), strict=True))

    def dc_flows_after(self, contingency: int) -> dict[str, float]:
        """Of the DC lines that its plan moves."""
        cover, plan = self.exposure, self.plans[contingency]
        used_mw = cover.action_sign[plan.action] * plan.used_mw
        moved_mw = sum_by(cover.action_bus[plan.action], used_mw, cover.network.nodes)[cover.network.buses :]
        flows = zip(self.dc_flows().items(), moved_mw.tolist(), strict=True)
        return {name: flow_mw + mw for (name, flow_mw), mw in flows if mw}

    def expected_cut_mw(self) -> Floats:
        """By bid: what is taken back or curtailed. Those that one action reaches bear it pro rata."""
        cover, actions = self.exposure, len(self.exposure.action_bus)
        action, used_mw, state = self.uses
        if not len(action):
            return np.zeros(len(self.exposed_mw))
        # A lost unit bears none of the take-back in the states that lose it.
        fails = np.flatnonzero(cover.bid_contingency >= 0)
        at = cover.bid_contingency[fails], cover.bid_action[fails]
        members = cover.states.members.matrix(len(cover.names))
        lost_mw = members @ sparse.csr_array((self.exposed_mw[fails], at), (len(cover.names), actions))
        reached_mw = sum_by(cover.bid_action, self.exposed_mw, actions)[action] - lost_mw[state, action]
        expected_mw = cover.states.weight[state] * used_mw
        share = np.divide(expected_mw, reached_mw, out=np.zeros(len(action)), where=reached_mw > 1e-9)
        borne = sum_by(action, share, actions)[cover.bid_action]
        if len(fails):
            spared = members.T @ sparse.csr_array((share, (state, action)), (len(self.plans), actions))
            borne[fails] -= sparse.csr_array(spared)[at]
        return np.asarray(self.exposed_mw * borne)


class _PricedWorkspace(Workspace):
    exposure: Cover

    def _allocate(self, capacity: int) -> None:
        super()._allocate(capacity)
        cover = self.exposure
        self._figures = cover.network.lines + cover.slopes.shape[0]
        most_slopes = cover.slopes.shape[0] + 2 * len(self.outage.tie)
        self._cuts = new_cuts(min(BATCH, cover.states.total), most_slopes, capacity, cover.network.nodes)

    def price(self, position: Position, contingency: Ints, share: Floats) -> PricedPlans:
        cover, count = self.exposure, len(contingency)
        task = PricedTask(contingency, share, position.change_mw, np.zeros(count))
        status = OUT_OF_ROOM
        while status == OUT_OF_ROOM:
            plans = new_plans(count, 1, count * len(cover.action_bus) + 1)
            lp = self.outage, self.program, self.basis, self.rows, self._candidates, self.state
            terms = cover.network.factor, cover.outages, cover.held_actions, position.point, task
            status = price_contingencies(*(*terms, *lp), plans, self._cuts)
            if status == OUT_OF_ROOM:
                self._allocate(2 * len(self.rows.line))
        if status != OPTIMAL:
            for one in range(count if count > 1 else 0):  # to name the culprit
                self.price(position, contingency[one : one + 1], share[one : one + 1])
            raise ClearingError(f"no remedial plan was reached for {cover.name_of(contingency[0])!r}")
        cuts = self._cuts
        entries = cuts.slope[: cuts.start[count]], cuts.place[: cuts.start[count]], cuts.start[: count + 1]
        slopes = sparse.csr_array(entries, (count, self._figures), copy=True)
        lead = cuts.lead[:count].copy()
        return PricedPlans(
            contingency, share, unpack(plans), plans.cost[:, 0], task.shortfall_mw, slopes, lead
        )


class PricedPlanner:
    def __init__(self, cover: Cover) -> None:
        self._cover = cover
        self._crew = Crew(lambda: _PricedWorkspace(cover), cover)

    def plan(self, position: Position, share: Floats, chosen: Ints | None = None) -> PricedPlans:
        """For the chosen contingencies, or else for all. `share` is by contingency and class."""
        which = np.arange(len(share)) if chosen is None else chosen

        def plan_batch(workspace: _PricedWorkspace, first: int) -> PricedPlans:
            batch = which[first : first + BATCH]
            return workspace.price(position, batch, share[batch])

        parts = self._crew.map(plan_batch, max(len(which), 1))
        if len(parts) == 1:
            return parts[0]
        _, _, plans, cost, shortfall_mw, slopes, lead = zip(*parts, strict=True)
        return PricedPlans(
            which,
            share[which],
            [plan for batch in plans for plan in batch],
            np.concatenate(cost),
            np.concatenate(shortfall_mw),
            sparse.vstack(slopes, "csr"),
            np.concatenate(lead),
        )

    def shared_fairly(self, choices: Floats, position: Position, priced: PricedPlans) -> HeldAssessment:
        """The assessment of all contingencies, with curtailment spread as far as equal plans allow."""
        cover, plans = self._cover, list(priced.plans)
        loads_mw = cover.loads_mw(choices[None, : cover.first_hold])
        tied = [c for c, plan in enumerate(plans) if plan.shareable and not priced.shortfall_mw[c]]

        def classes_in(plan: Plan) -> set[int]:
            curtails = plan.action[plan.action >= cover.actions.first_curtailment]
            return set(np.searchsorted(cover.held_actions.class_start, curtails, "right").tolist())

        def share_batch(workspace: _PricedWorkspace, first: int) -> None:
            for c in tied[first : first + BATCH]:
                workspace.price(position, priced.contingency[c : c + 1], priced.share[c : c + 1])
                shared = shared_out(workspace, plans[c], loads_mw)
                if classes_in(shared) <= classes_in(plans[c]):  # a chance tie must not add to an LOLP
                    plans[c] = shared

        self._crew.map(share_batch, len(tied))
        return HeldAssessment(cover, choices, plans)

    def unforeseen(self, choices: Floats, spared: Sequence[int]) -> HeldAssessment:
        """For states that the search gave no protection: at least cost, sparing as many classes as it can."""
        cover, position = self._cover, self._cover.position(choices)
        share = np.ones((cover.states.total, cover.classes))
        priced = self.plan(position, share)
        for place in spared:
            first = cover.held_actions.class_start[place]
            reaching = [c for c, plan in enumerate(priced.plans) if plan.action.max(initial=-1) >= first]
            sparing = share * (np.arange(cover.classes) < place)
            tried = self.plan(position, sparing, np.array(reaching, np.int64))
            for c, plan, shortfall_mw in zip(reaching, tried.plans, tried.shortfall_mw, strict=True):
                if not shortfall_mw:
                    priced.plans[c], priced.share[c] = plan, sparing[c]
        return self.shared_fairly(choices, position, priced)
