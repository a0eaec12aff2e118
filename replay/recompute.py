"""Apply a journal's records to a new market, comparing all that it gives with what was stored."""

from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import starmap, zip_longest
from operator import eq
from typing import Any

import msgspec
from msgspec import json

from gridclear.engine.journal.blocks import expanded_json
from gridclear.engine.journal.journal import Journal
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import (
    BillBody,
    CycleBody,
    RemedyBody,
    StoredRecord,
    Verdict,
    cycle_body,
    digest_of,
    head_notices,
    record_of,
    verdict_of,
)
from gridclear.engine.journal.storage import JournalStorage
from gridclear.engine.market.clearing import failure
from gridclear.engine.market.delivery.emergency import Remedy
from gridclear.engine.market.delivery.remedy import failed_remedy, plan_remedy
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.market.records import Effect, GateDue, Received, Record
from gridclear.engine.market.state import Market
from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import ClearingError, NewerReleaseError
from gridclear.engine.model.heads import ChainHead
from gridclear.engine.model.messages import Head, Notice, decode, numbered
from gridclear.engine.model.setup import decode_terms
from gridclear.engine.model.times import from_us, iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.differences import Difference, first_difference
from gridclear.replay.scratch import Scratch

# The tables that steer a restart, with their columns and order.
_INDEXES = (
    ("message_ids", "*", "1, 2"),
    ("pending", "*", "1, 2"),
    ("standing", "*", "1, 2"),
    ("progress", "cycle_seq", "1"),
    ("closed", "*", "1"),
    ("kept", "*", "1, 2, 3"),
)


class Recomputation:
    def __init__(self, journal: JournalReader, scratch: Scratch, clear: Callable[[Gate], Clearing]) -> None:
        self._journal = journal
        self._scratch = scratch
        self._clear = clear
        self._rebuilt = Journal(scratch)  # its indexes alone
        self._events = (event[1:] for event in journal.events())
        self._numbers: Counter[str] = Counter()
        self.signed_by: str | None = None  # of the latest head

    def apply(self, stored: StoredRecord) -> None:
        try:
            if stored.seq == 1:
                self.market = Market(decode_terms(stored.body), JournalStorage(self._scratch))
            self._rebuilt.index(stored.seq, self._checked_effect(stored))
        except (Difference, msgspec.DecodeError, UnicodeError, OverflowError) as fault:
            raise Difference(f"record {stored.seq} ({stored.kind}): {fault}") from None

    def _checked_effect(self, stored: StoredRecord) -> Effect:
        if stored.kind == "cycle":
            return self._cycle(stored)
        if stored.kind in ("remedy", "bill"):
            return self._delivery(stored)
        record = record_of(stored, self.market)
        self._check_allowed(record, from_us(stored.time_us))
        effect = self.market.apply(record)
        if isinstance(record, Received):
            self._check_receipt(stored, Verdict(record.request.id, effect.accepted, effect.rejected))
        self._check_events(stored.seq, effect.notices)
        return effect

    def _check_allowed(self, record: Record, time: datetime) -> None:
        """The recorder writes none of these."""
        standing = self.market.standing
        match record:
            case Book() | GateDue() if record.period.tzinfo is None or record.period in standing.closed:
                raise Difference(f"period {record.period.isoformat()} was not open")
            case GateDue() if standing.by_clock and time < standing.schedule.gate(record.period):
                raise Difference(f"the gate of {iso(record.period)} closed before its time")
            case Received() if not standing.admits(record.sender):
                raise Difference(f"{record.sender!r} was not in the market")

    def _check_receipt(self, stored: StoredRecord, verdict: Verdict) -> None:
        if verdict.id is not None:
            if self._journal.message_seq(stored.sender, verdict.id) != stored.seq:
                raise Difference(f"message id {verdict.id!r} is repeated, or missing from table message_ids")
            self._scratch.insert("message_ids", (stored.sender, verdict.id, stored.seq))
        if (recorded := _substance(verdict_of(stored))) != _substance(verdict):
            raise Difference(first_difference(recorded, _substance(verdict), "receipt"))

    def _cycle(self, stored: StoredRecord) -> Effect:
        recorded = json.decode(stored.body, type=CycleBody)
        if recorded.period not in self.market.periods.waiting:
            raise Difference(f"period {recorded.period.isoformat()} was not waiting to be cleared")
        gate = self.market.gate(recorded.period)
        # A failure, such as a lack of memory, need not recur. It published no figure to check.
        clearing = self._clear(gate) if recorded.error is None else failure(gate, recorded.error)
        if clearing.error != recorded.error:
            raise _failed(f"period {iso(gate.period)}", clearing.error)
        recomputed = cycle_body(clearing)
        _compare_results(recorded, recomputed)
        effect = self.market.apply(clearing if recorded.kept else clearing._replace(obligations=()))
        self._check_events(stored.seq, effect.notices)
        self._check_events(stored.seq, head_notices(gate, self._head(stored)))
        if recorded.events != recomputed.events:
            raise Difference("the digest of its events differs")
        if json.encode(recorded.handover) != json.encode(recomputed.handover):
            raise Difference("what it leaves to the next period differs")
        for result, line in zip(clearing.results, recomputed.results, strict=True):
            self._scratch.add_result(result.period, bytes(line))
        self._rebuilt.mark_cycle(stored.seq)
        return effect

    def _head(self, stored: StoredRecord) -> ChainHead:
        """A signature cannot be made again, so it is taken from the stored event, and verified."""
        head = ChainHead(stored.seq, stored.hash.hex())
        n = self._numbers[OPERATOR] + 1
        payload = next(self._journal.payloads(OPERATOR, "head", n, n), None)
        if isinstance(payload, bytes) and isinstance(event := decode(payload), Head) and event.signature:
            head = head._replace(signed_by=event.signed_by or "", signature=event.signature)
            if not head.is_genuine():
                raise Difference("the signature of its head does not match")
        self.signed_by = head.signed_by or None
        return head

    def _delivery(self, stored: StoredRecord) -> Effect:
        recorded: RemedyBody | BillBody
        if stored.kind == "remedy":
            recorded = json.decode(stored.body, type=RemedyBody)
            effect = self.market.apply(self._remedy(recorded))
            what = f"the instructions for {iso(recorded.period)}"
        else:
            recorded = json.decode(stored.body, type=BillBody)
            window = self.market.delivery.due_window(from_us(stored.time_us))
            if window is None or window.end != recorded.end:
                raise Difference(f"the window that ends at {recorded.end.isoformat()} was not due")
            effect = self.market.apply(window)
            what = f"the bills of the window that ends at {iso(window.end)}"
        if digest_of(effect.notices) != recorded.events:
            raise Difference(f"{what} differ")
        self._check_events(stored.seq, effect.notices)
        return effect

    def _remedy(self, recorded: RemedyBody) -> Remedy:
        outages = self.market.delivery.outages
        if recorded.period not in outages.unplanned():
            raise Difference(f"period {recorded.period.isoformat()} was not waiting for instructions")
        emergency = outages.emergency(recorded.period)
        error = recorded.error
        remedy = plan_remedy(emergency) if error is None else failed_remedy(emergency, error)
        if remedy.error != error:
            raise _failed(f"the plan for {iso(remedy.period)}", remedy.error)
        return remedy

    def _check_events(self, seq: int, notices: Iterable[Notice]) -> None:
        for party, message_type, payload in notices:
            self._numbers[party] += 1
            n = self._numbers[party]
            expected = (seq, party, n, message_type, numbered(payload, n, seq))
            if (stored := next(self._events, None)) != expected:
                name = f"event {n} ({message_type}) of {party.lstrip('/')}"
                raise Difference(f"{name}: {_describe(stored, expected)}")

    def check_indexes(self) -> None:
        """The other tables steer a restart, so they must follow from the records too."""
        if extra := next(self._events, None):
            raise Difference(f"table events holds one of record {extra[0]} that the journal does not give")
        for table in _INDEXES:
            agree = self._same_kept if table[0] == "kept" else eq
            if not all(starmap(agree, zip_longest(self._journal.rows(*table), self._rebuilt.rows(*table)))):
                raise Difference(f"table {table[0]} does not follow from the records")

    def _same_kept(self, stored: tuple[Any, ...] | None, own: tuple[Any, ...] | None) -> bool:
        """By value, not by bytes: a later release may spell a set-up with more fields."""
        if stored is None or own is None or stored[:3] != own[:3]:
            return False
        decode = self.market.standing.tables[own[0]].decode
        try:
            return bool(decode(expanded_json(stored[3])) == decode(expanded_json(own[3])))
        except (msgspec.DecodeError, TypeError, NewerReleaseError):
            return False


def _failed(what: str, error: str | None) -> Exception:
    """A solver's refusal is a difference. A crash, such as a lack of memory, says nothing of the journal."""
    if str(error).startswith(ClearingError.__name__):
        return Difference(f"{what} fails on replay: {error}")
    return ClearingError(f"no verdict: {what} crashed on replay ({error})")


def _substance(verdict: Verdict) -> dict[str, object]:
    """A receipt less its wording, which later releases may improve."""
    rejected = [[rejection.index, rejection.field] for rejection in verdict.rejected]
    return {"id": verdict.id, "accepted": verdict.accepted, "rejected": rejected}


def _compare_results(recorded: CycleBody, recomputed: CycleBody) -> None:
    if len(recorded.results) != len(recomputed.results):
        raise Difference(f"it holds {len(recorded.results)} results, not {len(recomputed.results)}")
    for old, new in zip(recorded.results, recomputed.results, strict=True):
        if bytes(old) != bytes(new):
            found = first_difference(json.decode(old), json.decode(new))
            raise Difference(f"period {iso(recorded.period)}: {found or 'the result is spelled differently'}")


def _describe(stored: tuple[object, ...] | None, expected: tuple[int, str, int, str, bytes]) -> str:
    if stored is None or stored[:4] != expected[:4] or not isinstance(stored[4], bytes):
        return "it is missing or out of place"
    try:
        found = first_difference(msgspec.msgpack.decode(stored[4]), msgspec.msgpack.decode(expected[4]))
    except (ValueError, msgspec.DecodeError, RecursionError):
        found = None
    return found or "its bytes differ"
