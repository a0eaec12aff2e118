"""Runs the remedial kernel over the contingencies, on all cores."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from queue import SimpleQueue
from typing import Generic, NamedTuple, TypeVar

import numba
import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.outage import flows_after, new_outage_factors, shift_factors_after
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.revisions import Change
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.simplex.actions import OperatingPoints
from gridclear.engine.simplex.basis import INFEASIBLE, OPTIMAL, OUT_OF_ROOM, new_basis, new_rows
from gridclear.engine.simplex.candidates import new_candidates
from gridclear.engine.simplex.flows import new_grid_state
from gridclear.engine.simplex.program import new_program
from gridclear.engine.simplex.remedial import (
    EITHER,
    SECURE,
    UNSECURABLE,
    PlanTable,
    new_plans,
    plan_contingencies,
)

BATCH = 64  # contingencies to a task
WORK_A_THREAD = 100_000  # states times lines and actions. With less, threads only queue for the interpreter.
_SUMMED_TOGETHER = 64  # states. A replay depends on the order of a sum.
_FIRST_ROWS = 40
_OVERLOAD_MW = 2e-6  # above what the kernel lets pass

Outcome = TypeVar("Outcome")
Space = TypeVar("Space", bound="Workspace")


class Plan(NamedTuple):
    """The actions that one contingency calls for."""

    action: Ints
    used_mw: Floats
    unsecurable: bool
    shareable: bool


class Workspace:
    """One thread's memory for the kernel. It holds the LP of the last contingency planned."""

    def __init__(self, exposure: Exposure) -> None:
        self.exposure, network = exposure, exposure.network
        most_lines = int(np.diff(exposure.outages.line_start).max(initial=0))
        self.outage = new_outage_factors(network.factor, network.island, most_lines, exposure.screens)
        sizes = len(exposure.action_bus), exposure.holdings.count, len(exposure.names), most_lines
        self.state = new_grid_state(network, *sizes, exposure.screens)
        self._allocate(_FIRST_ROWS)

    def _allocate(self, capacity: int) -> None:
        exposure, network = self.exposure, self.exposure.network
        columns = len(exposure.action_bus)
        self.program = new_program(
            exposure.action_bus,
            exposure.action_level.copy(),
            exposure.action_price.copy(),
            exposure.action_sign,
            exposure.levels,
            capacity,
            network.nodes,
            exposure.rules.has(Change.CYCLES_BROKEN),
            exposure.rules.has(Change.WARM_STARTS_CHECKED),
        )
        self.basis = new_basis(capacity)
        self.rows = new_rows(capacity, network.nodes)
        self._candidates = new_candidates(columns, capacity, network.nodes, exposure.levels)

    def run(
        self,
        points: OperatingPoints,
        chosen: Ints,
        attempts: int,
        record: bool,
        share_until: int = 0,
    ) -> PlanTable | None:
        """None if one of these contingencies has no plan. It stops early as `plan_contingencies` says."""
        exposure = self.exposure
        while True:
            plans = new_plans(
                len(chosen), len(points.flow), record * (len(chosen) * len(exposure.action_bus) + 1)
            )
            lp = self.program, self.basis, self.rows, self._candidates, self.state
            status = plan_contingencies(
                exposure.network.factor,
                exposure.outages,
                exposure.actions,
                points,
                self.outage,
                *lp,
                plans,
                chosen,
                attempts,
                share_until,
            )
            if status == OUT_OF_ROOM:
                self._allocate(2 * len(self.rows.line))
            elif status == OPTIMAL:
                return plans
            elif status == INFEASIBLE and attempts != EITHER:
                return None
            elif len(chosen) == 1:
                raise ClearingError(f"no remedial plan was reached for {exposure.name_of(chosen[0])!r}")
            else:  # one by one, to name the culprit
                for alone in chosen[:, None]:
                    self.run(points, alone, attempts, record)

    def plan(self, point: OperatingPoints, contingency: int, unsecurable: bool) -> Plan | None:
        attempt = UNSECURABLE if unsecurable else SECURE
        plans = self.run(
            point, np.array([contingency], np.int64), attempt, record=True, share_until=contingency + 1
        )
        return None if plans is None else unpack(plans)[0]

    @property
    def free_actions(self) -> Flags:
        """Those that an equally good plan may use differently, if the last plan curtails."""
        return self.program.free[: len(self.program.bus)]

    @property
    def held_rows(self) -> Flags:
        """Those that every equally good plan keeps on their bound."""
        return ~self.program.free[len(self.program.bus) :][: self.rows.used[0]]

    def flows(self, injection_mw: Floats) -> Floats:
        """Each line's flow after the last contingency, with these remedial injections by node."""
        network = self.exposure.network
        flow = np.empty(network.lines)
        flows_after(network.factor, self.outage, network.at_buses(injection_mw) - self.state.lost, flow)
        return flow + self.state.start_flow

    def overloaded(self, injection_mw: Floats) -> list[int]:
        """The lines past their limit with these remedial injections, the worst first."""
        flow_mw = self.flows(injection_mw)
        excess_mw = np.maximum(flow_mw - self.state.upper, self.state.lower - flow_mw)
        lines = np.flatnonzero(excess_mw > _OVERLOAD_MW)
        return [int(line) for line in lines[np.argsort(-excess_mw[lines], kind="stable")]]

    def shift_factors(self, line: int) -> Floats:
        row = np.empty(self.exposure.network.buses)
        shift_factors_after(self.exposure.network.factor, self.outage, line, row)
        return self.exposure.network.at_nodes(row)


class Crew(Generic[Space]):
    """A workspace for each core, and contingencies shared out among them in batches."""

    def __init__(self, new_workspace: Callable[[], Space], exposure: Exposure) -> None:
        states, size = exposure.states.total, exposure.network.lines + len(exposure.action_bus)
        useful = min(math.ceil(states / BATCH), math.ceil(states * size / WORK_A_THREAD))
        threads = max(1, min(numba.config.NUMBA_NUM_THREADS, useful))
        self.workspaces = [new_workspace() for _ in range(threads)]

    def map(self, task: Callable[[Space, int], Outcome], count: int) -> list[Outcome]:
        """Run a task on each batch, given by its first place. The outcomes are in the batches' order."""
        batches = range(0, count, BATCH)
        if len(self.workspaces) == 1 or len(batches) <= 1:
            return [task(self.workspaces[0], first) for first in batches]
        idle: SimpleQueue[Space] = SimpleQueue()
        for workspace in self.workspaces:
            idle.put(workspace)

        def run_batch(first: int) -> Outcome:
            workspace = idle.get()
            try:
                return task(workspace, first)
            finally:
                idle.put(workspace)

        with ThreadPoolExecutor(len(self.workspaces)) as pool:
            return list(pool.map(run_batch, batches))


class Planner:
    def __init__(self, exposure: Exposure) -> None:
        self.exposure = exposure
        self._crew = Crew(lambda: Workspace(exposure), exposure)
        self.workspace = self._crew.workspaces[0]

    def plans(
        self, point: OperatingPoints, share: Callable[[Workspace, Plan], Plan], until: int
    ) -> list[Plan]:
        """The shareable plans of the states before `until` go through `share`, while their LP is at hand."""

        distinct, twin = self._distinct(point)

        def plan_batch(workspace: Workspace, first: int) -> list[Plan]:
            plans: list[Plan] = []
            chosen = distinct[first : first + BATCH]
            while len(plans) < len(chosen):
                plans += unpack(_run(workspace, point, chosen[len(plans) :], True, until))
                if plans[-1].shareable and chosen[len(plans) - 1] < until:
                    plans[-1] = share(workspace, plans[-1])
            return plans

        plans = list(chain(*self._crew.map(plan_batch, len(distinct))))
        return [plans[place] for place in twin.tolist()]

    def each(self, task: Callable[[Workspace, int], Plan], states: list[int]) -> dict[int, Plan]:
        def run_batch(workspace: Workspace, first: int) -> list[Plan]:
            return [task(workspace, state) for state in states[first : first + BATCH]]

        return dict(zip(states, chain(*self._crew.map(run_batch, len(states))), strict=True))

    def expected_costs(self, points: OperatingPoints) -> Floats:
        """Per hour, at each point."""

        distinct, twin = self._distinct(points)

        def cost_batch(workspace: Workspace, first: int) -> Floats:
            return _run(workspace, points, distinct[first : first + BATCH], record=False).cost

        cost = np.concatenate([np.zeros((0, len(points.flow))), *self._crew.map(cost_batch, len(distinct))])
        cost = cost[twin] * self.exposure.states.weight[:, None]
        sums = (
            cost[first : first + _SUMMED_TOGETHER].sum(axis=0)
            for first in range(0, len(cost), _SUMMED_TOGETHER)
        )
        return sum(sums, np.zeros(len(points.flow)))

    def _distinct(self, points: OperatingPoints) -> tuple[Ints, Ints]:
        """The states that must be planned, and for each state the place among them of its plan."""
        first = self.exposure.first_twins(points)
        distinct = np.flatnonzero(first == np.arange(len(first)))
        return distinct, np.searchsorted(distinct, first)


def _run(
    workspace: Workspace, points: OperatingPoints, chosen: Ints, record: bool, share_until: int = 0
) -> PlanTable:
    plans = workspace.run(points, chosen, EITHER, record, share_until)
    assert plans is not None  # curtailing everything is always a plan
    return plans


def unpack(plans: PlanTable) -> list[Plan]:
    count = plans.planned[0]
    start = plans.start[: count + 1].tolist()
    action = plans.column[: start[-1]].copy()
    used_mw = plans.used_mw[: start[-1]].copy()
    flags = zip(plans.unsecurable[:count].tolist(), plans.shareable[:count].tolist(), strict=True)
    return [
        Plan(action[start[i] : start[i + 1]], used_mw[start[i] : start[i + 1]], *f)
        for i, f in enumerate(flags)
    ]
