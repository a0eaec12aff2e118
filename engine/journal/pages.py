"""Stored events for a reader that missed them, a bounded page at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial

from gridclear.engine.journal.packed_event import PLACE_OR_SIZE, PackedEvent
from gridclear.engine.journal.reader import PAGE_EVENTS
from gridclear.engine.journal.store import Store
from gridclear.engine.model import parts
from gridclear.engine.model.messages import Part, encode

FETCH_BYTES = 2**18  # a second at 2 Mbit/s, as those who cannot name a size ask again after two


def page(store: Store, party: str, after_n: int | None, size: int | None, offset: int = 0) -> list[bytes]:
    """So many bytes of the party's events, as parts where need be. With no `size`, whole events alone."""
    if after_n is None:
        return []
    sql = f"SELECT id, n, seq, {PLACE_OR_SIZE} FROM events WHERE party = ? AND n > ? ORDER BY n LIMIT ?"
    payloads: list[bytes] = []
    read: Callable[[int, int], bytes]
    room = FETCH_BYTES if size is None else size
    for event_id, n, seq, stored in store.read(sql, party, after_n, PAGE_EVENTS).fetchall():
        if isinstance(stored, str):
            event = PackedEvent(store, seq, n, stored)
            length, read = event.size(), event.part
        else:
            length, read = stored, partial(_plain_part, store, event_id)
        if room <= 0 or (size is None and payloads and length > room):
            break
        if size is None or (not offset and length <= min(room, parts.PART_BYTES)):
            payloads.append(read(0, length))
        else:
            for start, end in _cuts(offset, min(length, offset + room)):
                payloads.append(encode(Part(n, seq, length, start, read(start, end))))
        room, offset = room - max(length - offset, 0), 0
    return payloads


def _plain_part(store: Store, event_id: int, start: int, end: int) -> bytes:
    """As a blob, so that a page of a large event does not read all of it."""
    with store.db.blobopen("events", "payload", event_id, readonly=True) as stored:
        stored.seek(start)
        return stored.read(end - start)


def _cuts(first: int, end: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + parts.PART_BYTES, end)) for start in range(first, end, parts.PART_BYTES))


def last_event_of(store: Store, party: str, latest_n: int, seq: int) -> int:
    """The number of the party's last event from a record up to `seq`."""
    sql = "SELECT seq FROM events WHERE party = ? AND n = ?"
    return bisect_right(range(1, latest_n + 1), seq, key=lambda n: store.value(sql, party, n))
