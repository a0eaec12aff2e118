"""Writes the records, and the indexes that keep a market's history out of its memory."""

from collections.abc import Sequence

from gridclear.engine.journal.blocks import Packed, pack
from gridclear.engine.journal.reader import PAGE_EVENTS, JournalReader, StoredEvent, page_of
from gridclear.engine.journal.records import GENESIS, PackedCycle, StoredRecord, link
from gridclear.engine.journal.store import Store
from gridclear.engine.market.records import Effect
from gridclear.engine.model.messages import EngineRun, Notice, numbered
from gridclear.engine.model.times import to_us

_EventRow = tuple[int, int, str, int, str, bytes | str]


class Journal(JournalReader):
    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self._new_ids: dict[tuple[str, str], int] = {}  # of this transaction
        self._unsent: list[_EventRow] = []  # the last events that were packed
        self._unsent_notices: Sequence[Notice] = ()
        self.head_seq: int = store.value("SELECT coalesce(max(seq), 0) FROM records")
        if self.head_seq != self.sealed_seq():
            raise self._damaged(self.head_seq + 1)
        self.last_event: int = store.value("SELECT coalesce(max(id), 0) FROM events")
        self._next_block = 0  # read when first needed, as a journal of format 1 has no such table yet
        self._sent_event = 0  # as last marked
        self._head_hash = self.record(self.head_seq).hash if self.head_seq else GENESIS

    def append(
        self, time_us: int, kind: str, body: bytes, effect: Effect, sender: str = "", verdict: bytes = b""
    ) -> StoredRecord:
        record = self._add_record(time_us, kind, body, pack([body]), sender, verdict)
        self.index(record.seq, effect)
        self.add_events(record.seq, effect.notices)
        return record

    def append_cycle(self, time_us: int, cycle: PackedCycle, effect: Effect) -> StoredRecord:
        """The cycle's own events are the first of its effect's."""
        record = self._add_record(time_us, "cycle", cycle.body, cycle.packed_body)
        self.index(record.seq, effect)
        own = len(cycle.packed_notices.starts) if cycle.packed_notices else 0
        self._add_events(record.seq, effect.notices[:own], cycle.packed_notices)
        self.add_events(record.seq, effect.notices[own:])
        return record

    def _add_record(
        self,
        time_us: int,
        kind: str,
        body: bytes,
        packed: Packed | None,
        sender: str = "",
        verdict: bytes = b"",
    ) -> StoredRecord:
        seq = self.head_seq + 1
        digest = link(self._head_hash, StoredRecord(seq, time_us, kind, sender, body, verdict, b""))
        stored = self._add_blocks(packed)[0] if packed else body
        self.store.insert("records", (seq, time_us, kind, sender, stored, verdict, digest))
        self.head_seq, self._head_hash = seq, digest
        return StoredRecord(seq, time_us, kind, sender, body, verdict, digest)

    def _add_blocks(self, packed: Packed) -> list[str]:
        first = self._next_block or self.store.value("SELECT coalesce(max(id), 0) + 1 FROM blocks")
        self._next_block = first + len(packed.frames)
        self.store.insert("blocks", *enumerate(packed.frames, first))
        return packed.places(first)

    def seal(self) -> None:
        """End a transaction's records, so that the loss of the last ones shows."""
        self.store.write("UPDATE progress SET head_seq = ?1 WHERE head_seq != ?1", self.head_seq)
        self._new_ids.clear()

    def index(self, seq: int, effect: Effect) -> None:
        """Note which records a restart needs."""
        for period in effect.periods:
            self.store.insert("pending", (to_us(period), seq))
        if effect.standing:
            self.store.insert("standing", (effect.standing, seq))
        for period in effect.cleared:
            self.store.write("DELETE FROM pending WHERE period_us = ?", to_us(period))

    def add_message_id(self, sender: str, message_id: str, seq: int) -> None:
        self.store.insert("message_ids", (sender, message_id, seq))
        self._new_ids[sender, message_id] = seq

    def message_seq(self, sender: str, message_id: str) -> int | None:
        return self._new_ids.get((sender, message_id)) or super().message_seq(sender, message_id)

    def add_events(self, seq: int, notices: Sequence[Notice]) -> None:
        if notices:
            self._add_events(seq, notices, pack([notice.payload for notice in notices]))

    def _add_events(self, seq: int, notices: Sequence[Notice], packed: Packed | None) -> None:
        latest = self.latest_events({notice.party for notice in notices})
        places = self._add_blocks(packed) if packed else None
        events: list[_EventRow] = []
        for index, (party, event_type, payload) in enumerate(notices):
            n = latest[party] = latest[party] + 1
            stored = places[index] if places else numbered(payload, n, seq)
            events.append((self.last_event + 1 + index, seq, party, n, event_type, stored))
        self.last_event += len(events)
        self.store.insert("events", *events)
        if packed:
            self._unsent, self._unsent_notices = events, notices

    def events_after(self, event_id: int) -> list[StoredEvent]:
        """A cycle's events are published at once, so they need not be expanded for that."""
        start = event_id + 1 - self._unsent[0][0] if self._unsent else -1
        if not 0 <= start < len(self._unsent):
            return super().events_after(event_id)
        page = slice(start, start + PAGE_EVENTS)
        return page_of(
            StoredEvent(place, seq, party, n, event_type, numbered(notice.payload, n, seq))
            for (place, seq, party, n, event_type, _), notice in zip(
                self._unsent[page], self._unsent_notices[page], strict=True
            )
        )

    def begin_run(self, run_id: str) -> list[EngineRun]:
        """All runs, this one last. It takes the place of one that wrote nothing."""
        self.store.write("REPLACE INTO runs VALUES (?, ?)", self.head_seq, run_id)
        return [EngineRun(*row) for row in self.store.read("SELECT after_seq, id FROM runs ORDER BY 1")]

    def mark_sent(self, event_id: int) -> None:
        if event_id > self._sent_event:
            self.store.write("UPDATE progress SET sent_event = ?1 WHERE sent_event < ?1", event_id)
            self._sent_event = event_id
        if self._unsent and self._unsent[-1][0] <= event_id:
            self._unsent, self._unsent_notices = [], ()

    def mark_cycle(self, seq: int) -> None:
        self.store.write("UPDATE progress SET cycle_seq = ?", seq)
