"""Clear a market folder's bids with no broker and no clock, through the same market as a live one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

from engine.journal.journal import Journal
from engine.journal.recorder import Recorder
from engine.journal.store import open_for_writing
from engine.market.clearing import Clearing, clear_gate
from engine.market.state import Market, Terms
from engine.model.bids import Bid, Book, ContingencyBid
from engine.model.errors import ClearingError, InputError
from engine.model.rules import Rules
from engine.model.setup import Setup
from engine.model.times import EPOCH, iso


def clear_bids(
    setup: Setup,
    bids: Iterable[Bid],
    offers: Iterable[ContingencyBid],
    state: Path | None = None,
    announce: bool = False,
) -> Iterator[Clearing]:
    """Each gate's clearing, in time order. With `state`, a new journal there keeps it all."""
    books = _books(bids, offers)
    if state is not None:
        yield from _recorded(Terms(setup), books, state)
        return
    market = Market(Terms(setup))
    for horizon in _horizons(setup.rules, books):
        for book in horizon:
            market.load(book)
        first = horizon[0].period
        market.close(first)
        clearing = clear_gate(market.gate(first), announce)
        market.conclude(first, clearing.error is not None, clearing.handover)
        yield clearing


def raise_failures(failed: Iterable[Clearing]) -> None:
    if failures := [f"period {iso(clearing.period)} failed: {clearing.error}" for clearing in failed]:
        bad_input = all(" is infeasible" in failure for failure in failures)
        raise (InputError if bad_input else ClearingError)("\n".join(failures))


def _recorded(terms: Terms, books: list[Book], state: Path) -> Iterator[Clearing]:
    with closing(open_for_writing(state)) as store:
        if Journal(store).head_seq:
            raise InputError(f"{state} holds a journal already: name a new folder")
        recorder = Recorder(store, terms, books[0].period if books else EPOCH)
        for horizon in _horizons(terms.setup.rules, books):
            first = horizon[0].period
            with recorder.commit():
                for book in horizon:
                    recorder.load(book, first)
                recorder.close(first, first)
                clearing = clear_gate(recorder.market.gate(first))
                recorder.conclude(clearing, first)
            yield clearing


def _horizons(rules: Rules, books: list[Book]) -> list[list[Book]]:
    """The books of each gate."""
    if not rules.design.horizon:
        return [[book] for book in books]
    span = timedelta(minutes=rules.period_minutes * rules.horizon_periods) if rules.horizon_periods else None
    horizons: list[list[Book]] = []
    for book in books:
        if not horizons or (span and book.period - horizons[-1][0].period >= span):
            horizons.append([])
        horizons[-1].append(book)
    return horizons


def _books(bids: Iterable[Bid], offers: Iterable[ContingencyBid]) -> list[Book]:
    periods: dict[datetime, tuple[list[Bid], list[ContingencyBid]]] = defaultdict(lambda: ([], []))
    for bid in bids:
        periods[bid.period][0].append(bid)
    for offer in offers:
        periods[offer.period][1].append(offer)
    return [Book(period, tuple(b), tuple(o)) for period, (b, o) in sorted(periods.items())]
