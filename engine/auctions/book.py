"""A period's power bids as arrays, in journal order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.grid.compiled import Flags, Floats, Ints
from engine.grid.network import Network
from engine.model.bids import Bid, ContingencyBid
from engine.model.rules import Rules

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
        buses_of(network, bids),
        np.array([bid.side == "sell" for bid in bids], bool),
        np.array([bid.price for bid in bids], float),
        np.array([bid.quantity_mw for bid in bids], float),
    )


def buses_of(network: Network, bids: Sequence[Bid | ContingencyBid]) -> Ints:
    index = network.bus_index
    return np.array([0 if bid.bus is None else index[bid.bus] for bid in bids], np.int64)


def classes_of(rules: Rules, bids: Sequence[Bid | ContingencyBid]) -> Ints:
    """Each bid's place in the class sequence."""
    index = {None: ANY_CLASS} | {c.name: place for place, c in enumerate(rules.class_sequence)}
    return np.array([index[bid.class_name] for bid in bids], np.int64)


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Sums in the order given, so the same on every CPU."""
    return np.bincount(group, values, groups).astype(float, copy=False)
