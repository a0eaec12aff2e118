"""What a gateway must not forget: messages without a receipt, and how far it has read."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from msgspec import json

from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import EngineRun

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
# An outbox of this format need not have these yet.
LATER_TABLES = """
CREATE TABLE IF NOT EXISTS rewinds (party TEXT PRIMARY KEY, valid_seq INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS heads (head TEXT NOT NULL UNIQUE);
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
        db.executescript(LATER_TABLES)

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
            self._write_notes(notes)

    def settle(
        self,
        receipted: Iterable[tuple[str, str]],
        cursors: Mapping[str, int],
        seen_seq: int,
        new_runs: list[EngineRun] | None,
    ) -> None:
        with self._faults_named(), self._db:
            self._db.executemany("DELETE FROM messages WHERE party = ? AND id = ?", receipted)
            self._db.executemany("REPLACE INTO cursors VALUES (?, ?)", cursors.items())
            self._db.executemany("DELETE FROM rewinds WHERE party = ?", zip(cursors))
            self._write_history(seen_seq, new_runs)

    def rewind(self, valid_seq: int, runs: list[EngineRun]) -> None:
        """After a fork. Only the engine can say how far each cursor must go back, so that is left to ask."""
        sql = """REPLACE INTO rewinds SELECT party, min(?1, coalesce(valid_seq, ?1))
            FROM cursors LEFT JOIN rewinds USING (party)"""
        with self._faults_named(), self._db:
            self._db.execute(sql, (valid_seq,))
            self._write_history(valid_seq, runs)
            self._write_notes({"job": ""})  # the receipts of a half-sent file may be void

    def _write_history(self, seen_seq: int, runs: list[EngineRun] | None) -> None:
        self._write_notes({"seen_seq": str(seen_seq)})
        if runs is not None:
            self._write_notes({"runs": json.encode(runs).decode()})

    def _write_notes(self, notes: Mapping[str, str]) -> None:
        self._db.executemany("REPLACE INTO notes VALUES (?, ?)", notes.items())

    def keep_head(self, head: str) -> None:
        """For good: one that a restore or a rewrite has made void is the evidence of it."""
        with self._faults_named(), self._db:
            self._db.execute("INSERT OR IGNORE INTO heads VALUES (?)", (head,))

    def heads(self) -> list[str]:
        return [head for (head,) in self._db.execute("SELECT head FROM heads ORDER BY rowid")]

    def turn_to(self, market: str, journal: str) -> None:
        """Event numbers and notes hold for one journal. Unsent bids hold for one market."""
        if self.note("market") not in (None, market) and self.letters():
            raise InputError(f"the outbox {self._path} holds messages for market {self.note('market')!r}")
        if self.note("journal") != journal:
            with self._faults_named(), self._db:
                self._db.execute("DELETE FROM cursors")
                self._db.execute("DELETE FROM rewinds")
                self._db.execute("DELETE FROM notes")
                self.add([], {"market": market, "journal": journal})

    def letters(self) -> list[Letter]:
        rows = self._db.execute("SELECT party, id, payload FROM messages ORDER BY position")
        return [Letter(*row) for row in rows]

    def cursors(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT party, n FROM cursors"))

    def rewinds(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT party, valid_seq FROM rewinds JOIN cursors USING (party)"))

    def runs(self) -> list[EngineRun] | None:
        return None if (runs := self.note("runs")) is None else json.decode(runs, type=list[EngineRun])

    def seen_seq(self) -> int:
        return int(self.note("seen_seq") or 0)

    def note(self, name: str) -> str | None:
        row = self._db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return None if row is None else str(row[0])

    def close(self) -> None:
        self._db.close()
