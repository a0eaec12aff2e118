"""The journal's records and their hash chain. This is a stored format: see docs/journal.md."""

import hashlib
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec import UNSET, json

from gridclear.engine.journal.blocks import Packed, compressed_json, pack
from gridclear.engine.market.delivery.emergency import Remedy
from gridclear.engine.market.delivery.obligations import Obligations
from gridclear.engine.market.gate import Clearing, Gate, Handover
from gridclear.engine.market.records import GateDue, Received, Record
from gridclear.engine.market.state import Market
from gridclear.engine.model.bids import Book
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.heads import ChainHead
from gridclear.engine.model.messages import Head, Notice, Rejection, notices_of
from gridclear.engine.model.setup import decode_terms
from gridclear.engine.model.times import from_us, iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC

FORMAT = 2
GENESIS = hashlib.sha256(b"gridclear journal 1").digest()


class StoredRecord(NamedTuple):
    seq: int
    time_us: int
    kind: str  # setup, message, book, gate, cycle, remedy or bill
    sender: str
    body: bytes  # a message's raw bytes, and JSON in the other kinds
    verdict: bytes  # a message's `Verdict`, as JSON
    hash: bytes


class Verdict(Frozen, frozen=True):
    """What a message's receipt said."""

    id: str | None
    accepted: int
    rejected: list[Rejection]


class CycleBody(Frozen, frozen=True, omit_defaults=True):
    period: datetime
    results: list[msgspec.Raw]
    error: str | None
    events: str  # a digest of all that was published
    handover: Handover | None = None
    kept: bool = False  # whether its periods are kept for outages and billing


class RemedyBody(Frozen, frozen=True):
    period: datetime
    error: str | None
    events: str


class BillBody(Frozen, frozen=True):
    """A window that the clock billed. The operator's `bill` is a message."""

    end: datetime
    events: str


def link(previous: bytes, record: StoredRecord) -> bytes:
    """The hash that `record` must bear to follow a record with hash `previous`."""
    seq, time_us, kind, sender, body, verdict, _ = record
    pieces = [previous]
    for part in (str(seq).encode(), str(time_us).encode(), kind.encode(), sender.encode(), body, verdict):
        pieces += len(part).to_bytes(8), part
    return hashlib.sha256(b"".join(pieces)).digest()


def digest_of(notices: Iterable[Notice]) -> str:
    digest = hashlib.sha256()
    for party, _, payload in notices:
        digest.update(f"{party} {len(payload)} ".encode())
        digest.update(payload)
    return digest.hexdigest()


def cycle_body(clearing: Clearing) -> CycleBody:
    results = [msgspec.Raw(json.encode(result)) for result in clearing.results]
    digest = digest_of(clearing.notices)
    kept = bool(clearing.obligations)
    return CycleBody(clearing.period, results, clearing.error, digest, clearing.handover, kept)


class PackedCycle(NamedTuple):
    """The heavy part of recording a cycle, which need not hold up the journal's thread."""

    body: bytes
    packed_body: Packed | None
    packed_notices: Packed | None
    obligations: tuple[Obligations, ...]


def pack_cycle(clearing: Clearing) -> PackedCycle:
    body = json.encode(cycle_body(clearing))
    notices = pack([notice.payload for notice in clearing.notices])
    return PackedCycle(body, pack([body]), notices, tuple(map(_compressed, clearing.obligations)))


def _compressed(cleared: Obligations) -> Obligations:
    return cleared._replace(
        contracts=compressed_json(cleared.contracts),
        book=cleared.book and compressed_json(cleared.book),
        invoice_lines=compressed_json(cleared.invoice_lines),
    )


def remedy_body(remedy: Remedy) -> RemedyBody:
    return RemedyBody(remedy.period, remedy.error, digest_of(remedy.notices))


def head_notices(gate: Gate, head: ChainHead) -> list[Notice]:
    event = Head(head.hash, head.signed_by or UNSET, head.signature or UNSET, period=iso(gate.period))
    return notices_of([(OPERATOR, event), (PUBLIC, event)], gate.setup.rules.revision)


def record_of(stored: StoredRecord, market: Market) -> Record:
    """A stored record as the market takes it. A cycle comes with no results, and only says how it ended."""
    match stored.kind:
        case "setup":
            return decode_terms(stored.body)
        case "message":
            request = market.read(stored.sender, stored.body)
            return Received(stored.sender, request, from_us(stored.time_us), stored.seq)
        case "book":
            return json.decode(stored.body, type=Book)
        case "gate":
            return json.decode(stored.body, type=GateDue)
        case "cycle":
            cycle = json.decode(stored.body, type=CycleBody)
            return Clearing(cycle.period, error=cycle.error, handover=cycle.handover)
    raise msgspec.DecodeError(f"this release knows no record of kind {stored.kind!r:.40}")


def verdict_of(stored: StoredRecord) -> Verdict:
    return json.decode(stored.verdict, type=Verdict)
