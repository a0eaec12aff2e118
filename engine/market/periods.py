"""The periods that have not cleared. Each is open, or waits for its cycle, or has failed."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import chain

from gridclear.engine.market.book import OpenBook
from gridclear.engine.market.gate import Gate
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, Book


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

    def put(self, bid: AnyBid) -> None:
        book = self.open.get(bid.period)
        if book is None:
            book = self.open[bid.period] = self.new_book()
        if bid.participant not in book.counts:
            self.open_count[bid.participant] += 1
        book.put(bid)

    def take(self, period: datetime) -> OpenBook:
        book = self.open.pop(period, None) or self.new_book()
        self.open_count -= Counter(book.counts.keys())
        return book
