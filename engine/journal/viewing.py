"""Answers a viewer from the market and its journal, without writing to either."""

from collections.abc import Callable
from datetime import datetime

import msgspec

from gridclear.engine.journal.pages import page
from gridclear.engine.journal.queries import ROW_BYTES
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.recorder import Answer, Recorder
from gridclear.engine.market.open_books import book_page, open_periods
from gridclear.engine.model.messages import GateClosed, encode, refusal
from gridclear.engine.model.requests import peek_id
from gridclear.engine.model.times import iso, parse_time
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from gridclear.engine.model.viewing import Activity, Look, RejectedSender, Seen

_RECENT_EVENTS = 1000  # of the public's, among which the last gate is looked for


def answer_look(
    recorder: Recorder,
    payload: bytes,
    now: datetime,
    activity: Activity,
    rejections: Callable[[], list[RejectedSender]],
) -> Answer:
    try:
        look = msgspec.msgpack.decode(payload, type=Look)
        period = look.book and parse_time("book", look.book)
    except (ValueError, msgspec.DecodeError, RecursionError, OverflowError) as error:
        return Answer([refusal(peek_id(payload), None, f"a viewer may send only `look`: {error!s:.200}")])
    journal, market = recorder.journal, recorder.market
    out = market.delivery.outages.out
    events = page(journal.store, OPERATOR, look.after, look.size, look.offset)
    setup_seq = None if look.setup_at is None else journal.in_force("setup", look.setup_at) or 1
    book, looked_at = book_page(market, period, now, look.book_from) if period else (None, 0)
    periods = open_periods(market, now, _last_closed(journal)) if look.open_periods else None
    seen = Seen(
        look.id,
        journal.latest_event(OPERATOR),
        activity,
        list(out.lines),
        list(out.units),
        start=0 if look.cycles is None else journal.event_before_cycles(look.cycles),
        setup_seq=setup_seq,
        setup=None if setup_seq is None or setup_seq == look.setup_known else journal.record(setup_seq).body,
        seq=journal.head_seq,
        rejections=rejections() if look.rejections else None,
        open_periods=None if periods is None else list(map(iso, periods)),
        book=book,
    )
    return Answer([*events, encode(seen)], read_bytes=looked_at * ROW_BYTES)


def _last_closed(journal: JournalReader) -> datetime | None:
    first_n = journal.latest_event(PUBLIC) - _RECENT_EVENTS
    gates = (
        msgspec.msgpack.decode(each, type=GateClosed) for each in journal.payloads(PUBLIC, "gate", first_n)
    )
    return max((datetime.fromisoformat(gate.period) for gate in gates), default=None)
