"""The market joined to its journal. Nothing that it returns may be sent before the commit."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import json

from gridclear.engine.journal.clock_guard import ClockGuard, last_guarded_time
from gridclear.engine.journal.journal import Journal
from gridclear.engine.journal.pages import last_event_of, page
from gridclear.engine.journal.queries import answer_query
from gridclear.engine.journal.records import (
    BillBody,
    PackedCycle,
    StoredRecord,
    Verdict,
    digest_of,
    head_notices,
    pack_cycle,
    remedy_body,
    verdict_of,
)
from gridclear.engine.journal.recovery import recover
from gridclear.engine.journal.storage import JournalStorage
from gridclear.engine.journal.store import Store
from gridclear.engine.market.delivery.emergency import Emergency, Remedy
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.market.records import GateDue, Received, Record
from gridclear.engine.market.state import Market
from gridclear.engine.model.asides import ClockConfirmation, PageRequest, Query, read_aside
from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.garbage import no_garbage_collection
from gridclear.engine.model.heads import ChainHead
from gridclear.engine.model.items import Fetch
from gridclear.engine.model.messages import Fetched, Receipt, encode, refusal
from gridclear.engine.model.requests import size_fault
from gridclear.engine.model.setup import Terms, decode_terms
from gridclear.engine.model.times import to_us
from gridclear.engine.model.topics import OPERATOR

# After a stall or a jump of the clock, only this many of the empty periods passed get a cycle.
EMPTY_GATES_KEPT = 3


class Answer(NamedTuple):
    payloads: list[bytes]  # for the sender
    receipt: Receipt | None = None  # if the message made a new record
    read_bytes: int = 0  # about how much a query had to read, which counts against its sender

    @property
    def cost_bytes(self) -> int:
        return max(sum(map(len, self.payloads)), self.read_bytes)


class Recorder:
    def __init__(
        self,
        store: Store,
        terms: Terms,
        now: datetime,
        key: Ed25519PrivateKey | None = None,
        guard: ClockGuard | None = None,
    ) -> None:
        """Pick up where the journal ends, or begin it. Changed terms become a record."""
        with store.sound():
            self.journal = journal = Journal(store)
        self.key = key  # it signs the heads
        self.guard = guard or ClockGuard()
        self.terms = decode_terms(json.encode(terms))  # run on exactly what a replay will read
        self._terms_wait = False  # for a time that can be believed
        self._coming: datetime | None = None  # the next period to close, as of the last tick
        with self.commit():
            store.upgrade()  # here, so that a start that is refused leaves the format as it was
            self.runs = journal.begin_run(secrets.token_hex(8))
            resumes = bool(journal.head_seq)
            self.guard.believed = last_guarded_time(journal) if resumes else now
            self._last_tick = now if self.guard.believes(now, self.terms) else None  # None: it is held
            self._swept = journal.last_tick_time() if resumes else now  # no gate up to this is still due
            self.market = recover(journal) if resumes else Market(self.terms)
            self.market.keep_in(JournalStorage(store))
            if resumes:
                self.configure(self.terms, now)
            else:
                self._apply(self.terms, now, "setup")
        self.identity = journal.record(1).hash.hex()

    @contextmanager
    def commit(self) -> Iterator[None]:
        """Group any number of inputs under one fsync."""
        with self.journal.store.transaction():
            yield
            self.journal.seal()

    def configure(self, terms: Terms, now: datetime) -> None:
        old, new = self.market.standing.rules.name, terms.setup.rules.name
        if old != new:
            raise InputError(f"{self.journal.store.name} belongs to market {old!r}, not {new!r}")
        self.terms, self._terms_wait = terms, terms != self.market.standing.terms
        if self._terms_wait:
            self.tick(now)

    def receive(self, sender: str, payload: bytes, now: datetime) -> Answer:
        self.tick(now)
        request = self.market.read(sender, payload)
        if request.id is not None and (seq := self.journal.message_seq(sender, request.id)):
            earlier = self.journal.record(seq)
            if earlier.body == payload:
                return Answer([encode(_receipt(earlier.seq, verdict_of(earlier)))])
            return Answer(
                [refusal(request.id, "id", f"id {request.id!r} was already used for other content")]
            )
        if not self.market.standing.admits(sender):
            reason = f"participant {sender[:60]!r} is not in this market"
            return Answer([refusal(request.id, "participant", reason)])
        if fault := size_fault(payload, self.market.standing.rules.limits):
            return Answer([refusal(request.id, fault.field, str(fault))])
        if request.id is not None and request.items and isinstance(request.items[0], Fetch):
            return self._fetch(sender, request.id, request.items[0].after)
        match aside := read_aside(request, payload):
            case PageRequest():
                return self._fetch(
                    sender, aside.id, self._valid_after(sender, aside), aside.size, aside.offset
                )
            case ClockConfirmation() if sender == OPERATOR:
                return Answer([self._confirm_clock(aside, now)])
            case Query():
                answer, read_bytes = answer_query(self.market, self.journal, sender, aside)
                return Answer([answer], read_bytes=read_bytes)
            case FieldError():
                return Answer([refusal(request.id, aside.field, str(aside))])
        if self.guard.doubt:  # whether it is in time cannot be told
            return Answer([refusal(request.id, "clock", self.guard.doubt, retry=True)])
        effect = self.market.apply(Received(sender, request, now, self.journal.head_seq + 1))
        verdict = Verdict(request.id, effect.accepted, effect.rejected)
        record = self.journal.append(to_us(now), "message", payload, effect, sender, json.encode(verdict))
        if request.id is not None:
            self.journal.add_message_id(sender, request.id, record.seq)
        receipt = _receipt(record.seq, verdict)
        return Answer([encode(receipt)], receipt)

    def tick(self, now: datetime) -> None:
        """Close, in order, every gate that the clock has reached, bill what is due, and adopt new terms."""
        if not self.guard.believes(now, self.terms):
            self._last_tick = None
            return
        self._last_tick = self._last_tick or now
        if self.terms.gates == "clock" and self.market.standing.by_clock:
            self._close_due_gates(now)  # first, so that they close under the terms of their time
            self._bill_due_windows(now)
        self._swept = now
        if self._terms_wait:
            self._apply(self.terms, now, "setup")
            self._terms_wait, self._coming = False, None

    def _bill_due_windows(self, now: datetime) -> None:
        while window := self.market.delivery.due_window(now):
            effect = self.market.apply(window)
            body = BillBody(window.end, digest_of(effect.notices))
            self.journal.append(to_us(now), "bill", json.encode(body), effect)

    def _close_due_gates(self, now: datetime) -> None:
        schedule = self.market.standing.schedule
        coming = schedule.next_period(now)
        if coming == self._coming:
            return
        due: dict[datetime, datetime] = {}  # each horizon is known by its first period that has bids
        for period in sorted(
            {*self.market.periods.open, *self.market.rollover.periods_between(self._swept, now)}
        ):
            if schedule.gate(period) <= now:
                due.setdefault(schedule.horizon(period)[0], period)
        recent = coming
        for _ in range(EMPTY_GATES_KEPT):
            recent = schedule.previous(recent)
            if schedule.gate(recent) > (self._last_tick or now) and recent not in self.market.standing.closed:
                due.setdefault(recent, recent)
        self._last_tick, self._coming = now, coming
        for period in sorted(due.values()):
            self.close(period, now)

    def load(self, book: Book, now: datetime) -> None:
        self._apply(book, now, "book")

    def close(self, period: datetime, now: datetime) -> None:
        self._apply(GateDue(period), now, "gate")

    def next_gate(self) -> Gate | None:
        return next(map(self.market.gate, self.market.periods.waiting), None)

    def conclude(self, clearing: Clearing, now: datetime, packed: PackedCycle | None = None) -> StoredRecord:
        """Record a cycle with all its events. `packed` saves the writer from encoding them."""
        gate = self.market.periods.waiting[clearing.period]
        packed = packed or pack_cycle(clearing)
        with no_garbage_collection():  # receipts wait for this commit
            effect = self.market.apply(clearing._replace(obligations=packed.obligations))
            record = self.journal.append_cycle(self._believed_us(now), packed, effect)
        head = ChainHead(record.seq, record.hash.hex()).signed(self.key)
        self.journal.add_events(record.seq, head_notices(gate, head))
        self.journal.mark_cycle(record.seq)
        return record

    def next_emergency(self) -> Emergency | None:
        outages = self.market.delivery.outages
        return next(map(outages.emergency, outages.unplanned()), None)

    def instruct(self, remedy: Remedy, now: datetime) -> StoredRecord:
        """Record a remedial plan with its instructions."""
        return self._apply(remedy, now, "remedy", remedy_body(remedy))

    def _apply(self, record: Record, now: datetime, kind: str, body: object = None) -> StoredRecord:
        """A record is its own body, unless it is too large to keep whole."""
        effect = self.market.apply(record)
        return self.journal.append(self._believed_us(now), kind, json.encode(body or record), effect)

    def _believed_us(self, now: datetime) -> int:
        """A cycle can end while the market is held, and the next start must still doubt."""
        return to_us(now if self.guard.believes(now, self.terms) else self.guard.believed)

    def _fetch(
        self, sender: str, message_id: str, after_n: int | None, size: int | None = None, offset: int = 0
    ) -> Answer:
        end = Fetched(message_id, self.journal.latest_event(sender), self.journal.head_seq, after_n)
        return Answer([*page(self.journal.store, sender, after_n, size, offset), encode(end)])

    def _confirm_clock(self, confirmation: ClockConfirmation, now: datetime) -> bytes:
        try:
            self.guard.confirm(confirmation.time, now)
        except FieldError as fault:
            return refusal(confirmation.id, fault.field, str(fault))
        self.tick(now)
        return encode(Receipt(confirmation.id, None, 1, []))

    def _valid_after(self, sender: str, asked: PageRequest) -> int | None:
        if asked.after is None or asked.valid_seq is None:
            return asked.after
        latest_n = min(asked.after, self.journal.latest_event(sender))
        return last_event_of(self.journal.store, sender, latest_n, asked.valid_seq)


def _receipt(seq: int, verdict: Verdict) -> Receipt:
    return Receipt(verdict.id, seq, verdict.accepted, verdict.rejected)
