"""The records, and the indexes that keep a market's history out of its memory."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from engine.journal.records import GENESIS, Record, link
from engine.journal.store import Store
from engine.market.state import Effect
from engine.model.errors import JournalError
from engine.model.messages import Notice, numbered
from engine.model.times import from_us, to_us

PAGE_EVENTS = 256
PAGE_BYTES = 2**22


class StoredEvent(NamedTuple):
    id: int  # its place among all parties' events
    seq: int
    party: str
    n: int
    type: str
    payload: bytes


class ClosedOnDisk:
    def __init__(self, store: Store) -> None:
        self._store = store

    def __contains__(self, period: object) -> bool:
        sql = "SELECT 1 FROM closed WHERE period_us = ?"
        return isinstance(period, datetime) and self._store.value(sql, to_us(period)) is not None

    def add(self, period: datetime) -> None:
        if period not in self:
            self._store.write("INSERT INTO closed VALUES (?)", to_us(period))


class Journal:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.closed = ClosedOnDisk(store)
        self.head_seq: int = store.value("SELECT coalesce(max(seq), 0) FROM records")
        if self.head_seq != store.value("SELECT head_seq FROM progress"):
            raise self._damaged(self.head_seq + 1)
        self._head_hash = self.record(self.head_seq).hash if self.head_seq else GENESIS

    def append(self, time_us: int, kind: str, body: bytes, sender: str = "", verdict: bytes = b"") -> Record:
        record = Record(self.head_seq + 1, time_us, kind, sender, body, verdict, b"")
        record = record._replace(hash=link(self._head_hash, record))
        self.store.write("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)", *record)
        self.head_seq, self._head_hash = record.seq, record.hash
        return record

    def seal(self) -> None:
        """End a transaction's records, so that the loss of the last ones shows."""
        self.store.write("UPDATE progress SET head_seq = ?1 WHERE head_seq != ?1", self.head_seq)

    def record(self, seq: int) -> Record:
        """One record, checked against the hash of the one before it."""
        row = self.store.read("SELECT * FROM records WHERE seq = ?", seq).fetchone()
        previous = self.store.value("SELECT hash FROM records WHERE seq = ?", seq - 1) or GENESIS
        try:
            record = Record(*row)
            if link(previous, record) == record.hash:
                return record
        except (TypeError, AttributeError):
            pass
        raise self._damaged(seq)

    def _damaged(self, seq: int) -> JournalError:
        return JournalError(f"{self.store.name}: record {seq} is missing or altered. Run `gridclear replay`.")

    def index(self, seq: int, effect: Effect) -> None:
        for period in effect.periods:
            self.store.write("INSERT INTO pending VALUES (?, ?)", to_us(period), seq)
        if effect.standing:
            self.store.write("INSERT INTO standing VALUES (?, ?)", effect.standing, seq)
        self.add_events(seq, effect.notices)

    def release(self, period: datetime) -> None:
        """A cleared period's records are no longer needed at a restart."""
        self.store.write("DELETE FROM pending WHERE period_us = ?", to_us(period))

    def pending_periods(self) -> set[datetime]:
        return {from_us(us) for (us,) in self.store.read("SELECT DISTINCT period_us FROM pending")}

    def live_records(self) -> Iterator[Record]:
        """The records that uncleared periods depend on, in order, starting with a set-up."""
        value, read = self.store.value, self.store.read
        wanted = {seq for (seq,) in read("SELECT seq FROM pending")}
        first = min(wanted, default=self.head_seq)
        in_force = "SELECT coalesce(max(seq), ?2) FROM standing WHERE kind = ?1 AND seq <= ?2"
        for kind in ("contingencies", "setup"):  # the set-up goes last: the others were checked against it
            first = value(in_force, kind, first)
            wanted.update(
                seq for (seq,) in read("SELECT seq FROM standing WHERE kind = ? AND seq >= ?", kind, first)
            )
        return map(self.record, sorted(wanted))

    def find_message(self, sender: str, message_id: str) -> Record | None:
        seq = self.store.value("SELECT seq FROM message_ids WHERE sender = ? AND id = ?", sender, message_id)
        return None if seq is None else self.record(seq)

    def add_message_id(self, sender: str, message_id: str, seq: int) -> None:
        self.store.write("INSERT INTO message_ids VALUES (?, ?, ?)", sender, message_id, seq)

    def latest_event(self, party: str) -> int:
        return int(self.store.value("SELECT coalesce(max(n), 0) FROM events WHERE party = ?", party))

    def add_events(self, seq: int, notices: Iterable[Notice]) -> None:
        latest: dict[str, int] = {}
        for party, message_type, payload in notices:
            n = latest[party] = (latest.get(party) or self.latest_event(party)) + 1
            values = (seq, party, n, message_type, numbered(payload, n, seq))
            self.store.write("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", *values)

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

    def mark_sent(self, event_id: int) -> None:
        self.store.write("UPDATE progress SET sent_event = ?1 WHERE sent_event < ?1", event_id)

    def mark_cycle(self, seq: int) -> None:
        self.store.write("UPDATE progress SET cycle_seq = ?", seq)

    def cycle_head(self) -> str | None:
        """SEQ:HASH of the latest cycle's record."""
        sql = (
            "SELECT seq || ':' || lower(hex(hash)) FROM records WHERE seq = (SELECT cycle_seq FROM progress)"
        )
        head: str | None = self.store.value(sql)
        return head
