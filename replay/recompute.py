"""Drive the market with a journal's records, comparing all that it gives with what was stored."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime

import msgspec
from msgspec import json

from engine.journal.records import CycleBody, GateBody, Record, Verdict, cycle_body, head_notices
from engine.journal.store import Store
from engine.market.clearing import Clearing, clear_gate, failure
from engine.market.state import Effect, Gate, Market, Terms
from engine.model.bids import Book
from engine.model.messages import Notice, numbered
from engine.model.times import from_us, iso, to_us
from replay.delivery import check_kept, recompute_bill, recompute_remedy
from replay.differences import Difference, first_difference
from replay.scratch import Scratch


class Recomputation:
    market: Market

    def __init__(
        self, store: Store, scratch: Scratch, clear: Callable[[Gate], Clearing] = clear_gate
    ) -> None:
        self._store, self._scratch, self._clear = store, scratch, clear
        self._events = store.read("SELECT seq, party, n, type, payload FROM events ORDER BY id")
        self._numbers: Counter[str] = Counter()
        self._closed = scratch.closed
        self._pending: dict[datetime, list[int]] = defaultdict(list)
        self._standing: set[tuple[str, int]] = set()
        self._message_ids = self._last_cycle = 0

    def failed(self) -> list[str]:
        return [iso(period) for period in sorted(p for g in self.market.failed.values() for p in g.periods)]

    def uncleared(self) -> list[str]:
        closed = [period for gate in self.market.waiting.values() for period in gate.periods]
        return [iso(period) for period in sorted([*closed, *self.market.open_periods])]

    def apply(self, record: Record) -> None:
        try:
            effect = self._effect(record)
            self._check_events(record.seq, effect.notices)
        except (Difference, msgspec.DecodeError, UnicodeError, OverflowError) as fault:
            raise Difference(f"record {record.seq} ({record.kind}): {fault}") from None
        for period in effect.periods:
            self._pending[period].append(record.seq)
        if effect.standing:
            self._standing.add((effect.standing, record.seq))

    def _effect(self, record: Record) -> Effect:
        if record.seq == 1:
            self.market = Market(json.decode(record.body, type=Terms), self._closed)
            self.market.use_shelf(self._scratch.shelf)
            return Effect(standing="setup")
        match record.kind:
            case "setup":
                return self.market.configure(json.decode(record.body, type=Terms))
            case "message":
                return self._message(record)
            case "book":
                book = json.decode(record.body, type=Book)
                self._require_open(book.period)
                return self.market.load(book)
            case "gate":
                return self._gate(record)
            case "cycle":
                return self._cycle(record)
            case "remedy":
                return recompute_remedy(self.market, record)
            case "bill":
                return recompute_bill(self.market, record)
        raise Difference("this release knows no such kind of record")

    def _require_open(self, period: datetime) -> None:
        if period.tzinfo is None or period in self._closed:
            raise Difference(f"period {period.isoformat()} was not open")

    def _gate(self, record: Record) -> Effect:
        period = json.decode(record.body, type=GateBody).period
        self._require_open(period)
        if self.market.terms.gates == "clock" and from_us(record.time_us) < self.market.schedule.gate(period):
            raise Difference(f"the gate of {iso(period)} closed before its time")
        return self.market.close(period)

    def _message(self, record: Record) -> Effect:
        if not self.market.admits(record.sender):
            raise Difference(f"{record.sender!r} was not in the market")
        request = self.market.read(record.sender, record.body)
        if request.id is not None:
            sql = "SELECT seq FROM message_ids WHERE sender = ? AND id = ?"
            if self._store.value(sql, record.sender, request.id) != record.seq:
                raise Difference(f"message id {request.id!r} is repeated, or missing from table message_ids")
            self._message_ids += 1
        effect = self.market.receive(record.sender, request, from_us(record.time_us))
        recorded = _substance(json.decode(record.verdict, type=Verdict))
        recomputed = _substance(Verdict(request.id, effect.accepted, effect.rejected))
        if recorded != recomputed:
            raise Difference(first_difference(recorded, recomputed, "receipt"))
        return effect

    def _cycle(self, record: Record) -> Effect:
        recorded = json.decode(record.body, type=CycleBody)
        if recorded.period not in self.market.waiting:
            raise Difference(f"period {recorded.period.isoformat()} was not waiting to be cleared")
        gate = self.market.gate(recorded.period)
        # A failure, such as a lack of memory, need not recur. It published no figure to check.
        clearing = self._clear(gate) if recorded.error is None else failure(gate, recorded.error)
        if clearing.error != recorded.error:
            raise Difference(f"period {iso(gate.period)} fails on replay: {clearing.error}")
        recomputed = cycle_body(clearing)
        _compare_results(recorded, recomputed)
        self._check_events(record.seq, clearing.notices)
        if recorded.events != recomputed.events:
            raise Difference("the digest of its events differs")
        if json.encode(recorded.handover) != json.encode(recomputed.handover):
            raise Difference("what it leaves to the next period differs")
        for result, line in zip(clearing.results, recomputed.results, strict=True):
            self._scratch.add_result(result.period, bytes(line))
        if recorded.kept:
            self.market.delivery.hold(gate.setup, clearing.holdings)
        kept = self.market.conclude(gate.period, clearing.error is not None, clearing.handover)
        self._last_cycle = record.seq
        if clearing.error is None:
            for period in gate.periods:
                del self._pending[period]
        return Effect(notices=head_notices(gate.period, record), periods=kept)

    def _check_events(self, seq: int, notices: Iterable[Notice]) -> None:
        for party, message_type, payload in notices:
            self._numbers[party] += 1
            n = self._numbers[party]
            expected = (seq, party, n, message_type, numbered(payload, n, seq))
            if (stored := self._events.fetchone()) != expected:
                name = f"event {n} ({message_type}) of {party.lstrip('/')}"
                raise Difference(f"{name}: {_describe(stored, expected)}")

    def check_indexes(self) -> None:
        """The other tables steer a restart, so they must follow from the records too."""
        if extra := self._events.fetchone():
            raise Difference(f"table events holds one of record {extra[0]} that the journal does not give")
        expected: dict[tuple[str, str], object] = {
            ("count(*)", "message_ids"): {(self._message_ids,)},
            ("*", "pending"): {(to_us(p), seq) for p, seqs in self._pending.items() for seq in seqs},
            ("*", "standing"): self._standing,
            ("cycle_seq", "progress"): {(self._last_cycle,)},
        }
        for (columns, table), rows in expected.items():
            if set(self._store.read(f"SELECT {columns} FROM {table}")) != rows:
                raise Difference(f"table {table} does not follow from the records")
        if not self._scratch.agrees(self._store, "SELECT * FROM closed ORDER BY 1"):
            raise Difference("table closed does not follow from the records")
        check_kept(self.market, self._store, self._scratch)


def _substance(verdict: Verdict) -> dict[str, object]:
    """A receipt less its wording, which later releases may improve."""
    rejected = [[rejection.index, rejection.field] for rejection in verdict.rejected]
    return {"id": verdict.id, "accepted": verdict.accepted, "rejected": rejected}


def _compare_results(recorded: CycleBody, recomputed: CycleBody) -> None:
    if len(recorded.results) != len(recomputed.results):
        raise Difference(f"it holds {len(recorded.results)} results, not {len(recomputed.results)}")
    for old, new in zip(recorded.results, recomputed.results, strict=True):
        if bytes(old) != bytes(new):
            found = (
                first_difference(json.decode(old), json.decode(new)) or "the result is spelled differently"
            )
            raise Difference(f"period {iso(recorded.period)}: {found}")


def _describe(stored: tuple[object, ...] | None, expected: tuple[int, str, int, str, bytes]) -> str:
    if stored is None or stored[:4] != expected[:4] or not isinstance(stored[4], bytes):
        return "it is missing or out of place"
    try:
        found = first_difference(msgspec.msgpack.decode(stored[4]), msgspec.msgpack.decode(expected[4]))
    except (ValueError, msgspec.DecodeError, RecursionError):
        found = None
    return found or "its bytes differ"
