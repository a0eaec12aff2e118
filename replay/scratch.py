"""What an audit must remember of every period, kept on disk so that its memory does not grow."""

import sqlite3
from collections.abc import Iterator
from datetime import datetime

from gridclear.engine.journal.store import SCHEMA, Store
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.times import to_us


class Scratch(Store):
    """An empty journal in SQLite's own temporary file, which has no name and goes with the process."""

    def __init__(self) -> None:
        super().__init__(sqlite3.connect("", isolation_level=None), "scratch")
        self.db.executescript("PRAGMA journal_mode = OFF;" + SCHEMA)
        self.write("CREATE TABLE results (period_us INTEGER PRIMARY KEY, line BLOB NOT NULL)")

    def write(self, sql: str, *values: object) -> None:
        try:
            super().write(sql, *values)
        except sqlite3.OperationalError as error:  # a full disk is no fault of the journal
            raise JournalError(f"the audit cannot write its temporary file: {error}. Set TMPDIR.") from None

    def add_result(self, period: datetime, line: bytes) -> None:
        self.write("INSERT INTO results VALUES (?, ?)", to_us(period), line)

    def results(self) -> Iterator[bytes]:
        return (line for (line,) in self.read("SELECT line FROM results ORDER BY period_us"))
