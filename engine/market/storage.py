"""Typed tables for state that grows with a market's age. A live market keeps them on disk."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Generic, Protocol, TypeVar

from msgspec import DecodeError, json

from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.times import from_us, to_us

T = TypeVar("T")
Key = tuple[int, int]  # a time in microseconds, and a number
LATEST_US = 2**62


class LostValue(JournalError, LookupError):
    """The market halts, rather than go on without it."""


class ClosedPeriods(Protocol):
    def __contains__(self, period: object, /) -> bool: ...
    def add(self, period: datetime, /) -> None: ...


class Storage(Protocol):
    @property
    def closed(self) -> ClosedPeriods: ...
    def get(self, table: str, key: Key, /) -> bytes | None: ...
    def put(self, table: str, key: Key, value: bytes, /) -> None: ...
    def drop(self, table: str, time_us: int, number: int | None, /) -> None: ...
    def keys(self, table: str, from_us: int, before_us: int, /) -> list[Key]: ...


class MemoryStorage:
    def __init__(self) -> None:
        self.closed: set[datetime] = set()
        self._tables: dict[str, dict[int, dict[int, bytes]]] = defaultdict(dict)

    def get(self, table: str, key: Key) -> bytes | None:
        return self._tables[table].get(key[0], {}).get(key[1])

    def put(self, table: str, key: Key, value: bytes) -> None:
        self._tables[table].setdefault(key[0], {})[key[1]] = value

    def drop(self, table: str, time_us: int, number: int | None) -> None:
        values = self._tables[table].pop(time_us, {})
        if number is not None and (left := {n: value for n, value in values.items() if n != number}):
            self._tables[table][time_us] = left

    def keys(self, table: str, from_us: int, before_us: int) -> list[Key]:
        times = self._tables[table].items()
        return sorted((time, n) for time, values in times if from_us <= time < before_us for n in values)


class StoredTable(Generic[T]):
    """Values of one type, as JSON, by time and number."""

    def __init__(self, storage: Storage, name: str, decode: Callable[[bytes], T]) -> None:
        self.name, self._storage = name, storage
        self.decode = decode

    def encoded(self, time: datetime, number: int = 0) -> bytes | None:
        return self._storage.get(self.name, (to_us(time), number))

    def get(self, time: datetime, number: int = 0) -> T | None:
        value = self.encoded(time, number)
        try:
            return None if value is None else self.decode(value)
        except (DecodeError, UnicodeError) as error:
            what = f"its {self.name} of {time.isoformat()}"
            raise LostValue(f"table kept is damaged: {what} cannot be read ({error})") from None

    def take(self, time: datetime, number: int = 0) -> T:
        """A value that must be there."""
        if (value := self.get(time, number)) is None:
            raise LostValue(f"table kept has no {self.name} of {time.isoformat()}")
        return value

    def put(self, time: datetime, value: T | bytes, number: int = 0) -> None:
        encoded = value if isinstance(value, bytes) else json.encode(value)
        self._storage.put(self.name, (to_us(time), number), encoded)

    def drop(self, time: datetime, number: int | None = None) -> None:
        """One value, or with no number all of that time."""
        self._storage.drop(self.name, to_us(time), number)

    def listed(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> list[tuple[datetime, int]]:
        """In order, from `start` and before `end`."""
        bounds = to_us(start) if start else -LATEST_US, to_us(end) if end else LATEST_US
        return [(from_us(time_us), number) for time_us, number in self._storage.keys(self.name, *bounds)]


def decoder(kind: type[T]) -> Callable[[bytes], T]:
    return json.Decoder(kind).decode
