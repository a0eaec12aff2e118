"""Answers a viewer from the journal, without writing to it."""

import msgspec

from gridclear.engine.journal.pages import page
from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.model.messages import encode, refusal
from gridclear.engine.model.requests import peek_id
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.model.viewing import Activity, Look, Seen


def answer_look(recorder: Recorder, payload: bytes, activity: Activity) -> list[bytes]:
    try:
        look = msgspec.msgpack.decode(payload, type=Look)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return [refusal(peek_id(payload), None, f"a viewer may send only `look`: {error!s:.200}")]
    journal, out = recorder.journal, recorder.market.delivery.outages.out
    events = page(journal.store, OPERATOR, look.after, look.size, look.offset)
    start = 0 if look.cycles is None else journal.event_before_cycles(look.cycles)
    setup_seq = None if look.setup_at is None else journal.in_force("setup", look.setup_at) or 1
    setup = None if setup_seq is None or setup_seq == look.setup_known else journal.record(setup_seq).body
    latest = journal.latest_event(OPERATOR)
    seen = Seen(look.id, latest, activity, list(out.lines), list(out.units), start, setup_seq, setup)
    return [*events, encode(seen)]
