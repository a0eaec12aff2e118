"""Writes the records, and the indexes that keep a market's history out of its memory."""

from collections.abc import Iterable

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import GENESIS, StoredRecord, link
from gridclear.engine.journal.store import Store
from gridclear.engine.market.records import Effect
from gridclear.engine.model.messages import EngineRun, Notice, numbered
from gridclear.engine.model.times import to_us


class Journal(JournalReader):
    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.head_seq: int = store.value("SELECT coalesce(max(seq), 0) FROM records")
        if self.head_seq != self.sealed_seq():
            raise self._damaged(self.head_seq + 1)
        self._head_hash = self.record(self.head_seq).hash if self.head_seq else GENESIS

    def append(
        self, time_us: int, kind: str, body: bytes, effect: Effect, sender: str = "", verdict: bytes = b""
    ) -> StoredRecord:
        record = StoredRecord(self.head_seq + 1, time_us, kind, sender, body, verdict, b"")
        record = record._replace(hash=link(self._head_hash, record))
        self.store.write("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)", *record)
        self.head_seq, self._head_hash = record.seq, record.hash
        self.index(record.seq, effect)
        self.add_events(record.seq, effect.notices)
        return record

    def seal(self) -> None:
        """End a transaction's records, so that the loss of the last ones shows."""
        self.store.write("UPDATE progress SET head_seq = ?1 WHERE head_seq != ?1", self.head_seq)

    def index(self, seq: int, effect: Effect) -> None:
        """Note which records a restart needs."""
        for period in effect.periods:
            self.store.write("INSERT INTO pending VALUES (?, ?)", to_us(period), seq)
        if effect.standing:
            self.store.write("INSERT INTO standing VALUES (?, ?)", effect.standing, seq)
        for period in effect.cleared:
            self.store.write("DELETE FROM pending WHERE period_us = ?", to_us(period))

    def add_message_id(self, sender: str, message_id: str, seq: int) -> None:
        self.store.write("INSERT INTO message_ids VALUES (?, ?, ?)", sender, message_id, seq)

    def add_events(self, seq: int, notices: Iterable[Notice]) -> None:
        latest: dict[str, int] = {}
        for party, message_type, payload in notices:
            n = latest[party] = (latest.get(party) or self.latest_event(party)) + 1
            values = (seq, party, n, message_type, numbered(payload, n, seq))
            self.store.write("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", *values)

    def begin_run(self, run_id: str) -> list[EngineRun]:
        """All runs, this one last. It takes the place of one that wrote nothing."""
        self.store.write("REPLACE INTO runs VALUES (?, ?)", self.head_seq, run_id)
        return [EngineRun(*row) for row in self.store.read("SELECT after_seq, id FROM runs ORDER BY 1")]

    def mark_sent(self, event_id: int) -> None:
        self.store.write("UPDATE progress SET sent_event = ?1 WHERE sent_event < ?1", event_id)

    def mark_cycle(self, seq: int) -> None:
        self.store.write("UPDATE progress SET cycle_seq = ?", seq)
