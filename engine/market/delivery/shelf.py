"""Typed drawers for what must outlive a cycle. A live market keeps them on disk, not in memory."""

from collections import defaultdict
from datetime import datetime
from typing import Generic, Protocol, TypeVar

from msgspec import json

from engine.model.times import from_us, to_us

T = TypeVar("T")
Key = tuple[int, int]  # a time in microseconds, and a number
LATEST_US = 2**62


class Shelf(Protocol):
    def get(self, drawer: str, key: Key, /) -> bytes | None: ...
    def put(self, drawer: str, key: Key, value: bytes, /) -> None: ...
    def drop(self, drawer: str, time_us: int, number: int | None, /) -> None: ...
    def keys(self, drawer: str, from_us: int, before_us: int, /) -> list[Key]: ...


class MemoryShelf:
    def __init__(self) -> None:
        self._drawers: dict[str, dict[int, dict[int, bytes]]] = defaultdict(dict)

    def get(self, drawer: str, key: Key) -> bytes | None:
        return self._drawers[drawer].get(key[0], {}).get(key[1])

    def put(self, drawer: str, key: Key, value: bytes) -> None:
        self._drawers[drawer].setdefault(key[0], {})[key[1]] = value

    def drop(self, drawer: str, time_us: int, number: int | None) -> None:
        values = self._drawers[drawer].pop(time_us, {})
        if number is not None and (left := {n: value for n, value in values.items() if n != number}):
            self._drawers[drawer][time_us] = left

    def keys(self, drawer: str, from_us: int, before_us: int) -> list[Key]:
        times = self._drawers[drawer].items()
        return sorted((time, n) for time, values in times if from_us <= time < before_us for n in values)


class Drawer(Generic[T]):
    """Values of one type, as JSON, by time and number."""

    def __init__(self, shelf: Shelf, name: str, kind: type[T]) -> None:
        self.name, self._shelf = name, shelf
        self.decode = json.Decoder(kind).decode

    def encoded(self, time: datetime, number: int = 0) -> bytes | None:
        return self._shelf.get(self.name, (to_us(time), number))

    def get(self, time: datetime, number: int = 0) -> T | None:
        value = self.encoded(time, number)
        return None if value is None else self.decode(value)

    def take(self, time: datetime, number: int = 0) -> T:
        """A value that must be there."""
        if (value := self.get(time, number)) is None:
            raise LookupError(f"table kept has no {self.name} of {time.isoformat()}")
        return value

    def put(self, time: datetime, value: T | bytes, number: int = 0) -> None:
        encoded = value if isinstance(value, bytes) else json.encode(value)
        self._shelf.put(self.name, (to_us(time), number), encoded)

    def drop(self, time: datetime, number: int | None = None) -> None:
        """One value, or with no number all of that time."""
        self._shelf.drop(self.name, to_us(time), number)

    def listed(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> list[tuple[datetime, int]]:
        """In order, from `start` and before `end`."""
        bounds = to_us(start) if start else -LATEST_US, to_us(end) if end else LATEST_US
        return [(from_us(time_us), number) for time_us, number in self._shelf.keys(self.name, *bounds)]
