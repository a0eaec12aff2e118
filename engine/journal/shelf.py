"""The market's shelf as table `kept`, written in the same commit as the record that changes it."""

from engine.journal.store import Store
from engine.market.delivery.shelf import Key


class ShelfOnDisk:
    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, drawer: str, key: Key) -> bytes | None:
        sql = "SELECT value FROM kept WHERE drawer = ? AND time_us = ? AND n = ?"
        value: bytes | None = self._store.value(sql, drawer, *key)
        return value

    def put(self, drawer: str, key: Key, value: bytes) -> None:
        self._store.write("INSERT OR REPLACE INTO kept VALUES (?, ?, ?, ?)", drawer, *key, value)

    def drop(self, drawer: str, time_us: int, number: int | None) -> None:
        sql = "DELETE FROM kept WHERE drawer = ? AND time_us = ? AND n = coalesce(?, n)"
        self._store.write(sql, drawer, time_us, number)

    def keys(self, drawer: str, from_us: int, before_us: int) -> list[Key]:
        sql = "SELECT time_us, n FROM kept WHERE drawer = ? AND time_us >= ? AND time_us < ? ORDER BY 1, 2"
        return self._store.read(sql, drawer, from_us, before_us).fetchall()
