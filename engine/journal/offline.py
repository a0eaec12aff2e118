"""Clear a market folder's bids with no broker and no clock, through the same market as a live one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

from engine.journal.journal import Journal
from engine.journal.recorder import Recorder
from engine.journal.store import open_for_writing
from engine.market.clearing import Clearing, clear_gate
from engine.market.state import Market, Terms
from engine.model.bids import Bid, Book, ContingencyBid
from engine.model.errors import InputError
from engine.model.setup import Setup
from engine.model.times import EPOCH


def clear_bids(
    setup: Setup, bids: Iterable[Bid], offers: Iterable[ContingencyBid], state: Path | None = None
) -> Iterator[Clearing]:
    """Each period's clearing, in time order. With `state`, a new journal there keeps it all."""
    books = _books(bids, offers)
    if state is not None:
        yield from _recorded(Terms(setup), books, state)
        return
    market = Market(Terms(setup))
    for book in books:
        market.load(book)
        market.close(book.period)
        yield clear_gate(market.waiting.pop(book.period), announce=False)


def _recorded(terms: Terms, books: list[Book], state: Path) -> Iterator[Clearing]:
    with closing(open_for_writing(state)) as store:
        if Journal(store).head_seq:
            raise InputError(f"{state} holds a journal already: name a new folder")
        recorder = Recorder(store, terms, books[0].period if books else EPOCH)
        for book in books:
            with recorder.commit():
                recorder.load(book, book.period)
                recorder.close(book.period, book.period)
                clearing = clear_gate(recorder.market.waiting[book.period])
                recorder.conclude(clearing, book.period)
            yield clearing


def _books(bids: Iterable[Bid], offers: Iterable[ContingencyBid]) -> list[Book]:
    periods: dict[datetime, tuple[list[Bid], list[ContingencyBid]]] = defaultdict(lambda: ([], []))
    for bid in bids:
        periods[bid.period][0].append(bid)
    for offer in offers:
        periods[offer.period][1].append(offer)
    return [Book(period, tuple(b), tuple(o)) for period, (b, o) in sorted(periods.items())]
