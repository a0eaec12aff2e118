"""The one reader of the journal's tables: for the engine, an audit, the exports and the studies.

What is read slowly is read in pages, since an open cursor keeps the engine from emptying its log.
"""

import math
import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import msgspec

from gridclear.engine.journal.blocks import place_of
from gridclear.engine.journal.packed_event import PLACE_OR_SIZE, PackedEvent
from gridclear.engine.journal.records import GENESIS, StoredRecord, link
from gridclear.engine.journal.store import Store, batches
from gridclear.engine.journal.wal import keep_log_short
from gridclear.engine.market.storage import LATEST_US
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.heads import ChainHead
from gridclear.engine.model.times import from_us, to_us
from gridclear.engine.model.topics import OPERATOR

PAGE_EVENTS = 256
PAGE_BYTES = 2**22
_SPOOL_BYTES = 2**14  # of a list of cycles, past which it waits on disk

# What reading an altered or broken journal can raise.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeError, LookupError, TypeError)

# SQLite sorts the cycles, on disk, so that a journal of any age can be read in little memory.
_PERIODS = "SELECT seq, period_us(payload) AS period FROM events WHERE party = ?1 AND type = '{}'"
_CYCLES = f"""
WITH results AS (
    SELECT seq, min(period) AS first, max(period) AS last, group_concat(period) AS periods,
        lag(seq) OVER (ORDER BY min(period)) AS previous
    FROM ({_PERIODS.format("result")}) GROUP BY seq),
gates AS (SELECT min(seq) AS seq, period FROM ({_PERIODS.format("gate")}) GROUP BY period),
spans AS (SELECT seq, min(n) AS low, max(n) AS high FROM events WHERE party = ?1 GROUP BY seq)
SELECT periods, results.seq, gates.seq, low, high, previous, count(*) OVER ()
FROM results JOIN gates ON gates.period = first JOIN spans ON spans.seq = results.seq
WHERE last >= ?2 AND first < ?3 ORDER BY """


class StoredEvent(NamedTuple):
    id: int  # its place among all parties' events
    seq: int
    party: str
    n: int
    type: str
    payload: bytes


class StoredCycle(NamedTuple):
    """Where to find a cycle that gave results."""

    periods: list[datetime]
    seq: int
    gate_seq: int
    first_event: int  # these two: among the operator's
    last_event: int
    previous_seq: int | None  # of the cycle before it in time
    found: int  # how many cycles were asked for


def page_of(events: Iterable[StoredEvent]) -> list[StoredEvent]:
    """The first of them, up to about `PAGE_BYTES`."""
    page, size = [], 0
    for event in events:
        page.append(event)
        if (size := size + len(event.payload)) >= PAGE_BYTES:
            break
    return page


class JournalReader:
    def __init__(self, store: Store) -> None:
        self.store = store
        keep_log_short(store)

    def records(self, *kinds: str, sender: str | None = None) -> Iterator[StoredRecord]:
        """Of these kinds, or of all. Their hashes are not checked."""
        of_kind = f"kind IN ({', '.join('?' * len(kinds))})" if kinds else "1"
        self._check_key("records", "seq")
        sql = f"SELECT seq, * FROM records WHERE {of_kind} AND coalesce(sender = ?, 1) AND seq > ?"
        return map(self._record, self._paged(sql, *kinds, sender))

    def standing_records(self, after_seq: int, up_to_seq: int) -> Iterator[StoredRecord]:
        sql = "SELECT seq, records.* FROM standing JOIN records USING (seq) WHERE seq <= ? AND seq > ?"
        return map(self._record, self._paged(sql, up_to_seq, after=after_seq))

    def in_force(self, kind: str, seq: int) -> int | None:
        """The standing record of this kind that held at record `seq`."""
        found: int | None = self.store.value(
            "SELECT max(seq) FROM standing WHERE kind = ? AND seq <= ?", kind, seq
        )
        return found

    def body(self, seq: int) -> bytes:
        return bytes(self._record(self._row(seq)).body)

    def _row(self, seq: int) -> Any:
        return self.store.read("SELECT * FROM records WHERE seq = ?", seq).fetchone()

    def _record(self, row: tuple[Any, ...]) -> StoredRecord:
        record = StoredRecord(*row)
        if isinstance(stored := row[4], str):
            what = f"record {record.seq}"
            return record._replace(body=self.store.blocks.read(place_of(stored, what), what))
        return record

    def _event(self, row: tuple[Any, ...]) -> StoredEvent:
        event_id, seq, party, n, event_type, payload = row
        if isinstance(payload, str):
            payload = PackedEvent(self.store, seq, n, payload).read()
        return StoredEvent(event_id, seq, party, n, event_type, payload)

    def hash(self, seq: int) -> bytes | None:
        found: bytes | None = self.store.value("SELECT hash FROM records WHERE seq = ?", seq)
        return found

    def sealed_seq(self) -> int:
        """The record at which the last commit said that the journal ends."""
        return self.store.value("SELECT head_seq FROM progress") or 0

    def senders(self) -> set[str]:
        sql = "SELECT DISTINCT sender FROM records WHERE kind = 'message'"
        return {sender for (sender,) in self.store.read(sql)}

    def rows(self, table: str, columns: str = "*", order: str = "1") -> Iterator[tuple[Any, ...]]:
        """A whole index, for an audit. A journal of format 1 need not have table `kept`."""
        if table == "kept" and not self.store.value("SELECT 1 FROM sqlite_schema WHERE name = ?", table):
            return iter(())
        return self.store.read(f"SELECT {columns} FROM {table} ORDER BY {order}")

    def events(self) -> Iterator[StoredEvent]:
        """All of them, for an audit."""
        self._check_key("events", "id")
        return map(self._event, self._paged("SELECT id, * FROM events WHERE id > ?"))

    def payloads(
        self, party: str, event_type: str | None, first_n: int = 0, last_n: int = 2**62
    ) -> Iterator[bytes]:
        sql = "SELECT n, * FROM events WHERE party = ? AND coalesce(type = ?, 1) AND n <= ? AND n > ?"
        rows = self._paged(sql, party, event_type, last_n, after=first_n - 1)
        return (self._event(row).payload for row in rows)

    def cycles(
        self, start: datetime | None = None, end: datetime | None = None, by_time: bool = True
    ) -> Iterator[StoredCycle]:
        """Those with a period from `start` and before `end`: in time order, or else as they cleared."""
        bounds = to_us(start) if start else -LATEST_US, to_us(end) if end else LATEST_US
        sql = _CYCLES + ("first" if by_time else "results.seq")
        with SpooledTemporaryFile(_SPOOL_BYTES) as spool:  # each page would sort them all again
            for row in self.store.read(sql, OPERATOR, *bounds):
                spool.write(msgspec.json.encode(row) + b"\n")
            spool.seek(0)
            for periods, *places in map(msgspec.json.decode, spool):
                yield StoredCycle(sorted(from_us(int(us)) for us in periods.split(",")), *places)

    def event_before_cycles(self, count: int) -> int:
        """The operator's last event before the latest `count` cycles."""
        sql = "SELECT n FROM events WHERE party = ? AND type = 'head' ORDER BY n DESC LIMIT 1 OFFSET ?"
        return self.store.value(sql, OPERATOR, count) or 0

    def record(self, seq: int) -> StoredRecord:
        """One record, checked against the hash of the one before it."""
        previous = self.hash(seq - 1) or GENESIS
        try:
            record = self._record(self._row(seq))
            if link(previous, record) == record.hash:
                return record
        except (TypeError, AttributeError):
            pass
        raise self._damaged(seq)

    def _damaged(self, seq: int) -> JournalError:
        return JournalError(f"{self.store.name}: record {seq} is missing or altered. Run `gridclear replay`.")

    def pending_periods(self) -> set[datetime]:
        return {from_us(us) for (us,) in self.store.read("SELECT DISTINCT period_us FROM pending")}

    def live_records(self) -> Iterator[StoredRecord]:
        """The records that uncleared periods depend on, in order, starting with a set-up."""
        wanted = {seq for (seq,) in self.store.read("SELECT seq FROM pending")}
        first = min(wanted, default=self.sealed_seq())
        for kind in ("contingencies", "setup"):  # the set-up goes last: the others were checked against it
            first = self.in_force(kind, first) or first
            sql = "SELECT seq FROM standing WHERE kind = ? AND seq >= ?"
            wanted.update(seq for (seq,) in self.store.read(sql, kind, first))
        return map(self.record, sorted(wanted))

    def message_seq(self, sender: str, message_id: str) -> int | None:
        """Among the rows that are written. Every message asks, so the queued ones are left to gather."""
        sql = "SELECT seq FROM message_ids WHERE sender = ? AND id = ?"
        found = self.store.db.execute(sql, (sender, message_id)).fetchone()
        return found[0] if found else None

    def latest_messages(self, sender: str, after_seq: int, count: int) -> Iterator[StoredRecord]:
        """Of those that had an id, newest first."""
        sql = "SELECT seq FROM message_ids WHERE sender = ? AND seq > ? ORDER BY seq DESC LIMIT ?"
        return (self.record(seq) for (seq,) in self.store.read(sql, sender, after_seq, count).fetchall())

    def last_tick_time(self) -> datetime:
        """A commit with one of these records has closed every gate that was due at its time."""
        sql = (
            "SELECT time_us FROM records WHERE kind IN ('setup', 'message', 'gate') ORDER BY seq DESC LIMIT 1"
        )
        return from_us(self.store.value(sql))

    def latest_event(self, party: str) -> int:
        return int(self.store.value("SELECT coalesce(max(n), 0) FROM events WHERE party = ?", party))

    def latest_events(self, parties: Collection[str]) -> dict[str, int]:
        latest: dict[str, int] = {}
        for marks, values in batches([(party,) for party in parties]):
            sql = "SELECT column1, (SELECT coalesce(max(n), 0) FROM events WHERE party = column1) FROM "
            latest.update(self.store.read(f"{sql} (VALUES {marks})", *values))
        return latest

    def event_sizes(self, party: str, after_n: int, count: int) -> Iterator[tuple[int, str, int]]:
        """The number, type and bytes of the party's next events, without reading them."""
        sql = f"SELECT seq, n, type, {PLACE_OR_SIZE} FROM events WHERE party = ? AND n > ? ORDER BY n LIMIT ?"
        with closing(self.store.read(sql, party, after_n, count)) as rows:
            for seq, n, event_type, size in rows:
                yield (
                    n,
                    event_type,
                    PackedEvent(self.store, seq, n, size).about_bytes if isinstance(size, str) else size,
                )

    def events_after(self, event_id: int) -> list[StoredEvent]:
        return page_of(
            map(self._event, self._page("SELECT * FROM events WHERE id > ? ORDER BY id", event_id))
        )

    def _paged(self, sql: str, *values: object, after: float = -math.inf) -> Iterator[tuple[Any, ...]]:
        """`sql` selects a unique key first, which is not returned, and ends with `key > ?`."""
        while page := self._page(f"{sql} ORDER BY 1", *values, after):
            yield from (row[1:] for row in page)
            after = page[-1][0]

    def _check_key(self, table: str, key: str) -> None:
        """Unless the key is SQLite's own row number, a forged row could hide between two pages."""
        keys = self.store.read("SELECT name FROM pragma_table_info(?, 'main') WHERE pk", table).fetchall()
        apart = self.store.value("SELECT 1 FROM pragma_index_list(?, 'main') WHERE origin = 'pk'", table)
        if keys != [(key,)] or apart:
            raise sqlite3.DatabaseError(f"table {table} has lost its key")

    def _page(self, sql: str, *values: object) -> list[tuple[Any, ...]]:
        page, size = [], 0
        rows = self.store.read(sql, *values)
        for row in rows:
            page.append(row)
            size += sum(len(value) for value in row if isinstance(value, bytes))
            if len(page) == PAGE_EVENTS or size >= PAGE_BYTES:
                break
        rows.close()
        return page

    def sent_event(self) -> int:
        return int(self.store.value("SELECT sent_event FROM progress"))

    def cycle_head(self) -> ChainHead | None:
        """Of the latest cycle's record."""
        seq = self.store.value("SELECT cycle_seq FROM progress")
        return ChainHead(seq, digest.hex()) if (digest := self.hash(seq)) else None
