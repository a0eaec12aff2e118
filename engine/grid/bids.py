"""A period's power bids as arrays, in journal order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network
from gridclear.engine.model.bids import AnyBid, Bid, Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules

ANY_CLASS = -1


class BidArrays(NamedTuple):
    bus: Ints
    sells: Flags
    price: Floats
    quantity_mw: Floats

    @property
    def sign(self) -> Floats:
        """The direction of each bid's injection."""
        return 2 * self.sells.astype(np.float64) - 1


def bid_arrays(network: Network, bids: Sequence[Bid]) -> BidArrays:
    return BidArrays(
        buses_of(network.grid, bids),
        np.array([bid.side == "sell" for bid in bids], bool),
        np.array([bid.price for bid in bids], float),
        np.array([bid.quantity_mw for bid in bids], float),
    )


def buses_of(grid: Grid, bids: Sequence[AnyBid]) -> Ints:
    index = {None: 0} | {bus.name: place for place, bus in enumerate(grid.buses)}
    return np.array([index[bid.bus] for bid in bids], np.int64)


def classes_of(rules: Rules, bids: Sequence[AnyBid]) -> Ints:
    """Each bid's place in the class sequence."""
    index = {None: ANY_CLASS} | {c.name: place for place, c in enumerate(rules.class_sequence)}
    return np.array([index[bid.class_name] for bid in bids], np.int64)


class Owners(NamedTuple):
    names: list[str]
    bidder: Ints  # by bid: its owner's place among the names
    provider: Ints  # and by contingency bid


def owners_of(book: Book) -> Owners:
    names = book.participants
    index = {name: place for place, name in enumerate(names)}
    owner = np.array([index[bid.participant] for bid in book.all_bids], np.int64)
    return Owners(names, owner[: len(book.bids)], owner[len(book.bids) :])


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Sums in the order given, so the same on every CPU."""
    return np.bincount(group, values, groups).astype(float, copy=False)


def first_equals(keys: Sequence[np.ndarray]) -> Ints:
    """For each place, the first at which every key has the same value."""
    order = np.lexsort(keys)
    is_new = np.arange(len(order)) == 0
    for key in keys:
        is_new[1:] |= key[order[1:]] != key[order[:-1]]
    first = np.empty_like(order)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first
