"""Spreads a plan's curtailment pro rata, as far as the network allows.

Among the plans that are best, each class from the highest makes its largest
curtailed share as small as it can, then its next largest, and so on.
"""

import numpy as np

from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.lp.solver import Solver
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.reliability.planner import Plan, Workspace
from gridclear.engine.simplex.actions import OperatingPoints
from gridclear.engine.simplex.candidates import FEASIBLE_MW

_SLACK_MW = 1e-6


def fair_plan(
    workspace: Workspace, point: OperatingPoints, contingency: int, unsecurable: bool, loads_mw: Floats
) -> Plan | None:
    plan = workspace.plan(point, contingency, unsecurable)
    return shared_out(workspace, plan, loads_mw) if plan and plan.shareable else plan


def shared_out(workspace: Workspace, plan: Plan, loads_mw: Floats) -> Plan:
    """`plan` is the last that the workspace made."""
    exposure, free = workspace.exposure, workspace.free_actions
    first = exposure.actions.first_curtailment
    value = workspace.program.value
    purchases_mw = np.concatenate([np.zeros(first), loads_mw])
    by_class = [
        first + np.flatnonzero(free[first : first + len(loads_mw)] & (exposure.load_class == place))
        for place in reversed(range(exposure.classes))
    ]
    tied = [loads for loads in by_class if len(loads) > 1 and value[loads].sum() > FEASIBLE_MW]

    shared = value.copy()
    for loads in tied:
        shared[loads] = _fill_evenly(value[loads].sum(), purchases_mw[loads], workspace.program.high[loads])
    if not _is_as_good(workspace, shared):
        try:
            shared = _level_shares(workspace, tied, purchases_mw)
        except ClearingError:  # the kernel's own plan is as good, but for its fairness
            return plan
    used = np.flatnonzero(np.abs(shared) > FEASIBLE_MW)
    return plan._replace(action=used, used_mw=np.abs(shared[used]))


def _fill_evenly(total_mw: float, purchases_mw: Floats, most_mw: Floats) -> Floats:
    """The same share of each load, but for those that have less than that left."""
    order = np.argsort(most_mw / purchases_mw, kind="stable")
    before_mw = np.cumsum(most_mw[order]) - most_mw[order]
    share = ((total_mw - before_mw) / np.cumsum(purchases_mw[order][::-1])[::-1]).max()
    return np.minimum(most_mw, float(share) * purchases_mw)


def _is_as_good(workspace: Workspace, value: Floats) -> bool:
    rows, count = workspace.rows, workspace.rows.used[0]
    moved_mw = _injections(workspace, value - workspace.program.value)
    drift_mw = (rows.coefficient[:count][workspace.held_rows] * moved_mw).sum(axis=1)
    network = workspace.exposure.network
    by_island = sum_by(workspace.outage.absorber, network.at_buses(moved_mw), network.buses)
    steady = max(np.abs(drift_mw).max(initial=0.0), np.abs(by_island).max()) <= _SLACK_MW
    return steady and not workspace.overloaded(_injections(workspace, value))


def _injections(workspace: Workspace, value: Floats) -> Floats:
    return sum_by(workspace.exposure.action_bus, value, workspace.exposure.network.nodes)


def _level_shares(workspace: Workspace, tied: list[Ints], purchases_mw: Floats) -> Floats:
    face = _Face(workspace)
    for loads in tied:
        rows = {load: face.cap_share(load, purchases_mw[load]) for load in loads.tolist()}
        while rows:
            share = face.least_share()
            # A load whose cap has a dual is at that share in every best plan.
            stuck = [load for load, row in rows.items() if face.lp.duals[row] * purchases_mw[load] < -1e-9]
            for load in stuck if stuck and share > 1e-9 else list(rows):
                face.fix_share(load, rows.pop(load), share * purchases_mw[load])
    return face.values()


class _Face:
    """The plans as good as the kernel's, as changes to it. The last variable is a curtailed share."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        program = workspace.program
        rows = workspace.rows
        self._free = np.flatnonzero(workspace.free_actions)
        self._bus = workspace.exposure.action_bus[self._free]
        self._start = program.value[self._free]
        self._lower = np.minimum(program.low[self._free] - self._start, 0.0)
        self._upper = np.maximum(program.high[self._free] - self._start, 0.0)
        self.lp = Solver(
            np.append(np.zeros(len(self._free)), 1.0),
            np.append(self._lower, 0.0),
            np.append(self._upper, np.inf),
        )
        self._flow_mw = workspace.flows(_injections(workspace, program.value))
        self._watched: set[int] = set()
        island = workspace.outage.absorber
        for absorber in np.unique(island):
            inside = workspace.exposure.network.at_nodes(1.0 * (island == absorber))[self._bus]
            if inside.any():
                self.lp.add_row(np.append(inside, 0.0), 0.0, 0.0)
        for row in np.flatnonzero(rows.line[: rows.used[0]] >= 0):
            self._watch(int(rows.line[row]), held=bool(workspace.held_rows[row]))

    def _watch(self, line: int, held: bool) -> None:
        state, flow_mw = self._workspace.state, self._flow_mw[line]
        bounds = (
            (0.0, 0.0)
            if held
            else (min(state.lower[line] - flow_mw, 0.0), max(state.upper[line] - flow_mw, 0.0))
        )
        self.lp.add_row(np.append(self._workspace.shift_factors(line)[self._bus], 0.0), *bounds)
        self._watched.add(line)

    def cap_share(self, load: int, purchases_mw: float) -> int:
        column = np.searchsorted(self._free, load)
        coefficients = np.zeros(len(self._free) + 1)
        coefficients[column], coefficients[-1] = 1.0, -purchases_mw
        return self.lp.add_row(coefficients, -np.inf, -self._start[column])

    def fix_share(self, load: int, row: int, most_mw: float) -> None:
        column = int(np.searchsorted(self._free, load))
        # The margin keeps the solver's own tolerance from making the next round infeasible.
        change_mw = max(most_mw - self._start[column], self.lp.values[column]) + FEASIBLE_MW
        self.lp.set_row(row, -np.inf, np.inf)
        most_change_mw = np.clip(change_mw, self._lower[column], self._upper[column])
        self.lp.set_bounds([self._lower[column]], [most_change_mw], [column])

    def least_share(self) -> float:
        while True:
            self.lp.persist()  # the shares that were fixed can leave less room than the solver's tolerance
            overloaded = self._workspace.overloaded(_injections(self._workspace, self.values()))
            lines = [line for line in overloaded if line not in self._watched]
            if not lines:
                return float(self.lp.values[-1])
            for line in lines[:4]:
                self._watch(line, held=False)

    def values(self) -> Floats:
        value = self._workspace.program.value.copy()
        value[self._free] += self.lp.values[:-1]
        return value
