"""An event in table `blocks`. It was packed before it had its numbers, so it gains them as it is read."""

from functools import cached_property

from gridclear.engine.journal.blocks import DamagedData, place_of
from gridclear.engine.journal.store import Store
from gridclear.engine.model.messages import numbered

# Of a row of table `events`. Neither reads a large payload.
PLACE_OR_SIZE = "CASE typeof(payload) WHEN 'text' THEN payload ELSE length(payload) END"

_HEADER_BYTES = 3  # of a MessagePack map, which is all that numbering changes
_NUMBERS_BYTES = 26  # the most that it adds


class PackedEvent:
    def __init__(self, store: Store, seq: int, n: int, place: str) -> None:
        self._blocks, self._seq, self._n = store.blocks, seq, n
        self._what = f"an event of record {seq}"
        self._place = place_of(place, self._what)
        if self._place.size < _HEADER_BYTES:
            raise DamagedData(f"{self._what} is damaged: it is empty")

    @property
    def about_bytes(self) -> int:
        """No less than its size, and found with no block expanded."""
        return self._place.size + _NUMBERS_BYTES

    def size(self) -> int:
        return len(self._head) + self._place.size - _HEADER_BYTES

    def read(self) -> bytes:
        return numbered(self._blocks.read(self._place, self._what), self._n, self._seq)

    def part(self, start: int, end: int) -> bytes:
        head = self._head
        added = len(head) - _HEADER_BYTES
        rest = self._blocks.read(self._place, self._what, max(start - added, _HEADER_BYTES), end - added)
        return head[start:end] + rest

    @cached_property
    def _head(self) -> bytes:
        return numbered(self._blocks.read(self._place, self._what, 0, _HEADER_BYTES), self._n, self._seq)
