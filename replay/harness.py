"""Recompute a journal from itself alone, and name the first thing that differs."""

import re
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from engine.journal.records import GENESIS, Record, link
from engine.journal.store import Store, open_for_reading
from engine.market.clearing import clear_gate
from engine.model.errors import InputError
from replay.ahead import Ahead
from replay.differences import Difference
from replay.parallel import Workers
from replay.recompute import Recomputation
from replay.scratch import Scratch

ONE_CORE = Workers(1)


@dataclass
class Audit:
    """What a replay found. It stops at the first difference."""

    difference: str | None = None
    records: int = 0
    head: str | None = None  # SEQ:HASH of the last record
    results: list[bytes] = field(default_factory=list)  # as `gridclear clear --json` prints them
    failed: list[str] = field(default_factory=list)  # periods whose last cycle was published as failed
    uncleared: list[str] = field(default_factory=list)  # periods still open, or closed and waiting
    periods: int = 0  # that were cleared

    @property
    def ok(self) -> bool:
        return self.difference is None


def replay_journal(
    state: str | PathLike[str], heads: Iterable[str] = (), progress: Callable[[int, int], None] | None = None
) -> Audit:
    """Audit a state folder's journal, also against `heads` (SEQ:HASH) that were kept elsewhere."""
    return audit_folder(Path(state), heads, progress)


def audit_folder(
    state: Path,
    heads: Iterable[str] = (),
    progress: Callable[[int, int], None] | None = None,
    workers: Workers = ONE_CORE,
    emit: Callable[[Iterable[bytes]], object] | None = None,
) -> Audit:
    """With `emit`, the results go to it in time order, and the audit holds none of them."""
    kept = [parse_head(head) for head in heads]
    try:
        store = open_for_reading(state)
    except sqlite3.DatabaseError as error:
        return Audit(f"the journal file is damaged: {error}")
    with closing(store):
        return audit_store(store, kept, progress, workers, emit)


def audit_store(
    store: Store,
    kept: Sequence[tuple[int, bytes]] = (),
    progress: Callable[[int, int], None] | None = None,
    workers: Workers = ONE_CORE,
    emit: Callable[[Iterable[bytes]], object] | None = None,
) -> Audit:
    audit = Audit()
    with closing(Scratch()) as scratch:
        try:
            _check_chain(store, kept, audit)
            _recompute(store, scratch, workers, audit, progress)
        except Difference as difference:
            audit.difference = str(difference)
        except (sqlite3.DatabaseError, UnicodeError) as error:
            audit.difference = f"the journal file is damaged after record {audit.records}: {error}"
        audit.periods = scratch.value("SELECT count(*) FROM results")
        (emit or audit.results.extend)(scratch.results())
    return audit


def parse_head(head: str) -> tuple[int, bytes]:
    if not (match := re.fullmatch(r"([0-9]{1,18}):([0-9a-fA-F]{64})", head.strip())):
        raise InputError(f"head {head!r} must be SEQ:HASH, a record's number and 64 hexadecimal digits")
    return int(match[1]), bytes.fromhex(match[2])


def _check_chain(store: Store, kept: Sequence[tuple[int, bytes]], audit: Audit) -> None:
    previous = GENESIS
    for row in store.read("SELECT * FROM records ORDER BY seq"):
        seq = audit.records + 1
        if row[0] != seq:
            raise Difference(f"record {seq} is missing")
        if tuple(map(type, row)) != (int, int, str, str, bytes, bytes, bytes):
            raise Difference(f"record {seq} was altered: a column is of the wrong type")
        record = Record(*row)
        if link(previous, record) != record.hash:
            raise Difference(f"record {seq} ({record.kind}) was altered or moved: its hash does not match")
        previous, audit.records, audit.head = record.hash, seq, f"{seq}:{record.hash.hex()}"
    _check_heads(store, kept, audit.records)
    if (written := store.value("SELECT head_seq FROM progress")) != audit.records or not written:
        raise Difference(f"record {audit.records + 1} is missing: the journal should end at record {written}")


def _check_heads(store: Store, kept: Sequence[tuple[int, bytes]], records: int) -> None:
    vouched = 0
    for seq, digest in sorted(kept):
        if seq > records:
            raise Difference(f"record {records + 1} is missing: a kept head is of record {seq}")
        if store.value("SELECT hash FROM records WHERE seq = ?", seq) != digest:
            raise Difference(f"records {vouched + 1} to {seq} were rewritten: the kept head {seq} differs")
        vouched = seq


def _recompute(
    store: Store,
    scratch: Scratch,
    workers: Workers,
    audit: Audit,
    progress: Callable[[int, int], None] | None,
) -> None:
    with ExitStack() as stack:
        clear = (
            clear_gate if workers == ONE_CORE else stack.enter_context(closing(Ahead(store, workers))).clear
        )
        run = Recomputation(store, scratch, clear)
        for record in map(Record._make, store.read("SELECT * FROM records ORDER BY seq")):
            run.apply(record)
            if progress:
                progress(record.seq, audit.records)
        run.check_indexes()
    audit.failed, audit.uncleared = run.failed(), run.uncleared()
