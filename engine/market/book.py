"""The bids of one period whose gate is open."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from operator import itemgetter
from typing import NamedTuple

from gridclear.engine.model.bids import EVERY_PERIOD, AnyBid, Bid, BidKey, Book, ContingencyBid, key_of
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.messages import Addressed, Withdrawn
from gridclear.engine.model.names import slug
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR


class PlacedBid(NamedTuple):
    seq: int  # of the record that brought it
    bid: AnyBid


class OpenBook:
    """Bids are kept as they were sent, so what they leave to the register is taken from it at the gate."""

    def __init__(self, rules: Rules, register: Register) -> None:
        self._register = register
        self.capacities = CapacityTally(rules, register)
        self._bids: dict[BidKey, AnyBid] = {}  # in the order that they were put
        self.seqs: dict[str, dict[BidKey, int]] = {}  # by participant, who stays here after its last cancel
        self._latest_seq = 0
        self._is_in_order = True  # until a standing bid joins

    def __iter__(self) -> Iterator[AnyBid]:
        return iter(self._bids.values())

    def get(self, key: BidKey) -> AnyBid | None:
        return self._bids.get(key)

    def of(self, participant: str) -> list[AnyBid]:
        return [self._bids[key] for key in self.seqs.get(participant, ())]

    def placed(self) -> list[PlacedBid]:
        return [PlacedBid(self.seqs[bid.participant][key], bid) for key, bid in self._bids.items()]

    def put(self, bid: AnyBid, seq: int) -> AnyBid | None:
        """Add a bid, and return the one that it replaces. A replacement goes to the back of the queue."""
        key = key_of(bid)
        replaced = self._bids.pop(key, None)
        self._bids[key] = bid
        (self.seqs.get(bid.participant) or self.seqs.setdefault(bid.participant, {}))[key] = seq
        if seq < self._latest_seq:
            self._is_in_order = False
        else:
            self._latest_seq = seq
        self.capacities.put(bid)
        return replaced

    def remove(self, bid: AnyBid) -> None:
        key = key_of(bid)
        del self._bids[key], self.seqs[bid.participant][key]
        self.capacities.remove(bid)

    def freeze(self, period: datetime, contingencies: tuple[Contingency, ...]) -> Book:
        """In journal order."""
        in_order = (
            list(self) if self._is_in_order else [b for _, b in sorted(self.placed(), key=itemgetter(0))]
        )
        bids = tuple(bid for bid in in_order if isinstance(bid, Bid))
        contingency_bids = tuple(bid for bid in in_order if isinstance(bid, ContingencyBid))
        return self._register.completed_book(Book(period, bids, contingency_bids, contingencies))


def withdrawals(period: datetime | None, reasons: Iterable[tuple[AnyBid, str | None]]) -> list[Addressed]:
    """Tell each owner, and the operator, of the bids that have a reason to leave the book.

    With no period they are standing bids, and leave for good.
    """
    named = EVERY_PERIOD if period is None else iso(period)
    events: dict[str, Withdrawn] = {}
    for bid, reason in reasons:
        if reason:
            event = events.setdefault(bid.participant, Withdrawn(bid.participant, [], [], period=named))
            event.bids.append(bid.id)
            event.reasons.append(reason)
    return [(party, event) for name, event in events.items() for party in (slug(name), OPERATOR)]
