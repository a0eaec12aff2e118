"""Constrains one class's auction against states of several outages.

Theory of operation. One outage has one cause to limit. With several it is not plain what helps: to limit two
lost units does nothing if the plant that steps in was their reserve. So each kind of limit is tried on the
states that fail worst, and the one that gives up least welfare for each MW that it mends stands. Those few
states are quick to plan, so that repeats until they hold, and only then are all the states planned again.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.traced.cut_back import capped, limiting_transfers
from gridclear.engine.auctions.traced.rounds import Round
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability.assessment import Assessment, Assessor
from gridclear.engine.reliability.causes import Causes, merit_places
from gridclear.engine.reliability.losses import CURTAILED_MW, LossTable
from gridclear.engine.reliability.planner import Planner
from gridclear.engine.reliability.states import States
from gridclear.engine.settlement.trace import Transfer

_WORST = 48  # states of several outages in one round. Every single outage that fails is taken too.
_WORST_FLOWS = 8  # of those, the ones whose flows are limited in one step
_MOST_STEPS = 8
_PATIENT_ROUNDS = 10
_SHORT_STEP = 0.002  # of the welfare
_MOST_EES_ROUNDS = 16  # each aims lower than the last, and this one at no loss at all
_HALVINGS = 40
_NOTHING_MW = 1e-6


def tightened(round_: Round, promises: Sequence[AvailabilityClass], rounds: int) -> Round | None:
    """The class cleared again with more limits, or None if no limit helps."""
    assessment = round_.judged_by(promises)
    most_mw = np.column_stack(
        [
            _most_curtailed_mw(assessment, round_.of.before, place, promises[place], rounds)
            for place in range(round_.of.place + 1)
        ]
    )
    excess_mw = _excess_mw(assessment, most_mw)
    failing = np.argsort(-excess_mw, kind="stable")[: np.count_nonzero(excess_mw)]
    is_several = failing >= len(round_.of.exposure.names)
    chosen = failing[~is_several | (np.cumsum(is_several) <= _WORST)]
    return _Mender(round_, chosen, most_mw[chosen]).mend(rounds) if len(chosen) else None


def _most_curtailed_mw(
    assessment: Assessment, before: Assessment, place: int, promise: AvailabilityClass, rounds: int
) -> Floats:
    """By state: how far this class may be curtailed. Never less than before the class in hand traded."""
    exposure = assessment.exposure
    most_mw = np.full(exposure.states.total, np.inf)
    if assessment.keeps(place, promise):
        return most_mw
    had_mw, losses = before.class_mw[:, place], assessment.losses(place)
    causes, is_worse = Causes(assessment, place), losses.class_mw > had_mw + _NOTHING_MW
    if assessment.steered_lolp(place, promise) > promise.allowed_lolp:
        settled = ~is_worse if exposure.each_buyer else had_mw > CURTAILED_MW
        _, failing, with_them = causes.judge(promise.allowed_lolp, settled)
        failing = failing if is_worse[failing].any() else with_them
        most_mw[failing] = had_mw[failing]
    elif assessment.is_shared:
        strictness = min(rounds / _MOST_EES_ROUNDS, 1.0) ** 4
        shares = losses.shares.of_parties(losses.shares.parties_over(exposure.states, promise.allowed_loss))
        failing = causes.worth_mending(shares, is_worse)
        allowed = promise.allowed_loss * (1 - strictness)
        relief_mw = _ees_relief_mw(exposure.states, shares, losses.class_mw, had_mw, allowed, rounds > 2)
        most_mw[failing] = np.maximum(losses.class_mw - relief_mw, had_mw)[failing]
    return most_mw


def _ees_relief_mw(
    states: States, shares: LossTable, class_mw: Floats, had_mw: Floats, allowed: float, by_buying_less: bool
) -> float:
    """The MW by which every state must curtail less, for these buyers' losses to be allowed.

    To buy less does less for a share than other remedies do. Early rounds hope for those.
    """
    class_mw, had_mw = class_mw[shares.state], had_mw[shares.state]
    low_mw, high_mw = 0.0, float(class_mw.max(initial=0.0))
    for _ in range(_HALVINGS):
        relief_mw = (low_mw + high_mw) / 2
        loss = shares.loss * np.minimum(np.maximum(class_mw - relief_mw, had_mw) / class_mw, 1.0)
        if by_buying_less:
            loss = np.divide(loss, 1 - shares.loss + loss, out=np.zeros(len(loss)), where=loss > 0)
        fails = len(shares._replace(loss=loss).parties_over(states, allowed))
        low_mw, high_mw = (relief_mw, high_mw) if fails else (low_mw, relief_mw)
    return high_mw


def _excess_mw(assessment: Assessment, most_mw: Floats) -> Floats:
    """By state."""
    over_mw = assessment.class_mw[:, : most_mw.shape[1]] - most_mw
    return np.asarray(np.where(over_mw > _NOTHING_MW, over_mw, 0.0).sum(axis=1))


class _Trial(NamedTuple):
    round: Round
    assessment: Assessment  # of the chosen states alone, as is the excess
    excess_mw: Floats

    @property
    def failing(self) -> list[int]:
        return [int(state) for state in np.flatnonzero(self.excess_mw)]


class _Mender:
    def __init__(self, start: Round, chosen: Ints, most_mw: Floats) -> None:
        self._runs, self._place, self._most_mw = start.of, start.of.place, most_mw
        self._exposure = start.of.exposure.with_states(start.of.exposure.states.only(chosen))
        self._assessor = Assessor(Planner(self._exposure), ())
        self._start = start

    def mend(self, rounds: int) -> Round | None:
        """So that the search ends, short steps that mend little grow longer, as all do in late rounds."""
        latest = self._try(self._start)
        stride = 2.0 ** max(rounds - _PATIENT_ROUNDS, 0)
        for _ in range(_MOST_STEPS):
            if not latest.excess_mw.any():
                break
            before, latest = latest, self._step(latest, stride)
            is_short = latest.round.welfare > (1 - _SHORT_STEP) * before.round.welfare
            stride *= 1 + (is_short and math.fsum(latest.excess_mw) > math.fsum(before.excess_mw) / 2)
        return None if latest.round is self._start else latest.round

    def _step(self, trial: _Trial, stride: float) -> _Trial:
        on_plant = self._on_flows, self._on_largest_units, self._on_dearest_units
        on_buyers = self._on_curtailed_buyers, self._on_all_buyers
        aimed = trial._replace(excess_mw=stride * trial.excess_mw)
        trials = {remedy: self._try(tried) for remedy in (*on_plant, *on_buyers) if (tried := remedy(aimed))}
        rates = {remedy: self._welfare_per_mw(trial, each) for remedy, each in trials.items()}
        if min(rates.values(), default=math.inf) < math.inf:
            return trials[min(rates, key=rates.__getitem__)]  # of equals, a limit on the cause
        # Others step in for those that are limited, but they will run out.
        return next((trials[remedy] for remedy in on_buyers if remedy in trials), trial)

    def _try(self, round_: Round) -> _Trial:
        with self._runs.times.remedial.running():
            assessment = self._assessor.assess(round_.awards_mw(round_.trace.steps), self._place, None)
        return _Trial(round_, assessment, _excess_mw(assessment, self._most_mw))

    @staticmethod
    def _welfare_per_mw(before: _Trial, after: _Trial) -> float:
        """A limit that mends next to nothing is not worth a step, however cheap."""
        excess_mw = math.fsum(before.excess_mw)
        mended_mw = excess_mw - math.fsum(after.excess_mw)
        given_up = max(before.round.welfare - after.round.welfare, 0.0)
        return round(given_up / mended_mw, 6) if mended_mw > excess_mw / 20 else math.inf

    def _on_flows(self, trial: _Trial) -> Round | None:
        start, transfers = trial.round, list(self._transfers(trial))
        return self._runs.run(start.bids, [*start.transfers, *transfers], start.alone) if transfers else None

    def _on_largest_units(self, trial: _Trial) -> Round | None:
        caps = [cap for state in trial.failing for cap in self._unit_caps(trial, state)]
        return trial.round.with_caps(_least(caps)) if caps else None

    def _on_dearest_units(self, trial: _Trial) -> Round | None:
        exposure, award_mw = self._exposure, trial.assessment.awards_mw[self._place]
        place, caps = merit_places(trial.assessment), []
        for state in trial.failing:
            members = exposure.states.members.at(state)
            unit = np.flatnonzero(exposure.bid_contingency == members[place[members].argmax()])
            if (sold_mw := float(award_mw[unit].sum())) > _NOTHING_MW:
                caps.append((unit, max(sold_mw - trial.excess_mw[state], 0.0)))
        return trial.round.with_caps(_least(caps)) if caps else None

    def _on_curtailed_buyers(self, trial: _Trial) -> Round | None:
        return self._with_less_bought(
            trial, [(self._curtailed_buyers(trial, s), trial.excess_mw[s]) for s in trial.failing]
        )

    def _on_all_buyers(self, trial: _Trial) -> Round | None:
        return self._with_less_bought(trial, [(np.flatnonzero(self._buys), trial.excess_mw.max())])

    def _transfers(self, trial: _Trial) -> Iterator[Transfer]:
        exposure, assessment, workspace = self._exposure, trial.assessment, self._assessor.planner.workspace
        bids, members = exposure.bids, exposure.states.members
        injection_mw = sum_by(bids.bus, assessment.awards_mw[self._place] * bids.sign, exposure.network.buses)
        point = exposure.point(assessment.awards_mw, self._place)
        with_lines = [state for state in trial.failing if not exposure.is_unit[members.at(state)].all()]
        is_alone = members.sizes == 1
        several = [state for state in with_lines if not is_alone[state]][:_WORST_FLOWS]
        for state in [state for state in with_lines if is_alone[state]] + several:
            class_mw, kept = assessment.class_mw[state, : self._place + 1], np.full(exposure.classes, np.inf)
            limited = np.flatnonzero(self._most_mw[state] < np.inf)
            kept[limited] = self._most_mw[state, limited] / np.maximum(class_mw[limited], _NOTHING_MW)
            share = kept[exposure.load_class]
            kept_mw = np.where(
                share < np.inf, np.minimum(share, 1.0) * assessment.curtailed_mw(state), np.inf
            )
            if (
                workspace.plan(exposure.keeping(point, kept_mw), state, assessment.plans[state].unsecurable)
                is None
            ):
                yield from limiting_transfers(workspace, state, injection_mw).values()

    def _unit_caps(self, trial: _Trial, state: int) -> Iterator[tuple[Ints, float]]:
        """The lost units give up the excess, the largest first, so that they end level."""
        exposure, awards_mw = self._exposure, trial.assessment.awards_mw
        members = exposure.states.members.at(state)
        units = [np.flatnonzero(exposure.bid_contingency == c) for c in members[exposure.is_unit[members]]]
        sold_mw = np.array([awards_mw[:, unit].sum() for unit in units])
        largest_mw = np.cumsum(np.sort(sold_mw)[::-1])
        level_mw = ((largest_mw - trial.excess_mw[state]) / np.arange(1, len(units) + 1)).max(initial=0.0)
        for unit, mw in zip(units, sold_mw.tolist(), strict=True):
            award_mw = float(awards_mw[self._place, unit].sum())
            if min(award_mw, mw - level_mw) > _NOTHING_MW:
                yield unit, max(award_mw - (mw - level_mw), 0.0)

    def _curtailed_buyers(self, trial: _Trial, state: int) -> Ints:
        """This class's bids at the buses where any class is curtailed too far."""
        exposure, assessment = self._exposure, trial.assessment
        over = np.flatnonzero(
            assessment.class_mw[state, : self._place + 1] > self._most_mw[state] + _NOTHING_MW
        )
        is_cut = np.isin(exposure.load_class, over) & (assessment.curtailed_mw(state) > 0)
        return np.flatnonzero(self._buys & np.isin(exposure.bids.bus, exposure.load_bus[is_cut]))

    def _with_less_bought(self, trial: _Trial, cuts: list[tuple[Ints, float]]) -> Round | None:
        start, award_mw = trial.round, trial.assessment.awards_mw[self._place]
        bids = start.bids
        caps = [
            (group, bought_mw - mw)
            for group, mw in cuts
            if (bought_mw := award_mw[group].sum()) > _NOTHING_MW
        ]
        for group, most_mw in _least(caps):
            bids = capped(bids, group, most_mw)
        return self._runs.run(bids, start.transfers, start.alone) if caps else None

    @property
    def _buys(self) -> Flags:
        return np.asarray(~self._exposure.bids.sells & (self._exposure.bid_class == self._place))


def _least(caps: list[tuple[Ints, float]]) -> list[tuple[Ints, float]]:
    """Of the figures for one and the same group of bids, the least."""
    least = {group.tobytes(): (group, mw) for group, mw in sorted(caps, key=lambda cap: -cap[1])}
    return sorted(least.values(), key=lambda cap: len(cap[0]))
