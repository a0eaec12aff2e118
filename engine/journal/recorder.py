"""The market joined to its journal. Nothing that it returns may be sent before the commit."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

from msgspec import json

from engine.journal.journal import Journal
from engine.journal.records import (
    BillBody,
    CycleBody,
    GateBody,
    Record,
    Verdict,
    cycle_body,
    digest_of,
    head_notices,
    remedy_body,
)
from engine.journal.recovery import recover
from engine.journal.shelf import ShelfOnDisk
from engine.journal.store import Store
from engine.market.clearing import Clearing
from engine.market.delivery.remedy import Emergency, Remedy
from engine.market.state import Effect, Gate, Market, Terms
from engine.model.bids import Book
from engine.model.errors import InputError
from engine.model.messages import Fetched, Receipt, encode, refusal
from engine.model.requests import Fetch, size_fault
from engine.model.times import to_us

# After a stall or a jump of the clock, only this many of the empty periods passed get a cycle.
EMPTY_GATES_KEPT = 3


class Answer(NamedTuple):
    payloads: list[bytes]  # for the sender
    receipt: Receipt | None = None  # if the message made a new record


class Recorder:
    def __init__(self, store: Store, terms: Terms, now: datetime) -> None:
        """Pick up where the journal ends, or begin it. Changed terms become a record."""
        with store.sound():
            self.journal = Journal(store)
        self._last_tick = now
        self._coming: datetime | None = None  # the next period to close, as of the last tick
        terms = json.decode(json.encode(terms), type=Terms)  # run on exactly what a replay will read
        with self.commit():
            if self.journal.head_seq:
                self.market = recover(self.journal)
                self.market.use_shelf(ShelfOnDisk(store))
                self.configure(terms, now)
            else:
                self.market = Market(terms, self.journal.closed)
                self.market.use_shelf(ShelfOnDisk(store))
                self._append(now, "setup", terms, Effect(standing="setup"))
        self.identity = self.journal.record(1).hash.hex()

    @contextmanager
    def commit(self) -> Iterator[None]:
        """Group any number of inputs under one fsync."""
        with self.journal.store.transaction():
            yield
            self.journal.seal()

    def configure(self, terms: Terms, now: datetime) -> None:
        old, new = self.market.terms.setup.rules.name, terms.setup.rules.name
        if old != new:
            raise InputError(f"{self.journal.store.name} belongs to market {old!r}, not {new!r}")
        if terms != self.market.terms:
            if terms.gates == "clock":
                self.tick(now)  # gates that were due close under the terms of their time
            self._append(now, "setup", terms, self.market.configure(terms))
            self._coming = None

    def receive(self, sender: str, payload: bytes, now: datetime) -> Answer:
        self.tick(now)
        request = self.market.read(sender, payload)
        if request.id is not None and (earlier := self.journal.find_message(sender, request.id)):
            if earlier.body == payload:
                return Answer([encode(_receipt(earlier.seq, json.decode(earlier.verdict, type=Verdict)))])
            return Answer(
                [refusal(request.id, "id", f"id {request.id!r} was already used for other content")]
            )
        if not self.market.admits(sender):
            reason = f"participant {sender[:60]!r} is not in this market"
            return Answer([refusal(request.id, "participant", reason)])
        if fault := size_fault(payload, self.market.terms.setup.rules.limits):
            return Answer([refusal(request.id, fault.field, str(fault))])
        if request.id is not None and request.items and isinstance(request.items[0], Fetch):
            return Answer(self._fetch(sender, request.id, request.items[0].after))
        effect = self.market.receive(sender, request, now)
        verdict = Verdict(request.id, effect.accepted, effect.rejected)
        record = self.journal.append(to_us(now), "message", payload, sender, json.encode(verdict))
        self.journal.index(record.seq, effect)
        if request.id is not None:
            self.journal.add_message_id(sender, request.id, record.seq)
        receipt = _receipt(record.seq, verdict)
        return Answer([encode(receipt)], receipt)

    def tick(self, now: datetime) -> None:
        """Close, in order, every gate that the clock has reached, and bill the windows that are due."""
        if self.market.terms.gates != "clock":
            return
        self._close_due_gates(now)
        while window := self.market.delivery.due_window(now):
            notices = self.market.delivery.bill(window)
            self._append(now, "bill", BillBody(window.end, digest_of(notices)), Effect(notices=notices))

    def _close_due_gates(self, now: datetime) -> None:
        schedule = self.market.schedule
        coming = schedule.next_period(now)
        if coming == self._coming:
            return
        due: dict[datetime, datetime] = {}  # each horizon is known by its first period that has bids
        for period in self.market.open_periods:
            if schedule.gate(period) <= now:
                due.setdefault(schedule.horizon(period)[0], period)
        recent = coming
        for _ in range(EMPTY_GATES_KEPT):
            recent = schedule.previous(recent)
            if schedule.gate(recent) > self._last_tick and recent not in self.market.closed:
                due.setdefault(recent, recent)
        self._last_tick, self._coming = now, coming
        for period in sorted(due.values()):
            self.close(period, now)

    def load(self, book: Book, now: datetime) -> None:
        self._append(now, "book", book, self.market.load(book))

    def close(self, period: datetime, now: datetime) -> None:
        self._append(now, "gate", GateBody(period), self.market.close(period))

    def next_gate(self) -> Gate | None:
        return next(map(self.market.gate, self.market.waiting), None)

    def conclude(self, clearing: Clearing, now: datetime, body: CycleBody | None = None) -> Record:
        """Record a cycle with all its events. `body` saves the writer from encoding it."""
        failed = clearing.error is not None
        gate = self.market.waiting[clearing.period]
        self.market.delivery.hold(gate.setup, clearing.holdings)
        dependent = self.market.conclude(clearing.period, failed, clearing.handover)
        effect = Effect(notices=list(clearing.notices), periods=dependent)
        record = self._append(now, "cycle", body or cycle_body(clearing), effect)
        self.journal.add_events(record.seq, head_notices(clearing.period, record))
        self.journal.mark_cycle(record.seq)
        if not failed:
            for period in gate.periods:
                self.journal.release(period)
        return record

    def next_emergency(self) -> Emergency | None:
        outages = self.market.delivery.outages
        return next(map(outages.emergency, outages.unplanned()), None)

    def instruct(self, remedy: Remedy, now: datetime) -> Record:
        """Record a remedial plan with its instructions."""
        self.market.delivery.outages.conclude(remedy)
        return self._append(now, "remedy", remedy_body(remedy), Effect(notices=list(remedy.notices)))

    def _append(self, now: datetime, kind: str, body: object, effect: Effect) -> Record:
        record = self.journal.append(to_us(now), kind, json.encode(body))
        self.journal.index(record.seq, effect)
        return record

    def _fetch(self, sender: str, message_id: str, after_n: int | None) -> list[bytes]:
        events = [] if after_n is None else self.journal.events_of(sender, after_n)
        end = Fetched(message_id, self.journal.latest_event(sender), self.journal.head_seq, after_n)
        return [*(event.payload for event in events), encode(end)]


def _receipt(seq: int, verdict: Verdict) -> Receipt:
    return Receipt(verdict.id, seq, verdict.accepted, verdict.rejected)
