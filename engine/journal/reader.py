"""The one reader of the journal's tables: for the engine, an audit, the exports and the studies."""

import sqlite3
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from gridclear.engine.journal.records import GENESIS, StoredRecord, link
from gridclear.engine.journal.store import Store
from gridclear.engine.market.storage import LATEST_US
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.times import from_us, to_us
from gridclear.engine.model.topics import OPERATOR

PAGE_EVENTS = 256
PAGE_BYTES = 2**22

# What reading an altered or broken journal can raise.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeError, LookupError, TypeError)

# SQLite sorts the cycles, on disk, so that a journal of any age can be read in little memory.
_PERIODS = "SELECT seq, period_us(payload) AS period FROM events WHERE party = ?1 AND type = '{}'"
_CYCLES = f"""
WITH results AS MATERIALIZED (
    SELECT seq, min(period) AS first, max(period) AS last, group_concat(period) AS periods,
        lag(seq) OVER (ORDER BY min(period)) AS previous
    FROM ({_PERIODS.format("result")}) GROUP BY seq),
gates AS MATERIALIZED (SELECT min(seq) AS seq, period FROM ({_PERIODS.format("gate")}) GROUP BY period),
spans AS MATERIALIZED (SELECT seq, min(n) AS low, max(n) AS high FROM events WHERE party = ?1 GROUP BY seq)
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


class JournalReader:
    def __init__(self, store: Store) -> None:
        self.store = store

    def records(self, *kinds: str, sender: str | None = None) -> Iterator[StoredRecord]:
        """Of these kinds, or of all. Their hashes are not checked."""
        of_kind = f"kind IN ({', '.join('?' * len(kinds))})" if kinds else "1"
        sql = f"SELECT * FROM records WHERE {of_kind} AND coalesce(sender = ?, 1) ORDER BY seq"
        return map(StoredRecord._make, self.store.read(sql, *kinds, sender))

    def standing_records(self, after_seq: int, up_to_seq: int) -> Iterator[StoredRecord]:
        sql = (
            "SELECT records.* FROM standing JOIN records USING (seq) WHERE seq > ? AND seq <= ? ORDER BY seq"
        )
        return map(StoredRecord._make, self.store.read(sql, after_seq, up_to_seq))

    def in_force(self, kind: str, seq: int) -> int | None:
        """The standing record of this kind that held at record `seq`."""
        found: int | None = self.store.value(
            "SELECT max(seq) FROM standing WHERE kind = ? AND seq <= ?", kind, seq
        )
        return found

    def body(self, seq: int) -> bytes:
        return bytes(self.store.value("SELECT body FROM records WHERE seq = ?", seq))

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
        """A whole table, for an audit. A journal of format 1 need not have table `kept`."""
        if table == "kept" and not self.store.value("SELECT 1 FROM sqlite_schema WHERE name = ?", table):
            return iter(())
        return self.store.read(f"SELECT {columns} FROM {table} ORDER BY {order}")

    def payloads(
        self, party: str, event_type: str | None, first_n: int = 0, last_n: int = 2**62
    ) -> Iterator[bytes]:
        sql = "SELECT payload FROM events WHERE party = ? AND n BETWEEN ? AND ? AND coalesce(type = ?, 1)"
        return (
            payload for (payload,) in self.store.read(f"{sql} ORDER BY n", party, first_n, last_n, event_type)
        )

    def cycles(
        self, start: datetime | None = None, end: datetime | None = None, by_time: bool = True
    ) -> Iterator[StoredCycle]:
        """Those with a period from `start` and before `end`: in time order, or else as they cleared."""
        bounds = to_us(start) if start else -LATEST_US, to_us(end) if end else LATEST_US
        sql = _CYCLES + ("first" if by_time else "results.seq")
        for periods, *places in self.store.read(sql, OPERATOR, *bounds):
            yield StoredCycle(sorted(from_us(int(us)) for us in periods.split(",")), *places)

    def event_before_cycles(self, count: int) -> int:
        """The operator's last event before the latest `count` cycles."""
        sql = "SELECT n FROM events WHERE party = ? AND type = 'head' ORDER BY n DESC LIMIT 1 OFFSET ?"
        return self.store.value(sql, OPERATOR, count) or 0

    def record(self, seq: int) -> StoredRecord:
        """One record, checked against the hash of the one before it."""
        row = self.store.read("SELECT * FROM records WHERE seq = ?", seq).fetchone()
        previous = self.hash(seq - 1) or GENESIS
        try:
            record = StoredRecord(*row)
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
        sql = "SELECT seq FROM message_ids WHERE sender = ? AND id = ?"
        seq: int | None = self.store.value(sql, sender, message_id)
        return seq

    def latest_event(self, party: str) -> int:
        return int(self.store.value("SELECT coalesce(max(n), 0) FROM events WHERE party = ?", party))

    def events_of(self, party: str, after_n: int) -> list[StoredEvent]:
        return self._page("SELECT * FROM events WHERE party = ? AND n > ? ORDER BY n", party, after_n)

    def events_after(self, event_id: int) -> list[StoredEvent]:
        return self._page("SELECT * FROM events WHERE id > ? ORDER BY id", event_id)

    def _page(self, sql: str, *values: object) -> list[StoredEvent]:
        page, size = [], 0
        rows = self.store.read(sql, *values)
        for row in rows:
            page.append(StoredEvent(*row))
            size += len(page[-1].payload)
            if len(page) == PAGE_EVENTS or size >= PAGE_BYTES:
                break
        rows.close()
        return page

    def last_event(self) -> int:
        return int(self.store.value("SELECT coalesce(max(id), 0) FROM events"))

    def sent_event(self) -> int:
        return int(self.store.value("SELECT sent_event FROM progress"))

    def cycle_head(self) -> str | None:
        """SEQ:HASH of the latest cycle's record."""
        sql = (
            "SELECT seq || ':' || lower(hex(hash)) FROM records WHERE seq = (SELECT cycle_seq FROM progress)"
        )
        head: str | None = self.store.value(sql)
        return head
