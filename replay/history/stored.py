"""A journal's cleared periods, set-ups and rejections, as they were published. Nothing is recomputed."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import astuple

from gridclear.engine.journal.reader import DAMAGE, JournalReader, StoredCycle
from gridclear.engine.journal.records import verdict_of
from gridclear.engine.journal.recovery import as_receipted
from gridclear.engine.journal.rejections import rejected_bids
from gridclear.engine.journal.store import open_for_reading
from gridclear.engine.market.standing import Standing
from gridclear.engine.market.state import Market
from gridclear.engine.model.errors import InputError, described
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Setup, decode_terms
from gridclear.engine.model.times import from_us, iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.period import ClearedPeriod, RawEvent


class Rejected(NamedTuple):
    """A rejected bid, or with no `row`, a whole message."""

    seq: int
    time: datetime
    sender: str
    message: str | None
    row: int | None
    period: str | None
    bid: str | None
    field: str | None
    reason: str


class _OfPeriod(msgspec.Struct):
    period: str  # not always a time, as a standing bid may be withdrawn


_period_of = msgspec.msgpack.Decoder(_OfPeriod).decode


class History:
    def __init__(self, journal: JournalReader) -> None:
        self.journal = journal
        self._standing: Market | None = None
        self._standing_seq = 0

    @cached_property
    def setups(self) -> dict[int, Setup]:
        return {record.seq: decode_terms(record.body).setup for record in self.journal.records("setup")}

    @property
    def latest(self) -> Setup:
        return self.setups[max(self.setups, default=1)]

    @cached_property
    def names(self) -> dict[str, str]:
        """By slug: all who sent a message or were on the list."""
        listed = {slug(name): name for setup in self.setups.values() for name in setup.participants}
        return {sender: sender for sender in self.journal.senders() - {OPERATOR}} | listed

    @cached_property
    def _cycles(self) -> dict[str, StoredCycle]:
        dated = {period: cycle for cycle in self.journal.cycles() for period in cycle.periods}
        return {iso(period): dated[period] for period in sorted(dated)}

    @cached_property
    def cleared(self) -> list[str]:
        return list(self._cycles)

    def in_force(self, seq: int) -> Standing:
        """As of a record. A market that is given only the standing records knows which of them hold."""
        if self._standing is None or seq < self._standing_seq:
            self._standing = Market(decode_terms(self.journal.body(1)))
            self._standing_seq = 1
        for stored in self.journal.standing_records(self._standing_seq, seq):
            self._standing.apply(as_receipted(stored, self._standing, ()))
            self._standing_seq = stored.seq
        return self._standing.standing

    def gate_seq(self, period: str) -> int:
        return self._cycles[period].gate_seq

    def period(self, name: str) -> ClearedPeriod:
        cycle = self._cycles[name]
        events = self.journal.payloads(OPERATOR, None, cycle.first_event, cycle.last_event)
        own = (msgspec.msgpack.decode(event) for event in events if _period_of(event).period == name)
        standing = self.in_force(cycle.gate_seq)
        # The operator's `contingencies` message replaces the set-up's list.
        setup = msgspec.structs.replace(standing.terms.setup, contingencies=standing.contingencies)
        return ClearedPeriod.of(setup, own)

    def periods(self) -> Iterator[ClearedPeriod]:
        return map(self.period, self.cleared)

    def events(self, party: str, event_type: str) -> Iterator[RawEvent]:
        return map(msgspec.msgpack.decode, self.journal.payloads(party, event_type))

    def participant(self, text: str) -> str:
        """The participant that this name or slug stands for."""
        names = self.names
        if slug(text) in names:
            return names[slug(text)]
        for event in self.events(slug(text), "statement"):
            return str(event["participant"])
        near = "".join(f": did you mean {names[key]!r}?" for key in get_close_matches(slug(text), names, 1))
        raise InputError(f"participant {text!r} is not in this journal{near}")

    def rejections(self, participant: str | None = None) -> Iterator[Rejected]:
        for record in self.journal.records("message", sender=participant and slug(participant)):
            verdict = verdict_of(record)
            sender = self.names.get(record.sender, "(operator)")
            for rejected in rejected_bids(record.body, verdict.rejected):
                yield Rejected(record.seq, from_us(record.time_us), sender, verdict.id, *astuple(rejected))


@contextmanager
def open_history(state: Path) -> Iterator[History]:
    """A snapshot of a journal, also while its market runs."""
    with reading(state), closing(open_for_reading(state)) as store:
        yield History(JournalReader(store))


@contextmanager
def reading(state: Path | str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise InputError(
            f"cannot read the journal in {state} ({described(error)}): run `gridclear replay`"
        ) from None
