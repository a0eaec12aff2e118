"""Clear a market folder's bids with no broker and no clock, through the same market as a live one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

from gridclear.engine.journal.journal import Journal
from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.gate import Clearing
from gridclear.engine.market.records import GateDue
from gridclear.engine.market.state import Market
from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.times import EPOCH, iso


def clear_bids(
    setup: Setup,
    bids: Iterable[Bid],
    contingency_bids: Iterable[ContingencyBid],
    state: Path | None = None,
    announce: bool = False,
) -> Iterator[Clearing]:
    """Each gate's clearing, in time order. With `state`, a new journal there keeps it all."""
    books = _books(bids, contingency_bids)
    if state is not None:
        yield from _recorded(Terms(setup), books, state)
        return
    market = Market(Terms(setup))
    for horizon in _horizons(setup.rules, books):
        for book in horizon:
            market.apply(book)
        first = horizon[0].period
        market.apply(GateDue(first))
        clearing = clear_gate(market.gate(first), announce)
        market.apply(clearing._replace(obligations=()))  # nothing is delivered or billed here
        yield clearing


def raise_failures(failed: Sequence[Clearing]) -> None:
    if failures := [f"period {iso(clearing.period)} failed: {clearing.error}" for clearing in failed]:
        bad_input = all(clearing.infeasible for clearing in failed)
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
    if not design_of(rules).horizon:
        return [[book] for book in books]
    span = timedelta(minutes=rules.period_minutes * rules.horizon_periods) if rules.horizon_periods else None
    horizons: list[list[Book]] = []
    for book in books:
        if not horizons or (span and book.period - horizons[-1][0].period >= span):
            horizons.append([])
        horizons[-1].append(book)
    return horizons


def _books(bids: Iterable[Bid], contingency_bids: Iterable[ContingencyBid]) -> list[Book]:
    periods: dict[datetime, tuple[list[Bid], list[ContingencyBid]]] = defaultdict(lambda: ([], []))
    for bid in bids:
        periods[bid.period][0].append(bid)
    for contingency_bid in contingency_bids:
        periods[contingency_bid.period][1].append(contingency_bid)
    return [Book(period, tuple(b), tuple(o)) for period, (b, o) in sorted(periods.items())]
