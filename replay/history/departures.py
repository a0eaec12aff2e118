"""How a participant's bids left a period's book before its gate, or never reached it."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from heapq import merge
from operator import attrgetter
from typing import Any, NamedTuple

import msgpack

from gridclear.engine.journal.records import StoredRecord, verdict_of
from gridclear.engine.journal.rejections import period_and_id
from gridclear.engine.model.bids import EVERY_PERIOD
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import parse_time
from gridclear.replay.history.stored import History

_BID_MESSAGES = ("bids", "contingency_bids")


class Departure(NamedTuple):
    seq: int
    bid: str | None
    is_standing: bool
    how: str  # such as "cancelled by its owner"
    reason: str = ""


class _Withdrawal(NamedTuple):
    seq: int
    period: str
    bid: str
    reason: str


def departures(history: History, who: str, period: str) -> list[Departure]:
    """In journal order. A standing bid counts if it would have held in the period, and was not sent again."""
    gate_seq = history.gate_seq(period)
    book = _OwnBook(period)
    messages = history.journal.records("message", sender=slug(who))
    happenings: Iterator[StoredRecord | _Withdrawal]
    happenings = merge(messages, _withdrawals(history, who), key=attrgetter("seq"))
    for each in happenings:
        if isinstance(each, _Withdrawal):
            if each.period == period or (each.period == EVERY_PERIOD and each.seq <= gate_seq):
                book.remove(each.seq, each.period, each.bid, "withdrawn", each.reason)
        elif each.seq < gate_seq:
            book.take(each)
    return sorted(
        [*book.gone, *(each for own in book.gone_standing.values() for each in own)], key=attrgetter("seq")
    )


def _withdrawals(history: History, who: str) -> Iterator[_Withdrawal]:
    for event in history.events(slug(who), "withdrawn"):
        for bid, reason in zip(event["bids"], event["reasons"], strict=True):
            yield _Withdrawal(event["seq"], event["period"], bid, reason)


class _OwnBook:
    """Follows the receipts, since a `cancel_all` does not name the bids that it takes."""

    def __init__(self, period: str) -> None:
        self.gone: list[Departure] = []
        self.gone_standing: dict[str | None, list[Departure]] = {}  # by id, since that id last stood
        self._period = period
        self._dated: dict[str | None, None] = {}  # a set that keeps its order
        self._standing: dict[str | None, set[str]] = {}  # by id: the kinds that hold in the period

    def take(self, record: StoredRecord) -> None:
        verdict = verdict_of(record)
        reasons = {rejection.index: rejection.reason for rejection in verdict.rejected}
        if None in reasons:
            return
        message = msgpack.unpackb(record.body, timestamp=3, strict_map_key=False)
        if message["type"] == "cancel_all" and not reasons:
            self._cancel_all(record.seq, message)
        for index, row in enumerate(message.get("bids", ())):
            its_period, bid = period_and_id(row)
            if its_period not in (self._period, EVERY_PERIOD):
                continue
            if message["type"] in _BID_MESSAGES and its_period == EVERY_PERIOD:
                self._stand(record.seq, message["type"], row, bid, reasons.get(index))
            elif index not in reasons and message["type"] in _BID_MESSAGES:
                self._dated[bid] = None
            elif index not in reasons:
                self.remove(record.seq, its_period, bid, "cancelled by its owner")

    def remove(self, seq: int, period: str | None, bid: str | None, how: str, reason: str = "") -> None:
        if period != EVERY_PERIOD:
            self._dated.pop(bid, None)
            self.gone.append(Departure(seq, bid, False, how, reason))
        elif self._standing.pop(bid, None):
            self.gone_standing.setdefault(bid, []).append(Departure(seq, bid, True, how, reason))

    def _cancel_all(self, seq: int, message: dict[str, Any]) -> None:
        named, _ = period_and_id(message)
        for period, bids in ((self._period, self._dated), (EVERY_PERIOD, self._standing)):
            for bid in list(bids) if named in (None, period) else ():
                self.remove(seq, period, bid, "cancelled by its owner's cancel_all")

    def _stand(
        self, seq: int, kind: str, row: dict[str, Any], bid: str | None, rejection: str | None
    ) -> None:
        holds = self._holds(row)
        if rejection is not None:
            if holds:
                self.gone_standing.setdefault(bid, []).append(
                    Departure(seq, bid, True, "rejected", rejection)
                )
        elif holds:
            self._standing.setdefault(bid, set()).add(kind)
            self.gone_standing.pop(bid, None)
        elif kind in self._standing.get(bid, ()):
            self._standing[bid].remove(kind)
            replaced = Departure(seq, bid, True, "replaced by one for other periods")
            self.gone_standing.setdefault(bid, []).append(replaced)

    def _holds(self, row: dict[str, Any]) -> bool:
        """An end that cannot be read is taken to be open, so that its rejection is told."""
        start = datetime.fromisoformat(self._period)
        ends = dict.fromkeys(("first_period", "last_period"), start)
        for key in ends:
            with suppress(InputError):
                ends[key] = parse_time(key, row.get(key))
        return ends["first_period"] <= start <= ends["last_period"]
