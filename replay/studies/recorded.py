"""A journal's cleared gates, one at a time and ready to clear again."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec
from msgspec import json
from msgspec.structs import replace

from gridclear.engine.journal.reader import JournalReader, StoredCycle
from gridclear.engine.journal.records import CycleBody
from gridclear.engine.journal.store import open_for_reading
from gridclear.engine.market.delivery.in_service import OutOfService, book_without, grid_without
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.results import Result
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.stored import History, reading

GATES_PER_BATCH = 12
BIDS_PER_BATCH = 20_000


class Recorded(NamedTuple):
    """A gate with only what was in service, and the results that were published."""

    gate: Gate
    results: tuple[Result, ...]

    @property
    def day(self) -> date:
        return self.gate.period.astimezone(ZoneInfo(self.gate.setup.rules.time_zone)).date()


class Span(NamedTuple):
    """The periods that start at or after `start`, and before `end`."""

    start: datetime | None = None
    end: datetime | None = None

    def holds(self, period: datetime) -> bool:
        return (self.start is None or self.start <= period) and (self.end is None or period < self.end)


class _BookPart(msgspec.Struct):
    period: datetime
    bids: list[Bid]
    contingency_bids: list[ContingencyBid]


class Archive:
    def __init__(self, history: History, span: Span | None = None) -> None:
        self._history = history
        self._journal = history.journal
        self.span = span or Span()
        self.gates = 0  # in the span; known once the first has been read

    def __iter__(self) -> Iterator[Recorded]:
        return self.read(by_time=True)

    def read(self, by_time: bool) -> Iterator[Recorded]:
        """In time order, or else in the order of clearing."""
        with reading(self._journal.store.name):
            for cycle in self._journal.cycles(*self.span, by_time):
                self.gates = cycle.found
                yield self._recorded(cycle)

    def _recorded(self, cycle: StoredCycle) -> Recorded:
        body = json.decode(self._journal.body(cycle.seq), type=CycleBody)
        results = tuple(json.decode(line, type=Result) for line in body.results)
        standing = self._history.in_force(cycle.gate_seq)
        whole = {period: _BookPart(period, [], []) for period in cycle.periods}
        for event in self._journal.payloads(OPERATOR, "book", cycle.first_event, cycle.last_event):
            part = msgspec.msgpack.decode(event, type=_BookPart)
            whole[part.period].bids += part.bids
            whole[part.period].contingency_bids += part.contingency_bids
        books = [
            standing.validator.register.completed_book(
                Book(period, tuple(book.bids), tuple(book.contingency_bids), standing.contingencies)
            )
            for period, book in whole.items()
        ]
        setup = standing.terms.setup
        lost = tuple(sorted({line.name for line in setup.grid.lines} - results[0].flows.keys()))
        gate = in_service(Gate(body.period, setup, tuple(books), out=OutOfService(lost)))
        if design_of(setup.rules).uses_before and cycle.previous_seq and cycle.previous_seq < cycle.seq:
            handover = json.decode(self._journal.body(cycle.previous_seq), type=CycleBody).handover
            if handover and handover.reaches(gate.period):
                gate = gate._replace(before=handover.before)
        return Recorded(gate, results)

    def first_gate(self) -> Gate:
        return next(iter(self)).gate

    def books(self) -> Iterator[Book]:
        return (book for each in self for book in each.gate.books if self.span.holds(book.period))


@contextmanager
def open_archive(state: Path, span: Span | None = None) -> Iterator[Archive]:
    """A snapshot of a journal, also while its market runs."""
    with reading(state):
        store = open_for_reading(state)
    with closing(store):
        archive = Archive(History(JournalReader(store)), span)
        if next(archive.books(), None) is None:
            when = " in that time" if any(archive.span) else ""
            raise InputError(f"{state} holds no cleared period{when}")
        yield archive


def in_service(gate: Gate) -> Gate:
    """The same gate, with what is out of service taken away. It still names the lost lines."""
    if not gate.out:
        return gate
    setup = replace(gate.setup, grid=grid_without(gate.setup.grid, gate.out.lines))
    books = tuple(book_without(book, gate.out) for book in gate.books)
    return Gate(gate.period, setup, books, gate.before, OutOfService(gate.out.lines))


def batches(gates: Iterable[Recorded], size: int = GATES_PER_BATCH) -> Iterator[list[Recorded]]:
    """One task's work. Where a period starts from the one before it, a day is never split."""
    batch: list[Recorded] = []
    bids = 0
    for each in gates:
        full = (len(batch) >= size or bids >= BIDS_PER_BATCH) and each.gate.before is None
        if batch and (full or each.day != batch[0].day):
            yield batch
            batch, bids = [], 0
        batch.append(each)
        bids += sum(len(book.bids) for book in each.gate.books)
    if batch:
        yield batch
