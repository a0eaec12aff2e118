"""The bids of one period whose gate is open."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime

from gridclear.engine.model.bids import AnyBid, Bid, Book, ContingencyBid
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.messages import Addressed, Withdrawn
from gridclear.engine.model.names import slug
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR

KINDS = (Bid, ContingencyBid)


class OpenBook:
    """Bids are kept as they were sent, so what they leave to the register is taken from it at the gate."""

    def __init__(self, rules: Rules, register: Register) -> None:
        self._register = register
        self.capacities = CapacityTally(rules, register)
        # In journal order. Keys are text alone, so the garbage collector need not walk a large book.
        self._bids: dict[tuple[str, str, str], AnyBid] = {}
        self.counts: Counter[str] = Counter()  # by participant

    def __iter__(self) -> Iterator[AnyBid]:
        return iter(self._bids.values())

    def holds(self, kind: type, participant: str, bid_id: str) -> bool:
        return (kind.__name__, participant, bid_id) in self._bids

    def put(self, bid: AnyBid) -> None:
        """Add a bid. A replacement goes to the back of the queue."""
        key = (type(bid).__name__, bid.participant, bid.id)
        if self._bids.pop(key, None) is None:
            self.counts[bid.participant] += 1
        self._bids[key] = bid
        self.capacities.put(bid)

    def cancel(self, participant: str, bid_id: str) -> None:
        for kind in KINDS:
            if (bid := self._bids.pop((kind.__name__, participant, bid_id), None)) is not None:
                self.counts[participant] -= 1
                self.capacities.remove(bid)

    def freeze(self, period: datetime, contingencies: tuple[Contingency, ...]) -> Book:
        bids = tuple(bid for bid in self if isinstance(bid, Bid))
        contingency_bids = tuple(bid for bid in self if isinstance(bid, ContingencyBid))
        return self._register.completed_book(Book(period, bids, contingency_bids, contingencies))


def withdrawals(period: datetime, reasons: Iterable[tuple[AnyBid, str | None]]) -> list[Addressed]:
    """Tell each owner, and the operator, of the bids that have a reason to leave the book."""
    events: dict[str, Withdrawn] = {}
    for bid, reason in reasons:
        if reason:
            event = events.setdefault(bid.participant, Withdrawn(bid.participant, [], [], period=iso(period)))
            event.bids.append(bid.id)
            event.reasons.append(reason)
    return [(party, event) for name, event in events.items() for party in (slug(name), OPERATOR)]
