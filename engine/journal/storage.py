"""The market's storage, as tables `kept` and `closed`, committed with the record that changes them."""

from datetime import datetime

from gridclear.engine.journal.blocks import compressed_json, expanded_json
from gridclear.engine.journal.store import Store
from gridclear.engine.market.storage import Key
from gridclear.engine.model.times import to_us


class ClosedOnDisk:
    def __init__(self, store: Store) -> None:
        self._store = store

    def __contains__(self, period: object) -> bool:
        sql = "SELECT 1 FROM closed WHERE period_us = ?"
        return isinstance(period, datetime) and self._store.value(sql, to_us(period)) is not None

    def add(self, period: datetime) -> None:
        if period not in self:
            self._store.write("INSERT INTO closed VALUES (?)", to_us(period))


class JournalStorage:
    def __init__(self, store: Store) -> None:
        self.closed = ClosedOnDisk(store)
        self._store = store

    def get(self, table: str, key: Key) -> bytes | None:
        sql = "SELECT value FROM kept WHERE drawer = ? AND time_us = ? AND n = ?"
        value: bytes | None = self._store.value(sql, table, *key)
        return value and expanded_json(value)

    def put(self, table: str, key: Key, value: bytes) -> None:
        self._store.write(
            "INSERT OR REPLACE INTO kept VALUES (?, ?, ?, ?)", table, *key, compressed_json(value)
        )

    def drop(self, table: str, time_us: int, number: int | None) -> None:
        sql = "DELETE FROM kept WHERE drawer = ? AND time_us = ? AND n = coalesce(?, n)"
        self._store.write(sql, table, time_us, number)

    def keys(self, table: str, from_us: int, before_us: int) -> list[Key]:
        sql = "SELECT time_us, n FROM kept WHERE drawer = ? AND time_us >= ? AND time_us < ? ORDER BY 1, 2"
        return self._store.read(sql, table, from_us, before_us).fetchall()
