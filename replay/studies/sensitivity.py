"""Over what range a result holds, and how awards move inside it. Every range is checked by clearing again."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.results import Awards, Result
from gridclear.engine.settlement.money import rounded
from gridclear.replay.studies.dial import Dial
from gridclear.replay.studies.ranging import OptimalBasis, Parameter, Ranging, optimal_basis
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import Run, maximised_welfare, require_dc_auction

SAME_MW = 1e-4
INSIDE = 1e-5  # an end is checked from this far within, as the end itself can be a tie
BEYOND = 1e-2  # and from this far without
RESOLUTION = 1e-3  # of a search


class Subject(NamedTuple):
    """A participant's bid, or with no participant, a line."""

    name: str
    participant: str | None = None

    def dials(self, gate: Gate) -> Iterator[Dial]:
        if self.participant is None:
            for place, line in enumerate(gate.setup.grid.lines):
                if line.name == self.name and line.limit_mw is not None and gate.books[0].bids:
                    yield Dial(gate, "limit", place)
        for place, bid in enumerate(gate.books[0].bids):
            if (bid.id, bid.participant) == self:
                if bid.price is not None:
                    yield Dial(gate, "price", place)
                yield Dial(gate, "quantity", place)


class Sensitivity(msgspec.Struct):
    period: datetime
    parameter: Parameter
    value: float
    low: float
    high: float | None  # None: there is no end
    awards: Awards  # MW for one more unit of the parameter; the bids that do not move are left out
    welfare: float  # for one more unit, at `value`
    method: Literal["basis", "search"]
    clearings: int
    gap: float | msgspec.UnsetType = (
        msgspec.UNSET
    )  # the period's, in `joint`, where `welfare` is secure welfare


def sensitivity(run: Run, subject: Subject) -> Iterator[Sensitivity]:
    _require_basis(run.archive.first_gate())
    name, owner = subject
    if owner is None:
        run.require("line with a limit", name, _limited_lines)
    else:
        run.require("participant", owner, lambda gate: (bid.participant for bid in gate.books[0].bids))
        run.require("bid", name, lambda gate: (b.id for b in gate.books[0].bids if b.participant == owner))
    return run.rows(partial(_ranges, subject), size=2)


def _limited_lines(gate: Gate) -> Iterator[str]:
    return (line.name for line in gate.setup.grid.lines if line.limit_mw is not None)


def _require_basis(gate: Gate) -> None:
    require_dc_auction(gate, "sensitivity", "its result has no basis to range")


def _ranges(subject: Subject, batch: list[Recorded]) -> Iterator[Sensitivity]:
    for gate, results in batch:
        _require_basis(gate)
        if dials := list(subject.dials(gate)):
            optimum = optimal_basis(gate) if _is_one_program(results[0]) else None
            yield from (_Probe(dial, results[0]).measure(optimum) for dial in dials)


def _is_one_program(result: Result) -> bool:
    (first, *others) = result.classes.values()
    return not (others or first.rounds > 1 or first.trimmed_steps or first.limited or result.unserved)


class _Probe:
    def __init__(self, dial: Dial, result: Result) -> None:
        self._dial = dial
        self._result = result
        self._award_mw = dial.awards_mw(result)
        self._value, (low, high) = dial.value, dial.bounds
        self._room = {-1: max(self._value - low, 0.0), 1: max(high - self._value, 0.0)}
        self._clearings = 0

    def measure(self, optimum: OptimalBasis | None) -> Sensitivity:
        dial = self._dial
        basis = optimum.ranging(dial.parameter, dial.place) if optimum else None
        found = basis if basis and self._confirms(basis) else self._search()
        awards: Awards = {}
        for bid, rate in zip(dial.gate.books[0].bids, found.award_rate, strict=True):
            if rounded(rate):
                awards.setdefault(bid.participant, {})[bid.id] = rounded(rate)
        endless = dial.parameter != "price" and found.up >= self._room[1]
        return Sensitivity(
            period=dial.gate.period,
            parameter=dial.parameter,
            value=self._value,
            low=rounded(self._value - min(found.down, self._room[-1])),
            high=None if endless else rounded(self._value + min(found.up, self._room[1])),
            awards=awards,
            welfare=rounded(found.welfare_rate),
            method="basis" if found is basis else "search",
            clearings=self._clearings,
            gap=msgspec.UNSET if self._result.gap is None else self._result.gap,
        )

    def _cleared(self, change: float) -> Result | None:
        self._clearings += 1
        with suppress(InputError, ClearingError):  # the result does not hold where there is none
            return self._dial.clear(self._value + change)
        return None

    def _moved_mw(self, change: float) -> Floats:
        result = self._cleared(change)
        return (self._dial.awards_mw(result) if result else np.nan) - self._award_mw

    def _holds(self, rate: Floats, change: float) -> bool:
        return _agree(self._moved_mw(change), rate * change)

    def _confirms(self, basis: Ranging) -> bool:
        """The awards follow the rates to each end, and no further."""
        for way, distance in ((-1, basis.down), (1, basis.up)):
            inside = min(distance, self._room[way]) - INSIDE
            if inside > 0 and not all(self._holds(basis.award_rate, way * t) for t in (inside, inside / 2)):
                return False
            beyond = distance + BEYOND
            if beyond <= self._room[way] and self._holds(basis.award_rate, way * beyond):
                return False
        return basis.down + basis.up > INSIDE

    def _search(self) -> Ranging:
        """Classes, cut-back and ties follow no one basis. At a corner, the rates are those of a rise."""
        for way in (1, -1):
            if stretch := self._stretch(way):
                rate, distance = stretch
                other = self._end(rate, -way, 0.0, self._room[-way])
                step = way * min(distance / 2, BEYOND)
                near = self._cleared(step) or self._result
                gain = maximised_welfare(near) - maximised_welfare(self._result)
                down, up = (other, distance) if way > 0 else (distance, other)
                return Ranging(rate, gain / step, down, up)
        return Ranging(np.zeros(len(self._award_mw)), 0.0, 0.0, 0.0)

    def _stretch(self, way: int) -> tuple[Floats, float] | None:
        """The rates one way, and how far they hold. Each longer step measures them better."""
        good, room = RESOLUTION, self._room[way]
        if room <= good:
            return None
        rate = self._moved_mw(way * good) / (way * good)
        while good < room:
            trial = min(4 * good, room)
            moved_mw = self._moved_mw(way * trial)
            if not _agree(moved_mw, rate * way * trial):
                return (rate, self._end(rate, way, good, trial)) if good > RESOLUTION else None
            rate, good = moved_mw / (way * trial), trial
        return rate, room

    def _end(self, rate: Floats, way: int, good: float, limit: float) -> float:
        """Outwards first, so that a far stretch on which the rates fit again is not taken for this one."""
        while good < limit and self._holds(rate, way * (bad := min(max(4 * good, RESOLUTION), limit))):
            good = bad
        while good < limit and bad - good > RESOLUTION:
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self._holds(rate, way * middle) else (good, middle)
        return good


def _agree(moved_mw: Floats, expected_mw: Floats) -> bool:
    return bool((np.abs(moved_mw - expected_mw) <= SAME_MW + 1e-6 * np.abs(expected_mw)).all())


def sweep(dial: Dial, row: Sensitivity, points: int = 40) -> Iterator[tuple[float, Floats]]:
    """The awards over the range, and some way past its near ends."""
    least, most = dial.bounds
    ends = [end for end in (row.low, row.high) if end is not None and least + INSIDE < end < most]
    width = max([abs(row.value) / 4, 1.0, *(2 * abs(end - row.value) for end in ends)])
    values = [*np.linspace(row.value - width, row.value + width, points), row.value]
    values += [end + way * RESOLUTION for end in ends for way in (-1, 1)]
    for value in np.unique(np.clip(values, least, most)).tolist():
        with suppress(InputError):
            yield value, dial.awards_mw(dial.clear(value))
