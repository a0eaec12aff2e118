"""What a unit is, for outages, reliability, ramps, commitment, bills and studies alike.

A unit is known by its owner and its name. A bid that names none is a unit by itself, under the bid's id.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridclear.engine.model.bids import AnyBid, Bid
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
