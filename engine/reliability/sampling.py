"""Independent outages: the most probable states one by one, and a sample of all the others.

Theory of operation. Start from the likeliest state, and call it a flip when a contingency differs from that.
Number the contingencies from the likeliest to flip. A cell is all the states that have some given flips,
then no other before number j, and at least one from j on. Its likeliest state adds just j. To take that one
out leaves two cells, so a heap of cells yields the states in order of probability.

The cells still on the heap are exactly what has not been taken. So a draw picks a cell, and then the flips
from j on. None is wasted on an exact state, however little probability is left.

There is only arithmetic here, and PCG64's raw bits, which NumPy promises never to change.
"""

import hashlib
import heapq
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Floats, Ints
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.reliability.states import States

NEGLIGIBLE = 1e-11  # a probability that no published figure shows, and that is not sampled
_TILTED_PART = 8  # one draw in so many. The plain ones keep every weight small, wherever losses turn up.
_MOST_TILTED = 64  # contingencies
_MOST_TILT = 0.6
_BLOCK = 2**21  # random numbers at a time

Flips = tuple[int, ...]


class _Cell(NamedTuple):
    order: float  # the odds of its likeliest state, negated for the heap
    flips: Flips
    odds: float  # of those flips
    first: int


class _Chances:
    """Each contingency's chance to flip, by its number."""

    def __init__(self, flip: Floats) -> None:
        self.flip = flip
        self.odds: list[float] = (flip / (1 - flip)).tolist()
        self.none_before = np.append(1.0, np.cumprod(1 - flip))
        some = [0.0]
        for chance in reversed(flip.tolist()):
            some.append(chance + (1 - chance) * some[-1])
        self.some_from = np.array(some[:0:-1])

    def of_cells(self, cells: list[_Cell]) -> Floats:
        first = np.array([cell.first for cell in cells], np.int64)
        odds = np.array([math.prod(map(self.odds.__getitem__, cell.flips)) for cell in cells], float)
        return np.asarray(odds * self.none_before[first] * self.some_from[first])

    def draw(self, cells: list[_Cell], count: int, bits: np.random.PCG64) -> list[Flips]:
        """One draw from each of `count` equal slices of the cells' probability."""
        ends = np.cumsum(self.of_cells(cells))
        points = (np.arange(count) + (bits.random_raw(count) >> np.uint64(11)) * 2.0**-53) / count
        chosen = [cells[i] for i in np.searchsorted(ends[:-1], points * ends[-1], "right").tolist()]
        flips, is_first = ((p * 2.0**63).astype(np.uint64) for p in (self.flip, self.flip / self.some_from))
        number, rows = np.arange(len(flips)), max(_BLOCK // len(flips), 1)
        drawn: list[Flips] = []
        for block in (chosen[i : i + rows] for i in range(0, count, rows)):
            dice = bits.random_raw((len(block), len(flips))) >> np.uint64(1)
            start = np.array([cell.first for cell in block])[:, None]
            first = ((dice < is_first) & (number >= start)).argmax(axis=1)[:, None]
            row, flipped = np.nonzero((number == first) | ((dice < flips) & (number > first)))
            cuts, later = np.searchsorted(row, np.arange(len(block) + 1)).tolist(), flipped.tolist()
            drawn += [(*cell.flips, *later[cuts[i] : cuts[i + 1]]) for i, cell in enumerate(block)]
        return drawn


class StateSpace:
    def __init__(self, probability: Floats) -> None:
        self._probability = probability
        self._usually_out = frozenset(np.flatnonzero(probability > 0.5).tolist())
        flip = np.minimum(probability, 1 - probability)
        self._contingency: Ints = np.argsort(-flip, kind="stable")[: np.count_nonzero(flip)]  # by number
        self._chances = _Chances(flip[self._contingency])
        self._contingency_of = self._contingency.tolist().__getitem__
        self._cells: list[_Cell] = []
        self._exact: dict[tuple[int, ...], float] = {}  # the states of several outages that were taken
        self._take((), 1.0, 0)

    @property
    def taken(self) -> int:
        return len(self._exact)

    @property
    def rest(self) -> float:
        return math.fsum(self._chances.of_cells(self._cells))

    def grow(self, count: int) -> None:
        """Take the likeliest states, until so many of them have several outages."""
        while self._cells and self.taken < count:
            _, flips, odds, first = heapq.heappop(self._cells)
            self._add_cell(flips, odds, first + 1)
            self._take((*flips, first), odds * self._chances.odds[first], first + 1)

    def _take(self, flips: Flips, odds: float, first: int) -> None:
        if len(members := self._members(flips)) > 1:
            self._exact[members] = odds * self._chances.none_before[-1]
        self._add_cell(flips, odds, first)

    def _add_cell(self, flips: Flips, odds: float, first: int) -> None:
        if first < len(self._contingency):
            heapq.heappush(self._cells, _Cell(-odds * self._chances.odds[first], flips, odds, first))

    def _members(self, flips: Flips) -> tuple[int, ...]:
        return tuple(sorted(self._usually_out.symmetric_difference(map(self._contingency_of, flips))))

    def states(self, draws: int, seed: str, blame: Floats | None = None) -> States:
        """Those taken, and a sample of the rest. Some draws lean towards `blame`: by contingency, the share
        of the losses seen so far in which it was out."""
        rest = self.rest
        sample, heaviest = self._sample(draws, seed, blame) if rest > NEGLIGIBLE else ({}, 0.0)
        alone = [(contingency,) for contingency in range(len(self._probability))]
        weight = [*self._exact.values(), *(times * weight for times, weight in sample.values())]
        times = [0] * (len(alone) + self.taken) + [times for times, _ in sample.values()]
        return States(
            Lists.of([*alone, *self._exact, *sample]),
            np.append(self._alone(), weight),
            np.array(times, np.int64),
            rest,
            heaviest,
        )

    def _alone(self) -> Floats:
        """By contingency: the probability that it happens, and no other."""
        holds = 1 - self._probability
        before, after = (np.append(1.0, np.cumprod(each))[:-1] for each in (holds, holds[::-1]))
        return np.asarray(self._probability * before * after[::-1])

    def _sample(
        self, draws: int, seed: str, blame: Floats | None
    ) -> tuple[dict[tuple[int, ...], tuple[int, float]], float]:
        """Each state's count and one draw's weight, and the most that any could weigh."""
        bits = np.random.PCG64(int.from_bytes(hashlib.sha256(seed.encode()).digest()))
        plain, cells = self._chances, sorted(self._cells)
        tilted = plain if blame is None else self._tilted(blame)
        tilted_rest = math.fsum(tilted.of_cells(cells))
        tilted_draws = 0 if blame is None else draws // _TILTED_PART
        drawn = Counter(plain.draw(cells, draws - tilted_draws, bits))
        drawn.update(tilted.draw(cells, tilted_draws, bits))
        # A draw weighs its state's probability over the number of times that either kind should give it.
        plain_rate = (draws - tilted_draws) / self.rest
        tilted_rate = tilted_draws / tilted_rest * math.prod(((1 - tilted.flip) / (1 - plain.flip)).tolist())
        gain = [leaning / odds for leaning, odds in zip(tilted.odds, plain.odds, strict=True)]
        sample = {
            members: (times, 1 / (plain_rate + tilted_rate * math.prod(map(gain.__getitem__, flips))))
            for flips, times in drawn.items()
            if len(members := self._members(flips)) > 1  # every single outage is exact already
        }
        return sample, 1 / plain_rate

    def _tilted(self, blame: Floats) -> _Chances:
        """One step of the cross-entropy method: fail about as often as in the states that curtail."""
        flip, usually_in = self._chances.flip.copy(), self._probability[self._contingency] <= 0.5
        rise = np.maximum(np.minimum(blame[self._contingency], _MOST_TILT) - flip, 0.0) * usually_in
        most = np.argsort(-rise, kind="stable")[:_MOST_TILTED]
        flip[most] += rise[most]
        return _Chances(flip)
