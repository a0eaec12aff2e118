"""Many short lists of numbers, held end to end in one array as the kernels take them."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridclear.engine.grid.compiled import Flags, Floats, Ints


class Lists(NamedTuple):
    start: Ints  # list i is item[start[i] : start[i + 1]]
    item: Ints

    @staticmethod
    def of(lists: Sequence[Sequence[int]]) -> "Lists":
        return Lists(_starts(np.fromiter(map(len, lists), np.int64)), np.fromiter(chain(*lists), np.int64))

    @staticmethod
    def of_sorted(owner: Ints, lists: int) -> "Lists":
        """List i has the places at which `owner` is i."""
        return Lists(np.searchsorted(owner, np.arange(lists + 1)), np.arange(len(owner)))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.start)

    @property
    def list_of_item(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1), self.sizes)

    def at(self, index: int) -> Ints:
        return self.item[self.start[index] : self.start[index + 1]]

    def only(self, chosen: Ints) -> "Lists":
        sizes = self.sizes[chosen]
        start = _starts(sizes)
        return Lists(
            start, self.item[np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], sizes)]
        )

    def tables(self) -> Iterator[Ints]:
        """The lists of each size as the rows of one table, so that NumPy can work on many at once."""
        sizes = self.sizes
        for size in np.unique(sizes[sizes > 0]).tolist():
            yield self.item[self.start[:-1][sizes == size, None] + np.arange(size)]

    def running_sums(self, values: Floats) -> Floats:
        """By item, within its list. Equal lists get equal bits, which one long sum would not give them."""
        sums = np.zeros(len(values))
        for rows in self.tables():
            sums[rows] = values[rows].cumsum(axis=1)
        return sums

    def expanded(self, parts: "Lists") -> "Lists":
        """Each item replaced by the list of `parts` that it numbers."""
        whole = parts.only(self.item)
        return Lists(whole.start[self.start], whole.item).distinct()

    def where(self, kept: Flags) -> "Lists":
        """With only these of the items."""
        return Lists(np.searchsorted(np.flatnonzero(kept), self.start), self.item[kept])

    def distinct(self) -> "Lists":
        """Each list with only the first of equal items."""
        key = self.list_of_item * (self.item.max(initial=0) + 1) + self.item
        is_first = np.zeros(len(key), bool)
        is_first[np.unique(key, return_index=True)[1]] = True
        return self.where(is_first)

    def matrix(self, items: int) -> sparse.csr_array:
        """[list, item]: 1 where the list has it."""
        parts = np.ones(len(self.item)), self.item, self.start
        return sparse.csr_array(parts, (len(self.start) - 1, items), copy=True)


def _starts(sizes: Ints) -> Ints:
    return np.append(0, np.cumsum(sizes)).astype(np.int64)
