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
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.simplex.actions import OperatingPoints
from gridclear.engine.simplex.basis import INFEASIBLE, OPTIMAL, OUT_OF_ROOM, new_basis, new_rows
from gridclear.engine.simplex.candidates import new_candidates
from gridclear.engine.simplex.dual import new_program
from gridclear.engine.simplex.remedial import (
    EITHER,
    SECURE,
    UNSECURABLE,
    PlanTable,
    new_plans,
    plan_contingencies,
)
from gridclear.engine.simplex.securing import new_grid_state

BATCH = 64  # contingencies to a task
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
        self.outage = new_outage_factors(network.factor, network.island, most_lines)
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
        )
        self.basis = new_basis(capacity)
        self.rows = new_rows(capacity, network.nodes)
        self._candidates = new_candidates(columns + capacity, network.nodes, exposure.levels)
        self.state = new_grid_state(
            network.buses, network.lines, columns, exposure.holdings.count, len(exposure.names), network.dc
        )

    def run(
        self, points: OperatingPoints, first: int, count: int, attempts: int, record: bool
    ) -> PlanTable | None:
        """None if one of these contingencies has no plan."""
        exposure = self.exposure
        while True:
            plans = new_plans(count, len(points.flow), record * (count * len(exposure.action_bus) + 1))
            lp = self.program, self.basis, self.rows, self._candidates, self.state
            status = plan_contingencies(
                exposure.network.factor,
                exposure.outages,
                exposure.actions,
                points,
                self.outage,
                *lp,
                plans,
                first,
                attempts,
            )
            if status == OUT_OF_ROOM:
                self._allocate(2 * len(self.rows.line))
            elif status == OPTIMAL:
                return plans
            elif status == INFEASIBLE and attempts != EITHER:
                return None
            elif count == 1:
                raise ClearingError(f"no remedial plan was reached for {exposure.name_of(first)!r}")
            else:  # one by one, to name the culprit
                for contingency in range(first, first + count):
                    self.run(points, contingency, 1, attempts, record)

    def plan(self, point: OperatingPoints, contingency: int, unsecurable: bool) -> Plan | None:
        plans = self.run(point, contingency, 1, UNSECURABLE if unsecurable else SECURE, record=True)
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

    def __init__(self, new_workspace: Callable[[], Space], contingencies: int) -> None:
        threads = max(1, min(numba.config.NUMBA_NUM_THREADS, math.ceil(contingencies / BATCH)))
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
        self._count = exposure.states.total
        self._crew = Crew(lambda: Workspace(exposure), self._count)
        self.workspace = self._crew.workspaces[0]

    def plans(self, point: OperatingPoints) -> list[Plan]:
        def plan_batch(workspace: Workspace, first: int) -> list[Plan]:
            return unpack(self._run(workspace, point, first, record=True))

        return [plan for batch in self._crew.map(plan_batch, self._count) for plan in batch]

    def each(self, task: Callable[[Workspace, int], Plan], states: list[int]) -> dict[int, Plan]:
        def run_batch(workspace: Workspace, first: int) -> list[Plan]:
            return [task(workspace, state) for state in states[first : first + BATCH]]

        return dict(zip(states, chain(*self._crew.map(run_batch, len(states))), strict=True))

    def expected_costs(self, points: OperatingPoints) -> Floats:
        """Per hour, at each point."""

        def cost_batch(workspace: Workspace, first: int) -> Floats:
            cost = self._run(workspace, points, first, record=False).cost
            return np.asarray((cost * self.exposure.states.weight[first : first + BATCH, None]).sum(axis=0))

        return sum(self._crew.map(cost_batch, self._count), np.zeros(len(points.flow)))

    def _run(self, workspace: Workspace, points: OperatingPoints, first: int, record: bool) -> PlanTable:
        plans = workspace.run(points, first, min(BATCH, self._count - first), EITHER, record)
        assert plans is not None  # curtailing everything is always a plan
        return plans


def unpack(plans: PlanTable) -> list[Plan]:
    start = plans.start.tolist()
    action = plans.column[: start[-1]].copy()
    used_mw = plans.used_mw[: start[-1]].copy()
    flags = zip(plans.unsecurable.tolist(), plans.shareable.tolist(), strict=True)
    return [
        Plan(action[start[i] : start[i + 1]], used_mw[start[i] : start[i + 1]], *f)
        for i, f in enumerate(flags)
    ]
