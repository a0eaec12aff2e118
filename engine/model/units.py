"""What a unit is, for outages, reliability, ramps, commitment, bills and studies alike.

A unit is known by its owner and its name. A bid that names none is a unit by itself, under the bid's id.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridclear.engine.model.bids import AnyBid, Bid, Book
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules


def unit_name(bid: Bid) -> str:
    """On either side: a buyer's plant can have a ramp too."""
    return bid.unit or bid.id


def unit_of(bid: AnyBid) -> str | None:
    """The unit whose failure stops this bid. A buy or a contingency bid has one only if it names it."""
    return unit_name(bid) if isinstance(bid, Bid) and bid.sells_power else bid.unit


class UnitKey(NamedTuple):
    participant: str
    name: str | None
    named: bool  # False sets a lone bid apart from the unit of the same name


def unit_key(rules: Rules, bid: AnyBid) -> UnitKey:
    """Equal for the bids that start, stop and fail together."""
    named = bid.unit is not None or rules.has(Change.ONE_UNIT_TO_A_NAME)
    return UnitKey(bid.participant, unit_of(bid), named)


def shared_capacities(bids: Sequence[Bid]) -> Iterator[tuple[list[int], float]]:
    """Each set of bids that share a `capacity`, and its MW: the least stated, or else infinity.

    Rows with no unit share their owner's, so that one row for each counterparty need not name a unit.
    """
    sharing: dict[tuple[str, str, str | None], list[int]] = {}
    for index, bid in enumerate(bids):
        sharing.setdefault((bid.participant, bid.side, bid.unit), []).append(index)
    for members in sharing.values():
        stated = (bids[index].capacity_mw for index in members)
        yield members, min((mw for mw in stated if mw is not None), default=math.inf)


class UnitCapacity(NamedTuple):
    bids: list[int]  # places in `book.bids`
    reserves: list[int]  # places in `book.contingency_bids`: its `reserve_up`
    capacity_mw: float


def registered_capacities(book: Book) -> list[UnitCapacity]:
    """Each registered unit that bids. Its awards and the reserve that it holds share its capacity."""
    found = {(u.participant, u.name, u.side): UnitCapacity([], [], u.capacity_mw) for u in book.units}
    for index, bid in enumerate(book.bids if found else ()):
        if bid.link is None and (own := found.get((bid.participant, unit_name(bid), bid.side))):
            own.bids.append(index)
    for index, offer in enumerate(book.contingency_bids):
        if offer.action == "reserve_up" and (own := found.get((offer.participant, offer.unit or "", "sell"))):
            own.reserves.append(index)
    return [own for own in found.values() if own.bids or own.reserves]
