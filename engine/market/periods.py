"""The periods that have not cleared. Each is open, or waits for its cycle, or has failed."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import chain

from gridclear.engine.market.book import OpenBook
from gridclear.engine.market.gate import Gate
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, BidKey, Book, keys_named


class Periods:
    def __init__(self, standing: Standing) -> None:
        self._standing = standing
        self.open: dict[datetime, OpenBook] = {}
        self.waiting: dict[datetime, Gate] = {}  # these two by first period, and in closing order
        self.failed: dict[datetime, Gate] = {}
        self.open_count: Counter[str] = Counter()  # by participant: the open periods that it has bid in

    @property
    def closed_books(self) -> list[Book]:
        return [book for gate in (*self.waiting.values(), *self.failed.values()) for book in gate.books]

    def bids(self) -> Iterator[AnyBid]:
        return chain(*self.open.values(), *(book.all_bids for book in self.closed_books))

    def new_book(self) -> OpenBook:
        return OpenBook(self._standing.rules, self._standing.validator.register)

    def get(self, period: datetime, key: BidKey) -> AnyBid | None:
        book = self.open.get(period)
        return None if book is None else book.get(key)

    def named(self, period: datetime, participant: str, bid_id: str) -> list[AnyBid]:
        return [bid for key in keys_named(participant, bid_id) if (bid := self.get(period, key))]

    def put(self, bid: AnyBid, seq: int = 0) -> None:
        book = self.open.get(bid.period)
        if book is None:
            book = self.open[bid.period] = self.new_book()
        if bid.participant not in book.seqs:
            self.open_count[bid.participant] += 1
        self._standing.count_at_risk(book.put(bid, seq), bid)

    def remove(self, bid: AnyBid) -> None:
        self.open[bid.period].remove(bid)
        self._standing.count_at_risk(bid, None)

    def take(self, period: datetime) -> OpenBook:
        book = self.open.pop(period, None) or self.new_book()
        self.open_count -= Counter(book.seqs.keys())
        for name in self._standing.credit_limits.keys() & book.seqs.keys():
            for bid in book.of(name):
                self._standing.count_at_risk(bid, None)
        return book
