"""The journal's SQLite file: opening, locking, committing and copying it."""

import fcntl
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from gridclear.engine.journal.blocks import BLOCKS_TABLE, BlockReader, DamagedData, place_of
from gridclear.engine.journal.records import FORMAT
from gridclear.engine.model.errors import InputError, JournalError, NewerReleaseError
from gridclear.engine.model.times import to_us

FILE_NAME = "journal.sqlite"
APPLICATION_ID = 0x47524443  # "GRDC"
ROWS_PER_STATEMENT = 256

KEPT_TABLE = """CREATE TABLE IF NOT EXISTS kept (drawer TEXT NOT NULL, time_us INTEGER NOT NULL,
    n INTEGER NOT NULL, value BLOB NOT NULL, UNIQUE (drawer, time_us, n))"""

RUNS_TABLE = "CREATE TABLE IF NOT EXISTS runs (after_seq INTEGER PRIMARY KEY, id TEXT NOT NULL)"

RECEIPTS_INDEX = "CREATE INDEX IF NOT EXISTS messages_in_order ON message_ids (sender, seq)"

# `records` is the journal. The other tables follow from it, and an audit checks that they do.
SCHEMA = f"""
BEGIN;
CREATE TABLE records (seq INTEGER PRIMARY KEY, time_us INTEGER NOT NULL, kind TEXT NOT NULL,
    sender TEXT NOT NULL, body BLOB NOT NULL, verdict BLOB NOT NULL, hash BLOB NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, party TEXT NOT NULL, n INTEGER NOT NULL,
    type TEXT NOT NULL, payload BLOB NOT NULL, UNIQUE (party, n));
CREATE TABLE message_ids (sender TEXT, id TEXT, seq INTEGER NOT NULL, PRIMARY KEY (sender, id)) WITHOUT ROWID;
CREATE TABLE closed (period_us INTEGER PRIMARY KEY);
CREATE TABLE pending (period_us INTEGER, seq INTEGER, PRIMARY KEY (period_us, seq)) WITHOUT ROWID;
CREATE TABLE standing (kind TEXT, seq INTEGER, PRIMARY KEY (kind, seq)) WITHOUT ROWID;
CREATE TABLE progress (head_seq INTEGER NOT NULL, cycle_seq INTEGER NOT NULL, sent_event INTEGER NOT NULL);
{KEPT_TABLE};
{RUNS_TABLE};
{BLOCKS_TABLE};
INSERT INTO progress VALUES (0, 0, 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def batches(rows: Sequence[tuple[object, ...]]) -> Iterator[tuple[str, Iterator[object]]]:
    """What follows `VALUES`, and its values. Rows go in powers of two, so few statements are compiled."""
    start = 0
    while left := len(rows) - start:
        count = min(1 << left.bit_length() - 1, ROWS_PER_STATEMENT)
        marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
        yield marks, chain.from_iterable(rows[start : start + count])
        start += count


class Store:
    """An open journal file. One thread uses it at a time."""

    def __init__(self, db: sqlite3.Connection, name: str, lock: int | None = None) -> None:
        self.db, self.name, self._lock = db, name, lock
        self._failure: str | None = None
        self._queued: dict[str, list[tuple[object, ...]]] = {}
        self.blocks = BlockReader(db)
        self._damage: list[DamagedData] = []  # found inside a query, where SQLite would hide its cause
        db.create_function("period_us", 1, partial(_period_us, self.blocks, self._damage), deterministic=True)

    def read(self, sql: str, *values: object) -> sqlite3.Cursor:
        if self._queued:
            self._write_queued()
        try:
            return self.db.execute(sql, values)
        except sqlite3.OperationalError:
            if self._damage:
                raise self._damage.pop() from None
            raise

    def value(self, sql: str, *values: object) -> Any:
        row = self.read(sql, *values).fetchone()
        return None if row is None else row[0]

    def write(self, sql: str, *values: object) -> None:
        self.read(sql, *values)

    def insert(self, table: str, *rows: tuple[object, ...]) -> None:
        """They wait for the next other statement, and then go many to one.

        Each statement gives up the interpreter, and a busy one is slow to come back.
        """
        queued = self._queued.setdefault(table, [])
        queued += rows
        if len(queued) >= ROWS_PER_STATEMENT:
            self._write_queued()

    def _write_queued(self) -> None:
        queued, self._queued = self._queued, {}
        for table, rows in queued.items():
            for marks, values in batches(rows):
                self.write(f"INSERT INTO {table} VALUES {marks}", *values)

    def upgrade(self) -> None:
        """Within a transaction. Every row of format 1 is a row of format 2, so none is rewritten."""
        if self.value("PRAGMA user_version") < FORMAT:
            self.write(BLOCKS_TABLE)
            self.write(f"PRAGMA user_version = {FORMAT}")

    @contextmanager
    def sound(self) -> Iterator[None]:
        """One failure is final: memory may then be ahead of the disk, and a second fsync proves nothing."""
        if self._failure:
            raise JournalError(self._failure)
        try:
            yield
        except BaseException as error:
            code = f" ({error.sqlite_errorname})" if hasattr(error, "sqlite_errorname") else ""
            self._failure = self._failure or (
                f"the journal {self.name} failed: {error}{code}. The market has stopped giving receipts."
            )
            self._queued.clear()
            with suppress(sqlite3.Error):
                self.db.rollback()
            if isinstance(error, sqlite3.Error | OSError):
                raise JournalError(self._failure) from error
            raise

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on disk when it ends."""
        with self.sound():
            self.write("BEGIN IMMEDIATE")
            yield
            self.write("COMMIT")

    def close(self) -> None:
        self.db.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def open_for_writing(state: Path) -> Store:
    """Open or create the journal in a state folder, which no other engine may be using."""
    path = state / FILE_NAME
    with ExitStack() as undo:
        lock = _lock(state)
        undo.callback(os.close, lock)
        try:
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))  # sealed bids are for the owner's eyes
            db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            undo.callback(db.close)
            if is_new := not db.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]:
                db.execute("PRAGMA journal_mode = WAL")
            db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;" + (SCHEMA if is_new else ""))
            _check_format(db, path)
            for table in (
                KEPT_TABLE,
                RUNS_TABLE,
                RECEIPTS_INDEX,
            ):  # a journal of this format need not have them yet
                db.execute(table)
            # A killed engine may have left a commit written and not synced: sync it before vouching for it.
            db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            _sync(state)
        except (sqlite3.Error, OSError) as error:
            raise JournalError(f"cannot open the journal {path}: {error}") from None
        undo.pop_all()
    return Store(db, str(path), lock)


def open_for_reading(state: Path) -> Store:
    """A snapshot of the journal, which a running engine may go on writing."""
    path = state if state.is_file() else state / FILE_NAME
    if not path.is_file():
        raise InputError(f"{state} holds no journal ({FILE_NAME})")
    # Reading a WAL database needs a writable folder, unless SQLite is told that it cannot change.
    frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = path.resolve().as_uri() + ("?immutable=1" if frozen else "?mode=ro")
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        db.execute("BEGIN")
        _check_format(db, path)
    except BaseException:
        db.close()
        raise
    return Store(db, str(path))


def back_up(state: Path, out: Path, convert: Callable[[Store], None] | None = None) -> None:
    """Copy a journal, as of one moment, to a new state folder."""
    target = out / FILE_NAME
    unfinished = out / f"{FILE_NAME}.partial"
    if target.exists():
        raise InputError(f"{target} exists already: back up to a new folder")
    try:
        with closing(open_for_reading(state)) as source:
            out.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.close(os.open(unfinished, os.O_CREAT | os.O_TRUNC | os.O_WRONLY, 0o600))
            with closing(sqlite3.connect(unfinished, isolation_level=None)) as copy:
                source.db.backup(copy)
                if convert:
                    convert(Store(copy, str(unfinished)))
        _sync(unfinished)
        unfinished.rename(target)
        _sync(out)
    except (sqlite3.Error, OSError) as error:
        with suppress(OSError):
            unfinished.unlink()
        raise JournalError(f"cannot back up {state} to {out}: {error}") from None


def _lock(state: Path) -> int:
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(state / "lock", os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise InputError(f"cannot use {state} as a state folder: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(lock)
        raise InputError(f"another engine is already running on {state}: its journal is locked") from None
    return lock


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is not a gridclear journal")
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise NewerReleaseError("format", version, FORMAT)
    if version < 1:
        raise InputError(f"{path} has journal format {version}, and this release reads formats 1 to {FORMAT}")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class _Dated(Struct):
    period: datetime


def _period_us(blocks: BlockReader, damage: list[DamagedData], stored: bytes | str) -> int:
    try:
        event = blocks.read(place_of(stored, "an event"), "an event") if isinstance(stored, str) else stored
    except DamagedData as error:
        damage.append(error)
        raise
    return to_us(msgspec.msgpack.decode(event, type=_Dated).period)
