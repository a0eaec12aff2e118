"""Recompute a journal from itself alone, and name the first thing that differs."""

import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import msgspec

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import GENESIS, link
from gridclear.engine.journal.store import Store, open_for_reading
from gridclear.engine.journal.wal import raise_unless_damage
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import ChainHead, parse_head, read_public_key
from gridclear.engine.model.setup import decode_terms
from gridclear.engine.model.times import iso
from gridclear.replay.ahead import Ahead
from gridclear.replay.differences import Difference
from gridclear.replay.parallel import Progress, Workers
from gridclear.replay.recompute import Recomputation
from gridclear.replay.scratch import Scratch

ONE_CORE = Workers(1)


@dataclass
class Audit:
    """What `replay_journal` found. It stops at the first difference, so test `ok` before all else.

    >>> import gridclear
    >>> results = gridclear.clear("examples/two-sellers", state="hour")
    >>> audit = gridclear.replay_journal("hour")
    >>> audit.ok, audit.difference, audit.periods
    (True, None, 1)
    """

    difference: str | None = None
    """The first thing that differs, in words. None if nothing does."""
    records: int = 0
    """How many records have a hash that holds."""
    head: str | None = None
    """`SEQ:HASH` of the last of them. Keep it elsewhere, and give it to a later audit."""
    results: list[bytes] = field(default_factory=list)
    """Each period's result, as `gridclear clear --json` prints it."""
    failed: list[str] = field(default_factory=list)
    """The periods whose last cycle was published as failed."""
    uncleared: list[str] = field(default_factory=list)
    """The periods that are still open, or closed and waiting."""
    periods: int = 0
    """How many periods were cleared."""
    signed_by: str | None = None
    """The key that signed the latest cycle's head, in a market that signs."""

    @property
    def ok(self) -> bool:
        """Whether the hash chain holds, and all that was published was recomputed to the same bytes."""
        return self.difference is None


def replay_journal(
    state: str | PathLike[str],
    heads: Iterable[str] = (),
    progress: Progress | None = None,
    key_file: str | PathLike[str] | None = None,
) -> Audit:
    """Recompute the journal in the folder `state`, as `gridclear replay` does.

    A journal that differs raises nothing: the `Audit` says what differs. A folder with no journal raises
    `InputError`.

    Whoever holds a journal can rewrite all of it, hashes too. To catch that, give `heads` that were kept
    elsewhere, each as `SEQ:HASH`, or the market's public key as `key_file`. `progress` is called with the
    number of records done, and their total.

    >>> import gridclear
    >>> results = gridclear.clear("examples/pool", state="day")
    >>> head = gridclear.replay_journal("day").head
    >>> results = gridclear.Market("examples/pool", price_cap=2000).clear(state="rewritten")
    >>> gridclear.replay_journal("rewritten").ok
    True
    >>> gridclear.replay_journal("rewritten", heads=[head]).ok
    False
    """
    return audit_folder(Path(state), heads, progress, key_file=None if key_file is None else Path(key_file))


def audit_folder(
    state: Path,
    heads: Iterable[str] = (),
    progress: Progress | None = None,
    workers: Workers = ONE_CORE,
    emit: Callable[[Iterable[bytes]], object] | None = None,
    key_file: Path | None = None,
) -> Audit:
    """With `emit`, the results go to it in time order, and the audit holds none of them."""
    kept = [parse_head(head) for head in heads]
    key = read_public_key(key_file) if key_file else None
    if key and (foreign := [head for head in kept if head.signed_by not in ("", key)]):
        raise InputError(f"the head of record {foreign[0].seq} is signed by another key than {key_file}")
    try:
        store = open_for_reading(state)
    except sqlite3.DatabaseError as error:
        raise_unless_damage(error)
        return Audit(f"the journal file is damaged: {error}")
    with closing(store):
        audit = audit_store(store, kept, progress, workers, emit)
    if key and audit.ok and not (audit.periods or audit.failed):
        raise InputError("the journal replays exactly, but it holds no cycle, so no key has signed it yet")
    if key and audit.ok and audit.signed_by != key:
        audit.difference = (
            f"its latest cycle is not signed by {key_file}, but by {audit.signed_by or 'no key'}"
        )
    return audit


def audit_store(
    store: Store,
    kept: Sequence[ChainHead] = (),
    progress: Progress | None = None,
    workers: Workers = ONE_CORE,
    emit: Callable[[Iterable[bytes]], object] | None = None,
) -> Audit:
    audit = Audit()
    journal = JournalReader(store)
    with closing(Scratch()) as scratch:
        try:
            _check_chain(journal, kept, audit)
            _check_revisions(journal)
            _recompute(journal, scratch, workers, audit, progress)
        except Difference as difference:
            audit.difference = str(difference)
        except (sqlite3.DatabaseError, UnicodeError) as error:
            raise_unless_damage(error)
            audit.difference = f"the journal file is damaged after record {audit.records}: {error}"
        audit.periods = scratch.value("SELECT count(*) FROM results")
        (emit or audit.results.extend)(scratch.results())
    return audit


def _check_chain(journal: JournalReader, kept: Sequence[ChainHead], audit: Audit) -> None:
    previous = GENESIS
    for record in journal.records():
        seq = audit.records + 1
        if record.seq != seq:
            raise Difference(f"record {seq} is missing")
        if tuple(map(type, record)) != (int, int, str, str, bytes, bytes, bytes):
            raise Difference(f"record {seq} was altered: a column is of the wrong type")
        if link(previous, record) != record.hash:
            raise Difference(f"record {seq} ({record.kind}) was altered or moved: its hash does not match")
        previous = record.hash
        audit.records = seq
        audit.head = f"{seq}:{record.hash.hex()}"
    _check_heads(journal, kept, audit.records)
    if (written := journal.sealed_seq()) != audit.records or not written:
        raise Difference(f"record {audit.records + 1} is missing: the journal should end at record {written}")


def _check_heads(journal: JournalReader, kept: Sequence[ChainHead], records: int) -> None:
    vouched = 0
    for seq, digest, signed_by, _ in sorted(kept):
        signed = f", and key {signed_by} signed it" if signed_by else ""
        if seq > records:
            raise Difference(f"record {records + 1} is missing: a kept head is of record {seq}{signed}")
        if journal.hash(seq) != bytes.fromhex(digest):
            raise Difference(
                f"records {vouched + 1} to {seq} were rewritten: the kept head {seq} differs{signed}"
            )
        vouched = seq


def _check_revisions(journal: JournalReader) -> None:
    """Refuse a newer release's journal at once, and not after a year of its older periods."""
    for record in journal.records("setup"):
        with suppress(msgspec.DecodeError):  # the recomputation names it
            decode_terms(record.body)


def _recompute(
    journal: JournalReader, scratch: Scratch, workers: Workers, audit: Audit, progress: Progress | None
) -> None:
    with ExitStack() as stack:
        ahead = None if workers == ONE_CORE else stack.enter_context(closing(Ahead(journal, workers)))
        run = Recomputation(journal, scratch, ahead.clear if ahead else clear_gate)
        for record in journal.records():
            run.apply(record)
            if progress:
                progress(record.seq, audit.records)
        run.check_indexes()
    audit.signed_by = run.signed_by
    periods = run.market.periods
    waiting = [period for gate in periods.waiting.values() for period in gate.periods]
    failed = [period for gate in periods.failed.values() for period in gate.periods]
    audit.failed = list(map(iso, sorted(failed)))
    audit.uncleared = list(map(iso, sorted([*waiting, *periods.open])))
