"""A bounded queue that serves its parties in turn, so that none can crowd out the others."""

from collections import Counter, deque
from typing import Generic, TypeVar

T = TypeVar("T")

PARTY_BYTES = 2**25
TOTAL_BYTES = 2**28
OVERHEAD_BYTES = 300  # of holding any one item


class FairQueue(Generic[T]):
    def __init__(self) -> None:
        self._lines: dict[str, deque[tuple[T, int]]] = {}
        self._bytes: Counter[str] = Counter()
        self._total_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._lines)

    def put(self, party: str, item: T, size: int) -> bool:
        """False if there is no room. Half the space is kept for parties with nothing waiting."""
        room = TOTAL_BYTES // 2 if party in self._lines else TOTAL_BYTES
        if self._bytes[party] >= PARTY_BYTES or self._total_bytes >= room:
            return False
        size += OVERHEAD_BYTES
        self._lines.setdefault(party, deque()).append((item, size))
        self._bytes[party] += size
        self._total_bytes += size
        return True

    def take(self, party_bytes: int, total_bytes: int) -> list[T]:
        """Each party's oldest items, up to about `party_bytes` of them. Those served go to the back."""
        items: list[T] = []
        for party in list(self._lines):
            total_bytes -= self._take_from(party, party_bytes, items)
            if total_bytes <= 0:
                break
        return items

    def _take_from(self, party: str, most_bytes: int, items: list[T]) -> int:
        line, taken = self._lines.pop(party), 0
        while line and taken < most_bytes:
            item, size = line.popleft()
            items.append(item)
            taken += size
        self._total_bytes -= taken
        self._bytes[party] -= taken
        if line:
            self._lines[party] = line
        else:
            del self._bytes[party]
        return taken
