"""The standing bids: in memory for each gate, and in a table for a restart."""

from collections.abc import Callable, Iterator
from datetime import datetime
from operator import itemgetter
from typing import NamedTuple

from msgspec import json

from gridclear.engine.market.book import PlacedBid
from gridclear.engine.market.storage import Storage, StoredTable
from gridclear.engine.model.bids import AnyBid, BidKey, StandingBid, key_of, keys_named, stored_bid
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.times import EPOCH, parse_time

JOINED_TABLE = "joined"
_ROWS_PER_RECORD = 100_000  # the most that `bids_per_message` can be

PeriodRange = tuple[datetime | None, datetime | None]


class Place(NamedTuple):
    """In journal order."""

    seq: int
    row: int

    @property
    def number(self) -> int:
        return self.seq * _ROWS_PER_RECORD + self.row


class StandingBids:
    def __init__(
        self,
        storage: Storage,
        new_tally: Callable[[], CapacityTally],
        on_swap: Callable[[AnyBid | None, AnyBid | None], None],
    ) -> None:
        """`on_swap` is told of each bid that goes, and each that comes."""
        self.kept = StoredTable(storage, "standing_bid", _decode_standing)  # at the epoch, by place
        # By a closed gate's first period, until it clears. A restart could not work them out again, as
        # standing bids and credit have moved on.
        self.joined = StoredTable(storage, JOINED_TABLE, _decode_joined)
        self._new_tally = new_tally
        self._on_swap = on_swap
        self._own: dict[str, dict[BidKey, tuple[Place, StandingBid]]] = {}  # each one's in journal order
        self._capacities: dict[tuple[str, PeriodRange], CapacityTally] = {}
        for _, number in self.kept.listed():
            self._remember(self.kept.take(EPOCH, number), Place(*divmod(number, _ROWS_PER_RECORD)))

    def __bool__(self) -> bool:
        return bool(self._own)

    def __iter__(self) -> Iterator[tuple[Place, StandingBid]]:
        """A copy, in journal order."""
        return iter(sorted((each for own in self._own.values() for each in own.values()), key=itemgetter(0)))

    def get(self, key: BidKey) -> StandingBid | None:
        found = self._own.get(key[1], {}).get(key)
        return found[1] if found else None

    def named(self, participant: str, bid_id: str) -> list[StandingBid]:
        return [standing for key in keys_named(participant, bid_id) if (standing := self.get(key))]

    def of(self, participant: str) -> list[StandingBid]:
        return [standing for _, standing in self._own.get(participant, {}).values()]

    def owners(self) -> list[str]:
        return list(self._own)

    def count(self, participant: str) -> int:
        return len(self._own.get(participant, ()))

    def capacities(self, standing: StandingBid) -> CapacityTally:
        """Of its owner's bids with the same first and last period. Others meet it only at a gate."""
        return self._capacities.get(_group(standing)) or self._new_tally()

    def put(self, standing: StandingBid, place: Place) -> None:
        if replaced := self.get(key_of(standing.bid)):
            self.remove(replaced)
        self._remember(standing, place)
        self.kept.put(EPOCH, standing, place.number)

    def remove(self, standing: StandingBid) -> None:
        bid, tally = standing.bid, self._capacities.get(_group(standing))
        place, _ = self._own[bid.participant].pop(key_of(bid))
        if not self._own[bid.participant]:
            del self._own[bid.participant]
        if tally:
            tally.remove(bid)
            if tally.is_empty:
                del self._capacities[_group(standing)]
        self._on_swap(bid, None)
        self.kept.drop(EPOCH, place.number)

    def _remember(self, standing: StandingBid, place: Place) -> None:
        bid, tally = standing.bid, self.capacities(standing)
        self._own.setdefault(bid.participant, {})[key_of(bid)] = place, standing
        tally.put(bid)
        if not tally.is_empty:
            self._capacities[_group(standing)] = tally
        self._on_swap(None, bid)


def _group(standing: StandingBid) -> tuple[str, PeriodRange]:
    return standing.bid.participant, (standing.first_period, standing.last_period)


def _decode_standing(stored: bytes) -> StandingBid:
    row = json.decode(stored)
    first, last = (row[key] and parse_time(key, row[key]) for key in ("first_period", "last_period"))
    return StandingBid(stored_bid(row["bid"]), first, last)


def _decode_joined(stored: bytes) -> list[PlacedBid]:
    return [PlacedBid(seq, stored_bid(row)) for seq, row in json.decode(stored)]
