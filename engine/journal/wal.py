"""Keeps the journal's write-ahead log short.

SQLite cannot empty the log while any reader is in a transaction, and a replay can take hours. So a reader
trades its transaction for temporary tables and views of the same names, which show the same moment.
"""

import sqlite3

from gridclear.engine.journal.store import Store
from gridclear.engine.model.errors import JournalError

LOG_BYTES = 2**23  # twice the size at which SQLite checkpoints, so that an ordinary log is never cut

_ONLY_APPENDED = ("records", "events", "blocks")
_TABLES = "SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
_SIGNS_OF_DAMAGE = ("ERROR", "CORRUPT", "NOTADB", "CONSTRAINT", "MISMATCH", "TOOBIG")


def keep_log_short(store: Store) -> None:
    """For a store that has just been opened. Only one that is open for reading is then in a transaction."""
    if not store.db.in_transaction:
        store.value(f"PRAGMA journal_size_limit = {LOG_BYTES}")
        return
    try:
        _shadow_tables(store)
        store.write("COMMIT")
    except sqlite3.DatabaseError as error:
        raise_unless_damage(error)
        store.db.rollback()
        store.write("BEGIN")  # whoever comes to the damage names it


def _shadow_tables(store: Store) -> None:
    for name, definition in store.read(_TABLES).fetchall():
        table = '"' + name.replace('"', '""') + '"'
        if name in _ONLY_APPENDED:
            last = int(store.value(f"SELECT coalesce(max(rowid), 0) FROM {table}"))
            # The plus keeps SQLite from preferring this bound to an index.
            store.write(f"CREATE TEMP VIEW {table} AS SELECT * FROM main.{table} WHERE +rowid <= {last}")
        else:
            store.write(definition.replace("CREATE", "CREATE TEMP", 1))
            store.write(f"INSERT INTO temp.{table} SELECT * FROM main.{table}")


def raise_unless_damage(error: Exception) -> None:
    """A full disk, a lock or a missing permission says nothing of what the journal holds."""
    code = getattr(error, "sqlite_errorname", None)
    if code and code.split("_")[1] not in _SIGNS_OF_DAMAGE:
        advice = "Check its permissions, its disk, and the room in TMPDIR."
        raise JournalError(f"cannot read the journal: {error} ({code}). {advice}") from None
