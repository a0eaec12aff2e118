"""Answers a viewer from the journal, without writing to it."""

import msgspec

from engine.journal.recorder import Recorder
from engine.model.messages import encode, refusal
from engine.model.requests import peek_id
from engine.model.topics import OPERATOR
from engine.model.viewing import Activity, Look, Seen

_CYCLE_END = "SELECT n FROM events WHERE party = ? AND type = 'head' ORDER BY n DESC LIMIT 1 OFFSET ?"
_SETUP_IN_FORCE = "SELECT coalesce(max(seq), 1) FROM standing WHERE kind = 'setup' AND seq <= ?"


def answer_look(recorder: Recorder, payload: bytes, activity: Activity) -> list[bytes]:
    try:
        look = msgspec.msgpack.decode(payload, type=Look)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return [refusal(peek_id(payload), None, f"a viewer may send only `look`: {error!s:.200}")]
    journal, out = recorder.journal, recorder.market.delivery.outages.out
    events = [] if look.after is None else journal.events_of(OPERATOR, look.after)
    start = None if look.cycles is None else journal.store.value(_CYCLE_END, OPERATOR, look.cycles)
    setup_seq = None if look.setup_at is None else journal.store.value(_SETUP_IN_FORCE, look.setup_at)
    setup = None if setup_seq is None or setup_seq == look.setup_known else journal.record(setup_seq).body
    latest = journal.latest_event(OPERATOR)
    seen = Seen(look.id, latest, activity, list(out.lines), list(out.units), start or 0, setup_seq, setup)
    return [*(event.payload for event in events), encode(seen)]
