"""A journal's cleared periods, set-ups and rejections, as they were published. Nothing is recomputed."""

import sqlite3
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import msgspec
from msgspec import json

from engine.journal.records import Verdict
from engine.journal.store import Store, open_for_reading
from engine.market.state import Terms
from engine.model.errors import InputError
from engine.model.names import slug
from engine.model.setup import Setup
from engine.model.times import from_us, iso, parse_time
from engine.model.topics import OPERATOR
from replay.history.period import ClearedPeriod, RawEvent

# What reading an altered or broken journal can raise.
DAMAGE = (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeError, LookupError, TypeError)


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


class _Dated(msgspec.Struct):
    period: str


class History:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.setups: dict[int, Setup] = {
            seq: json.decode(body, type=Terms).setup
            for seq, body in store.read("SELECT seq, body FROM records WHERE kind = 'setup' ORDER BY seq")
        }
        self.latest = self.setups[max(self.setups, default=1)]
        self._gate_seq = {period: seq for seq, period in self._dated("gate")}
        self._cycle_seq = {period: seq for seq, period in self._dated("result")}
        self.cleared = sorted(self._cycle_seq, key=datetime.fromisoformat)
        self._numbers = {
            seq: (first, last)
            for seq, first, last in store.read(
                "SELECT seq, min(n), max(n) FROM events WHERE party = ? GROUP BY seq", OPERATOR
            )
        }

    def _dated(self, event_type: str) -> Iterator[tuple[int, str]]:
        sql = "SELECT seq, payload FROM events WHERE party = ? AND type = ? ORDER BY n"
        for seq, payload in self.store.read(sql, OPERATOR, event_type):
            yield seq, msgspec.msgpack.decode(payload, type=_Dated).period

    def period(self, name: str) -> ClearedPeriod:
        sql = "SELECT payload FROM events WHERE party = ? AND n BETWEEN ? AND ? ORDER BY n"
        rows = self.store.read(sql, OPERATOR, *self._numbers[self._cycle_seq[name]])
        own = (p for (p,) in rows if msgspec.msgpack.decode(p, type=_Dated).period == name)
        changes = list(self.setups)
        setup = self.setups[changes[bisect_right(changes, self._gate_seq[name]) - 1]]
        return ClearedPeriod.of(setup, map(msgspec.msgpack.decode, own))

    def periods(self) -> Iterator[ClearedPeriod]:
        return map(self.period, self.cleared)

    def events(self, party: str, event_type: str) -> Iterator[RawEvent]:
        sql = "SELECT payload FROM events WHERE party = ? AND type = ? ORDER BY n"
        return (msgspec.msgpack.decode(payload) for (payload,) in self.store.read(sql, party, event_type))

    def participant(self, text: str) -> str:
        """The participant that this name or slug stands for."""
        senders = self.store.read("SELECT DISTINCT sender FROM records WHERE kind = 'message'")
        names = {sender: sender for (sender,) in senders if sender != OPERATOR}
        names |= {slug(name): name for setup in self.setups.values() for name in setup.participants}
        if slug(text) in names:
            return str(names[slug(text)])
        for event in self.events(slug(text), "statement"):
            return str(event["participant"])
        near = "".join(f": did you mean {names[key]!r}?" for key in get_close_matches(slug(text), names, 1))
        raise InputError(f"participant {text!r} is not in this journal{near}")

    def rejections(self, participant: str | None = None) -> Iterator[Rejected]:
        names = {slug(name): name for setup in self.setups.values() for name in setup.participants}
        names[OPERATOR] = "(operator)"
        sql = "SELECT seq, time_us, sender, verdict FROM records WHERE kind = 'message' ORDER BY seq"
        wanted = None if participant is None else slug(participant)
        for seq, time_us, sender, text in self.store.read(sql):
            if wanted not in (None, sender) or not (verdict := json.decode(text, type=Verdict)).rejected:
                continue
            rows = _bid_rows(self.store.value("SELECT body FROM records WHERE seq = ?", seq))
            for fault in verdict.rejected:
                row = rows[fault.index] if fault.index is not None and fault.index < len(rows) else None
                where = (seq, from_us(time_us), names.get(sender, sender), verdict.id, fault.index)
                yield Rejected(*where, *_period_and_id(row), fault.field, fault.reason)

    def cancellations(self, participant: str, period: str) -> Iterator[tuple[int, str | None]]:
        """The record and the bid of each cancel that was accepted."""
        sql = "SELECT seq, body, verdict FROM records WHERE sender = ? AND instr(body, ?) ORDER BY seq"
        for seq, body, text in self.store.read(sql, slug(participant), b"cancel"):
            verdict = json.decode(text, type=Verdict)
            if verdict.accepted and msgpack.unpackb(body, timestamp=3)["type"] == "cancel":
                refused = {fault.index for fault in verdict.rejected}
                rows = (_period_and_id(row) for i, row in enumerate(_bid_rows(body)) if i not in refused)
                yield from ((seq, bid) for its_period, bid in rows if its_period == period)


@contextmanager
def open_history(state: Path) -> Iterator[History]:
    """A snapshot of a journal, also while its market runs."""
    try:
        with closing(open_for_reading(state)) as store:
            yield History(store)
    except DAMAGE as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot read the journal in {state} ({cause}): run `gridclear replay`") from None


def _bid_rows(body: bytes) -> list[Any]:
    try:
        rows = msgpack.unpackb(body, timestamp=3, strict_map_key=False)["bids"]
    except (ValueError, TypeError, KeyError, OverflowError):
        return []
    return rows if isinstance(rows, list) else []


def _period_and_id(row: object) -> tuple[str | None, str | None]:
    """As far as a rejected row can be read."""
    if not isinstance(row, dict):
        return None, None
    try:
        period = iso(parse_time("period", row.get("period")))
    except InputError:
        period = None
    return period, str(row["bid"])[:200] if isinstance(row.get("bid"), str | int) else None
