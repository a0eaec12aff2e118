"""What a gateway must not forget: messages without a receipt, and how far it has read."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from gridclear.engine.model.errors import InputError

FORMAT = 1
APPLICATION_ID = 0x47524F42  # "GROB"
SCHEMA = f"""
BEGIN;
CREATE TABLE messages (position INTEGER PRIMARY KEY, party TEXT NOT NULL, id TEXT NOT NULL,
    payload BLOB NOT NULL, UNIQUE (party, id));
CREATE TABLE cursors (party TEXT PRIMARY KEY, n INTEGER NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Letter(NamedTuple):
    party: str
    id: str
    payload: bytes


class Outbox:
    """A SQLite file that one gateway holds at a time. With no path, it lasts as long as the process."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        with self._faults_named():
            if path is not None:
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                if not path.exists():
                    os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
            self._db = sqlite3.connect(path or ":memory:", timeout=1)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        db = self._db
        db.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE; COMMIT;"
        )
        if not db.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
            db.executescript("PRAGMA journal_mode = WAL;" + SCHEMA)
        found = [db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
        if found != [APPLICATION_ID, FORMAT]:
            raise InputError(f"{self._path} is not an outbox of format {FORMAT}")

    @contextmanager
    def _faults_named(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause = "another gateway is using it" if "locked" in str(error) else error
            raise InputError(f"cannot use the outbox {self._path}: {cause}") from None

    def add(self, letters: Iterable[Letter], notes: Mapping[str, str]) -> None:
        """Store messages, all or none, before any is sent."""
        with self._faults_named(), self._db:
            self._db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", letters)
            self._db.executemany("REPLACE INTO notes VALUES (?, ?)", notes.items())

    def settle(self, receipted: Iterable[tuple[str, str]], cursors: Mapping[str, int]) -> None:
        with self._faults_named(), self._db:
            self._db.executemany("DELETE FROM messages WHERE party = ? AND id = ?", receipted)
            self._db.executemany("REPLACE INTO cursors VALUES (?, ?)", cursors.items())

    def turn_to(self, market: str, journal: str) -> None:
        """Event numbers and notes hold for one journal. Unsent bids hold for one market."""
        if self.note("market") not in (None, market) and self.letters():
            raise InputError(f"the outbox {self._path} holds messages for market {self.note('market')!r}")
        if self.note("journal") != journal:
            with self._faults_named(), self._db:
                self._db.execute("DELETE FROM cursors")
                self._db.execute("DELETE FROM notes")
                self.add([], {"market": market, "journal": journal})

    def letters(self) -> list[Letter]:
        rows = self._db.execute("SELECT party, id, payload FROM messages ORDER BY position")
        return [Letter(*row) for row in rows]

    def cursors(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT party, n FROM cursors"))

    def note(self, name: str) -> str | None:
        row = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return None if row is None else str(row[0])

    def close(self) -> None:
        self._db.close()
