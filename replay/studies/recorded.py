"""A journal's cleared gates, one at a time and ready to clear again. SQLite sorts them, on disk."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec
from msgspec import json
from msgspec.structs import replace

from engine.journal.records import CycleBody, Verdict
from engine.journal.store import Store, open_for_reading
from engine.market.delivery.in_service import OutOfService, book_without, grid_without
from engine.market.state import Gate, Market, Terms
from engine.model.bids import Bid, Book, ContingencyBid
from engine.model.errors import InputError
from engine.model.grid import Contingency
from engine.model.results import Result
from engine.model.setup import Setup
from engine.model.times import to_us
from engine.model.topics import OPERATOR
from replay.history.stored import DAMAGE

GATES_PER_BATCH = 12
BIDS_PER_BATCH = 20_000

_PERIODS = """SELECT seq, n, period_us(payload) AS period FROM events WHERE party = ?1 AND type = '{}'"""
# Each cycle with results: its record, its gate's, the operator's events, and the cycle before it in time.
_CYCLES = f"""
WITH results AS MATERIALIZED (
    SELECT seq, min(period) AS first, max(period) AS last,
        lag(seq) OVER (ORDER BY min(period)) AS previous
    FROM ({_PERIODS.format("result")}) GROUP BY seq),
gates AS MATERIALIZED (SELECT min(seq) AS seq, period FROM ({_PERIODS.format("gate")}) GROUP BY period),
spans AS MATERIALIZED (SELECT seq, min(n) AS low, max(n) AS high FROM events WHERE party = ?1 GROUP BY seq)
SELECT results.seq, gates.seq, low, high, previous, count(*) OVER ()
FROM results JOIN gates ON gates.period = first JOIN spans ON spans.seq = results.seq
WHERE last >= ?2 AND first < ?3 ORDER BY """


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


class _Dated(msgspec.Struct):
    period: datetime


class _BookPart(_Dated):
    bids: list[Bid]
    contingency_bids: list[ContingencyBid]


class Archive:
    def __init__(self, store: Store, span: Span | None = None) -> None:
        self._store, self.span = store, span or Span()
        self.gates = 0  # in the span; known once the first has been read
        self._standing: Market | None = None
        self._standing_seq = 0
        store.db.create_function("period_us", 1, _period_us, deterministic=True)

    def __iter__(self) -> Iterator[Recorded]:
        return self.read(by_time=True)

    def read(self, by_time: bool) -> Iterator[Recorded]:
        """In time order, or else in the order of clearing."""
        with _reading(self._store.name):
            yield from self._read(by_time)

    def _read(self, by_time: bool) -> Iterator[Recorded]:
        start, end = self.span
        bounds = to_us(start) if start else 0, to_us(end) if end else 2**62
        rows = self._store.read(_CYCLES + ("first" if by_time else "results.seq"), OPERATOR, *bounds)
        for seq, gate_seq, low, high, previous, self.gates in rows:
            body = json.decode(self._body(seq), type=CycleBody)
            results = tuple(json.decode(line, type=Result) for line in body.results)
            setup, contingencies = self._in_force(gate_seq)
            books = self._books(results, low, high, contingencies)
            lost = tuple(sorted({line.name for line in setup.grid.lines} - results[0].flows.keys()))
            gate = in_service(Gate(body.period, setup, books, out=OutOfService(lost)))
            if setup.rules.design.uses_before and previous is not None and previous < seq:
                handover = json.decode(self._body(previous), type=CycleBody).handover
                if handover and handover.period == gate.period:
                    gate = gate._replace(before=handover.before)
            yield Recorded(gate, results)

    def books(self) -> Iterator[Book]:
        return (book for each in self for book in each.gate.books if self.span.holds(book.period))

    def _body(self, seq: int) -> bytes:
        return bytes(self._store.value("SELECT body FROM records WHERE seq = ?", seq))

    def _books(
        self, results: Iterable[Result], low: int, high: int, contingencies: tuple[Contingency, ...]
    ) -> tuple[Book, ...]:
        parts: dict[datetime, list[_BookPart]] = {result.period: [] for result in results}
        sql = "SELECT payload FROM events WHERE party = ? AND n BETWEEN ? AND ? AND type = 'book' ORDER BY n"
        for (payload,) in self._store.read(sql, OPERATOR, low, high):
            part = msgspec.msgpack.decode(payload, type=_BookPart)
            parts[part.period].append(part)
        return tuple(
            Book(
                period,
                tuple(bid for part in own for bid in part.bids),
                tuple(bid for part in own for bid in part.contingency_bids),
                contingencies,
            )
            for period, own in parts.items()
        )

    def _in_force(self, gate_seq: int) -> tuple[Setup, tuple[Contingency, ...]]:
        """A market that hears only the set-ups and the contingency lists knows which of them holds."""
        if self._standing is None or gate_seq < self._standing_seq:
            self._standing, self._standing_seq = Market(json.decode(self._body(1), type=Terms)), 1
        market = self._standing
        sql = """SELECT seq, records.kind, body, verdict FROM standing JOIN records USING (seq)
            WHERE standing.kind IN ('setup', 'contingencies') AND seq > ? AND seq <= ? ORDER BY seq"""
        for seq, kind, body, verdict in self._store.read(sql, self._standing_seq, gate_seq):
            if kind == "setup":
                market.configure(json.decode(body, type=Terms))
            elif not json.decode(verdict, type=Verdict).rejected:
                market.restore(OPERATOR, market.read(OPERATOR, body).items, ())
            self._standing_seq = seq
        return market.terms.setup, market.contingencies


@contextmanager
def open_archive(state: Path, span: Span | None = None) -> Iterator[Archive]:
    """A snapshot of a journal, also while its market runs."""
    with _reading(str(state)):
        store = open_for_reading(state)
    with closing(store):
        archive = Archive(store, span)
        if next(archive.books(), None) is None:
            raise InputError(f"{state} holds no cleared period{' in that time' * any(archive.span)}")
        yield archive


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot read the journal {name} ({cause}): run `gridclear replay`") from None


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


def _period_us(payload: bytes) -> int:
    return to_us(msgspec.msgpack.decode(payload, type=_Dated).period)
