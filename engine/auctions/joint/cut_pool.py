"""The cuts that the auction has been given, and which of them hold under the present protection."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.lp.solver import Solver
from gridclear.engine.reliability.cover import Cover
from gridclear.engine.reliability.priced_plans import PricedPlans

SMALL_MARKET = 100  # states, up to which each has a group to itself, and the search ends exactly
MOST_GROUPS = 1000
_MOST_SHORT = 100  # states of several outages whose shortfall is cut off in one round
_ALONE = 700  # where there are more contingencies than groups, so many keep a group to themselves
_NO_SLOPE = 1e-11
_SLACK = 1e-6
_IDLE_SOLVES = 4  # after which a cut may be dropped
_KEPT_ENTRIES = 20_000  # with fewer, no cut is


@dataclass(eq=False)
class Cut:
    """A floor on a group's expected cost, or a limit that keeps one contingency from a protected class."""

    source: PricedPlans
    members: Ints  # rows of the source
    weight: Floats
    floor: float
    entries: int
    holds: bool = True
    idle: int = 0


def count_groups(cover: Cover) -> int:
    return min(cover.states.total, max(len(cover.names), SMALL_MARKET), MOST_GROUPS)


def group_states(cover: Cover, priced: PricedPlans) -> Ints:
    """A state of several outages goes with the one of them that costs most alone, as their cuts are alike."""
    if (count := cover.states.total) == count_groups(cover):
        return np.arange(count)
    alone = len(cover.names)
    group = _group_contingencies(cover.probability, priced.cost[:alone], priced.lead[:alone])
    costliest = np.argsort(-priced.cost[:alone], kind="stable")
    members = cover.states.members
    return group[costliest[np.minimum.reduceat(np.argsort(costliest)[members.item], members.start[:-1])]]


def _group_contingencies(probability: Floats, plan_cost: Floats, lead: Ints) -> Ints:
    """The costliest stand alone. The rest go with those that one line holds."""
    if len(probability) <= MOST_GROUPS:
        return np.arange(len(probability))
    cost = probability * plan_cost
    group = np.full(len(cost), -1)
    group[np.argsort(-cost, kind="stable")[:_ALONE]] = np.arange(_ALONE)
    rest = np.flatnonzero(group < 0)
    kind = np.unique(lead[rest], return_inverse=True)[1]
    rank = np.argsort(np.argsort(-np.bincount(kind, cost[rest]), kind="stable"), kind="stable")
    group[rest] = _ALONE + rank[kind] % (MOST_GROUPS - _ALONE)
    return group


class CutPool:
    """Its cuts are the solver's last rows."""

    def __init__(
        self, cover: Cover, solver: Solver, first_row: int, figures: sparse.csr_array, first_group: int
    ) -> None:
        """`figures` is the position in terms of the solver's columns."""
        self._cover, self._solver = cover, solver
        self._first_row, self._first_group = first_row, first_group
        self._figures = figures
        self._group: Ints | None = None
        self._cuts: list[Cut] = []

    def protect(self, share: Floats) -> None:
        """A cut that was made under some protection holds only while that stays."""
        lapsed: dict[int, np.ndarray] = {}
        for row, cut in enumerate(self._cuts, self._first_row):
            if (key := id(cut.source)) not in lapsed:
                lapsed[key] = np.asarray((share[cut.source.contingency] > cut.source.share).any(axis=1))
            if (holds := not lapsed[key][cut.members].any()) != cut.holds:
                cut.holds = holds
                self._solver.set_row(row, cut.floor if holds else -np.inf, np.inf)

    def add(self, priced: PricedPlans, columns: Floats, least_error: float) -> int:
        """Add a cut for each shortfall, and for each group that `columns` put too low by more than this."""
        short = np.flatnonzero(priced.shortfall_mw)
        several = short[priced.contingency[short] >= len(self._cover.names)]
        short = np.setdiff1d(
            short, several[np.argsort(-priced.shortfall_mw[several], kind="stable")[_MOST_SHORT:]]
        )
        members = [short[i : i + 1] for i in range(len(short))]
        weight = np.where(priced.shortfall_mw, 1.0, self._cover.states.weight[priced.contingency])
        value = weight * np.where(priced.shortfall_mw, priced.shortfall_mw, priced.cost)
        groups = np.zeros(0, np.int64)
        if least_error < np.inf:
            if self._group is None:
                self._group = group_states(self._cover, priced)
            group = np.where(priced.shortfall_mw, MOST_GROUPS, self._group)
            floors = columns[self._first_group :]
            groups = np.flatnonzero(
                np.bincount(group, value, MOST_GROUPS)[: len(floors)] - floors > least_error
            )
            members += [np.flatnonzero(group == each) for each in groups]
        if not members:
            return 0
        flat, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
        sums = sparse.csr_array((weight[flat], flat, starts), (len(members), len(weight)))
        slopes = sums @ priced.slopes @ self._figures
        slopes.data[np.abs(slopes.data) < _NO_SLOPE] = 0.0
        floors = np.add.reduceat(value[flat], starts[:-1]) - slopes @ columns
        own = np.arange(len(short), len(members)), self._first_group + groups
        rows = sparse.csr_array((np.ones(len(groups)), own), slopes.shape) - slopes
        self._solver.add_rows(rows, floors, np.full(len(members), np.inf))
        source = priced._replace(plans=[])
        for each, floor, entries in zip(members, floors.tolist(), np.diff(rows.indptr).tolist(), strict=True):
            self._cuts.append(Cut(source, each, weight[each], floor, entries))
        return len(members)

    def binding(self) -> list[tuple[Cut, float]]:
        """At the last optimum, with their duals."""
        duals = self._solver.duals[self._first_row :]
        return [(self._cuts[i], float(duals[i])) for i in np.flatnonzero(duals > 0)]

    def drop_idle(self) -> None:
        """Call it just after a solve."""
        activities = self._solver.activities()[self._first_row :].tolist()
        for cut, activity in zip(self._cuts, activities, strict=True):
            cut.idle = cut.idle + 1 if activity > cut.floor + _SLACK or not cut.holds else 0
        if sum(cut.entries for cut in self._cuts) > _KEPT_ENTRIES:
            idle = np.flatnonzero([cut.idle >= _IDLE_SOLVES for cut in self._cuts])
            self._solver.delete_rows(self._first_row + idle)
            self._cuts = [cut for cut in self._cuts if cut.idle < _IDLE_SOLVES]
