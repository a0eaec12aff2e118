"""The bids of one period whose gate is open."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime

from engine.model.bids import Bid, Book, ContingencyBid
from engine.model.grid import Contingency

AnyBid = Bid | ContingencyBid
KINDS = (Bid, ContingencyBid)


class OpenBook:
    def __init__(self) -> None:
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

    def cancel(self, participant: str, bid_id: str) -> None:
        for kind in KINDS:
            if self._bids.pop((kind.__name__, participant, bid_id), None) is not None:
                self.counts[participant] -= 1

    def freeze(self, period: datetime, contingencies: tuple[Contingency, ...]) -> Book:
        bids = tuple(bid for bid in self if isinstance(bid, Bid))
        offers = tuple(bid for bid in self if isinstance(bid, ContingencyBid))
        return Book(period, bids, offers, contingencies)
