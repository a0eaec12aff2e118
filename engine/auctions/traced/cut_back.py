"""Constrains one class's auction against the contingencies that break a promise."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bids import BidArrays, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.lp.solver import Solver
from gridclear.engine.model.revisions import Change
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.reliability.planner import Workspace
from gridclear.engine.settlement.trace import Transfer
from gridclear.engine.simplex.actions import OperatingPoints

_TRIES_AT_THE_CAUSE = 6  # for one contingency, before its buyers are capped as well
_NEGLIGIBLE_MW = 1e-6

TransferKey = tuple[int, str, int]  # a state, and what it cannot survive


class _Cause(NamedTuple):
    """A transfer that a contingency cannot survive, and by how much."""

    key: tuple[str, int]
    coefficient: Floats  # by bus
    excess_mw: float


class CutBack:
    """The limits found so far. They only tighten, and last for this class alone."""

    def __init__(self, workspace: Workspace, bids: BidArrays, place: int) -> None:
        self._workspace = workspace
        self._exposure = workspace.exposure
        self._place = place
        self.bids = bids
        self.alone: Flags | None = None  # the bids of limited units, which leave their equals' column
        self._transfers: dict[TransferKey, Transfer] = {}
        self._tries: Counter[int] = Counter()

    @property
    def transfers(self) -> list[Transfer]:
        return list(self._transfers.values())

    def tighten(self, assessment: Assessment, failing: list[int]) -> bool:
        """False if nothing is left to constrain, so that another round would change nothing."""
        exposure, point = self._exposure, self._exposure.point(assessment.awards_mw, self._place)
        at_cause = self._limit_units(assessment, point, [c for c in failing if exposure.is_unit[c]])
        tightened = bool(at_cause)
        for contingency in failing:
            self._tries[contingency] += 1
            if not exposure.is_unit[contingency] and self._limit_transfers(assessment, point, contingency):
                at_cause.add(contingency)
                tightened = True
            if contingency not in at_cause or self._tries[contingency] > _TRIES_AT_THE_CAUSE:
                tightened |= self._cap_buyers(assessment, contingency)
        return tightened

    def _limit_units(self, assessment: Assessment, point: OperatingPoints, units: list[int]) -> set[int]:
        """Hold each to the sales whose loss this class can survive. Returns those that must sell less."""
        exposure, award_mw = self._exposure, assessment.awards_mw[self._place]
        twin, offers = exposure.first_twins(point), exposure.offers_of_units()
        shortfalls_mw: dict[int, float | None] = {}  # twins have one LP, unless a lower class is kept whole
        most_mw = {}
        for unit in units:
            if (alike := ~unit if unit in assessment.kept_mw else twin[unit]) not in shortfalls_mw:
                survives = self._survives(assessment, point, unit)
                shortfalls_mw[alike] = None if survives else _Shortfall(self._workspace).of_unit()
            if (shortfall_mw := shortfalls_mw[alike]) is not None:
                self.alone = np.zeros(len(award_mw), bool) if self.alone is None else self.alone
                self.alone[offers.at(unit)] = True
                if (left_mw := _left_mw(award_mw[offers.at(unit)], shortfall_mw)) is not None:
                    most_mw[unit] = left_mw
        if most_mw:
            limited = offers.only(np.array(list(most_mw)))
            self.bids = each_capped(self.bids, limited, np.array(list(most_mw.values())))
        return set(most_mw)

    def _limit_transfers(self, assessment: Assessment, point: OperatingPoints, contingency: int) -> bool:
        if self._survives(assessment, point, contingency):
            return False
        award_mw = assessment.awards_mw[self._place]
        injection_mw = sum_by(self.bids.bus, award_mw * self.bids.sign, self._exposure.network.buses)
        excess_mw = assessment.curtailed_mw(contingency) - self._kept_mw(assessment, contingency)
        transfers = limiting_transfers(
            self._workspace, contingency, injection_mw, float(np.maximum(excess_mw, 0.0).sum())
        )
        self._transfers |= transfers
        return bool(transfers)

    def _survives(self, assessment: Assessment, point: OperatingPoints, contingency: int) -> bool:
        """Whether some plan spares this class. If none does, the workspace is left with that LP."""
        point = self._exposure.keeping(point, self._kept_mw(assessment, contingency))
        return self._workspace.plan(point, contingency, assessment.plans[contingency].unsecurable) is not None

    def _kept_mw(self, assessment: Assessment, contingency: int) -> Floats:
        """By load: the most that may be curtailed."""
        inside = self._exposure.load_class == self._place
        return np.where(inside, 0.0, assessment.kept_mw.get(contingency, np.inf))

    def _cap_buyers(self, assessment: Assessment, contingency: int) -> bool:
        exposure, award_mw = self._exposure, assessment.awards_mw[self._place]
        curtailed_mw = assessment.curtailed_mw(contingency) * (exposure.load_class == self._place)
        tightened = False
        for load in np.flatnonzero(curtailed_mw):
            buyers = exposure.buyers[exposure.buyer_load == load]
            if (left_mw := _left_mw(award_mw[buyers], curtailed_mw[load])) is not None:
                self.bids, tightened = capped(self.bids, buyers, left_mw), True
        return tightened


def _left_mw(award_mw: Floats, excess_mw: float) -> float | None:
    """What these awards come to without the excess. None if there is nothing to cut."""
    total_mw = float(award_mw.sum())
    return total_mw - excess_mw if min(total_mw, excess_mw) > _NEGLIGIBLE_MW / 100 else None


class _Shortfall:
    """The least by which the workspace's last LP, which had no plan, must be eased to have one."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        program = workspace.program
        state = workspace.state
        # Besides the actions, a lost unit may give some power back, at a cost.
        self._sites = np.flatnonzero(state.lost)
        self._bus = np.concatenate([workspace.exposure.action_bus, self._sites])
        self._lp = Solver(
            np.concatenate([np.zeros(len(program.bus)), np.ones(len(self._sites))]),
            np.concatenate([program.low, np.zeros(len(self._sites))]),
            np.concatenate([program.high, state.lost[self._sites]]),
        )
        self._slacks: list[tuple[int, tuple[str, int], Floats]] = []

    def of_unit(self) -> float:
        """The MW of the lost unit's sales that cannot be made up."""
        if not self._solve(elastic=False):
            return np.inf
        return float(self._lp.values[len(self._bus) - len(self._sites) :].sum())

    def of_lines(self) -> list[_Cause]:
        if not self._solve(elastic=True):
            return []
        causes = [
            _Cause(key, coefficient, self._lp.values[slack]) for slack, key, coefficient in self._slacks
        ]
        return [cause for cause in causes if cause.excess_mw > _NEGLIGIBLE_MW / 100]

    def _solve(self, elastic: bool) -> bool:
        workspace = self._workspace
        state = self._workspace.state
        lp = self._lp
        absorber = workspace.outage.absorber
        for island in np.unique(absorber).tolist():
            row = lp.add_row(
                (absorber[self._bus] == island) * 1.0, -state.imbalance[island], -state.imbalance[island]
            )
            if elastic and state.imbalance[island] < -_NEGLIGIBLE_MW:
                self._slacks.append(
                    (lp.add_slack(row, 1.0, 1.0), ("import", island), -1.0 * (absorber == island))
                )
        start_mw = workspace.flows(np.zeros(len(absorber)))
        watched: set[int] = set()
        while lp.attempt():
            injection_mw = sum_by(self._bus, lp.values[: len(self._bus)], len(absorber))
            lines = [line for line in workspace.overloaded(injection_mw) if line not in watched]
            if not lines:
                return True
            for line in lines[:4]:
                watched.add(line)
                factors = workspace.shift_factors(line)
                row = lp.add_row(
                    factors[self._bus], state.lower[line] - start_mw[line], state.upper[line] - start_mw[line]
                )
                for name, sign in (("forward", 1.0), ("back", -1.0)) if elastic else ():
                    self._slacks.append((lp.add_slack(row, -sign, 1.0), (name, line), sign * factors))
        return False


def _short_islands(workspace: Workspace) -> list[_Cause]:
    """Those that the last contingency leaves short of power, whatever is done in them."""
    absorber = workspace.outage.absorber
    most_mw = sum_by(absorber[workspace.exposure.action_bus], workspace.program.high, len(absorber))
    short_mw = -workspace.state.imbalance - most_mw
    return [
        _Cause(("import", island), -1.0 * (absorber == island), short_mw[island])
        for island in np.flatnonzero(short_mw > _NEGLIGIBLE_MW).tolist()
    ]


def limiting_transfers(
    workspace: Workspace, state: int, injection_mw: Floats, excess_mw: float | None = None
) -> dict[TransferKey, Transfer]:
    """The limits on a class's injections that would give the workspace's last LP the plan that it lacked.

    `excess_mw` is by how much a known plan curtails too much. If short islands explain that, they alone
    are limited: the LP could also blame lines that the next round relieves anyway.
    """
    causes = []
    if excess_mw is not None and workspace.exposure.rules.has(Change.SHORT_ISLANDS_FIRST):
        short = _short_islands(workspace)
        causes = short if sum(cause.excess_mw for cause in short) >= excess_mw - _NEGLIGIBLE_MW else []
    transfers = {}
    for cause in causes or _Shortfall(workspace).of_lines():
        transfer_mw = float((cause.coefficient * injection_mw).sum())
        if transfer_mw > _NEGLIGIBLE_MW:
            limit_mw = max(transfer_mw - cause.excess_mw, 0.0)
            transfers[state, *cause.key] = Transfer(
                workspace.exposure.name_of(state), cause.coefficient, limit_mw
            )
    return transfers


def capped(bids: BidArrays, group: Ints, most_mw: float) -> BidArrays:
    return each_capped(bids, Lists(np.array([0, len(group)]), group), np.array([most_mw]))


def each_capped(bids: BidArrays, groups: Lists, most_mw: Floats) -> BidArrays:
    """Limit each group's total, by cutting off its merit order. Equal prices are cut pro rata."""
    quantity_mw, member = bids.quantity_mw.copy(), groups.item
    merits, rank = np.unique((bids.price * bids.sign)[member], return_inverse=True)
    levels, level = np.unique(groups.list_of_item * len(merits) + rank, return_inverse=True)
    group, offered_mw = levels // max(len(merits), 1), sum_by(level, quantity_mw[member], len(levels))
    before_mw = Lists.of_sorted(group, len(most_mw)).running_sums(offered_mw) - offered_mw
    left_mw = np.clip(most_mw[group] - before_mw, 0.0, offered_mw)
    left_mw[left_mw < _NEGLIGIBLE_MW] = 0.0
    quantity_mw[member] *= np.divide(left_mw, offered_mw, out=left_mw, where=offered_mw > 0)[level]
    return bids._replace(quantity_mw=quantity_mw)
