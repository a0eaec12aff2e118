"""What the engine sends. Readers ignore fields and types that they do not know."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import msgspec
from msgspec import UNSET, Struct, UnsetType

from gridclear.engine.model.revisions import as_of

VERSION = 1


class Message(Struct, frozen=True, kw_only=True, tag_field="type", rename={"class_name": "class"}):
    v: int = VERSION


class Rejection(Struct, frozen=True):
    index: int | None  # None: the whole message
    field: str | None
    reason: str


class Receipt(Message, frozen=True, tag="receipt"):
    """The answer to a message. With a `seq`, the message is on disk."""

    id: str | None
    seq: int | None
    accepted: int
    rejected: list[Rejection]


class Busy(Receipt, frozen=True, tag="receipt"):
    """A refusal that is not final: the same message may be sent again."""

    retry: bool = True


class Fetched(Message, frozen=True, tag="fetched"):
    """Ends the answer to a `fetch`."""

    id: str
    latest: int  # the number of the asker's newest event
    seq: int  # as of this journal record
    after: int | None  # as asked


class Part(Message, frozen=True, tag="part"):
    """Some of the bytes of a larger message."""

    n: int  # the event's, or 0 for another message
    seq: int
    size: int  # of the whole
    offset: int
    data: bytes
    digest: str = ""  # tells apart the messages that have no number


class EngineRun(Struct, frozen=True):
    """One start of the engine. It wrote the records after `after_seq`, up to those of the next run."""

    after_seq: int
    id: str


class Runs(Message, frozen=True, tag="runs"):
    runs: list[EngineRun]


class Intake(Message, frozen=True, tag="intake"):
    """For the operator: what one commit took in, as columns."""

    seq: list[int]
    participant: list[str]
    accepted: list[int]
    rejected: list[int]


class Status(Message, frozen=True, tag="status"):
    market: str
    state: str  # open, held (by its clock), stopped, halted (the journal failed) or offline (the last will)
    reason: str = ""
    journal: str = ""  # the hash of the journal's first record
    time: str | None = None
    speed: float = 1.0  # of the market's clock
    gates: str = "clock"
    period_minutes: int = 60
    next_period: str | None = None
    next_gate: str | None = None
    classes: tuple[str, ...] = ()
    limits: dict[str, int] = {}
    published_seq: int = 0  # the events of all records up to this one have been sent
    head: str | None = None  # SEQ:HASH of the latest cycle
    signed_head: str | None = None  # the same, as SEQ:HASH:KEY:SIGNATURE
    run: str = ""  # the id of the engine's run
    time_zone: str = "UTC"
    json: bool = False  # whether the topics are mirrored in JSON

    @property
    def is_running(self) -> bool:
        return self.state in ("open", "held")


class Event(Message, frozen=True, kw_only=True):
    """A message that the journal keeps. Each party's events are numbered from 1."""

    n: int = 0
    seq: int = 0  # the journal record that caused it
    period: str


class GateClosed(Event, frozen=True, tag="gate"):
    pass


class Totals(Struct, frozen=True):
    energy: float
    remedial_share: float


class Steps(Event, frozen=True, tag="steps"):
    """One participant's part in a class's settlement steps, as columns of equal length."""

    participant: str
    class_name: str
    batch: int
    batches: int
    step: list[int]
    bid: list[str]
    mw: list[float]
    energy: list[float]
    remedial_share: list[float]
    ended_by: list[str]  # own_bid, rival_bid, line or cut_back
    ended_at: list[str]  # which own bid or line
    totals: Totals  # of the period so far, this batch included


class ClassStatement(Struct, frozen=True):
    awards: dict[str, float]
    prices: dict[str, float | None]  # at the participant's own buses
    lolp: float
    ees: float | None  # None: it bought nothing in this class
    paid: float | UnsetType | None = UNSET  # these three as in a result's class
    lolp_high: float | UnsetType = UNSET
    proven: bool | UnsetType = UNSET
    buyer_lolp: float | UnsetType | None = UNSET  # these three are its own, as `ees` is
    buyer_lolp_high: float | UnsetType | None = UNSET
    ees_low: float | UnsetType | None = UNSET
    barred: list[str] | UnsetType = UNSET  # its own, if any


class Statement(Event, frozen=True, tag="statement"):
    participant: str
    awards: dict[str, float]
    remedial_awards: dict[str, float]
    classes: dict[str, ClassStatement]
    energy: float
    usage: float
    fee: float
    remedial_share: float
    remedial_income: float
    close_out: float
    net: float
    hold_income: float | UnsetType = UNSET  # these two only in `joint`
    hold_prices: dict[str, float] | UnsetType = UNSET
    details: dict[str, Any] | UnsetType = UNSET  # the mechanism's figures for this participant alone


class Withdrawn(Event, frozen=True, tag="withdrawn"):
    """Bids that were accepted, and no longer fit. With the period `*`, they are standing bids."""

    participant: str
    bids: list[str]
    reasons: list[str]


class Failed(Event, frozen=True, tag="failed"):
    reason: str
    participant: str | None = None


class Promise(Struct, frozen=True):
    availability: float
    ees: float
    each_buyer: bool = False  # whether the availability is each buyer's own, and not the whole class's


class ClassSummary(Struct, frozen=True):
    prices: dict[str, float | None]
    volume_mw: float
    lolp: float
    availability: float
    ees: float  # the least of any buyer
    cut_back: bool
    binding: list[str]
    paid: float | UnsetType | None = UNSET  # these three as in a result's class
    lolp_high: float | UnsetType = UNSET
    proven: bool | UnsetType = UNSET
    promise: Promise | UnsetType = UNSET
    buyer_lolp: float | UnsetType = UNSET  # these three are the worst of any buyer, as `ees` is
    buyer_lolp_high: float | UnsetType = UNSET
    ees_low: float | UnsetType = UNSET
    states_needed: int | UnsetType = UNSET


class Cleared(Event, frozen=True, tag="cleared"):
    """The public result: it names no participant, unit or bid."""

    price: float | None
    volume_mw: float
    classes: dict[str, ClassSummary]
    unexamined_probability: float
    # Absent where they have no value.
    price_low: float | UnsetType = UNSET
    price_high: float | UnsetType = UNSET
    unserved_mw: float | UnsetType = UNSET
    examined: int | UnsetType = UNSET  # contingencies
    gap: float | UnsetType = UNSET  # in `joint`, as in a result
    states_planned: int | UnsetType = UNSET  # these two with independent outages, as in a result
    states_sampled: int | UnsetType = UNSET


class Head(Event, frozen=True, tag="head"):
    """The hash of record `seq`, which vouches for every record up to it."""

    hash: str
    signed_by: str | UnsetType = UNSET  # these two where the market has a key
    signature: str | UnsetType = UNSET


class BookPart(Event, frozen=True, tag="book"):
    """For the operator: the frozen book, in journal order."""

    batch: int
    batches: int
    bids: list[dict[str, Any]]
    contingency_bids: list[dict[str, Any]]


class TraceBatch(Event, frozen=True, tag="trace"):
    """For the operator: a class's steps with everyone's entries, as two tables of columns."""

    class_name: str
    batch: int
    batches: int
    steps: dict[str, list[Any]]
    entries: dict[str, list[Any]]
    totals: Totals


class FullResult(Event, frozen=True, tag="result"):
    """For the operator: the line that `gridclear clear --json` prints."""

    result: dict[str, Any]


class OutageState(Event, frozen=True, tag="outage"):
    """All that is out of service after the operator's report. The public hears only of lines."""

    lines: list[str]
    units: list[dict[str, str]] | UnsetType = UNSET


class Actions(Struct, frozen=True):
    called: dict[str, float] = {}
    taken_back: dict[str, float] = {}
    curtailed: dict[str, dict[str, float]] = {}
    lost: dict[str, float] = {}


class Instruction(Event, frozen=True, tag="instruction"):
    """One participant's part in a remedial plan, in MW. It replaces any earlier one for the period."""

    participant: str
    called: dict[str, float]  # by contingency bid
    taken_back: dict[str, float]  # by sell bid
    curtailed: dict[str, dict[str, float]]  # by class and buy bid
    lost: dict[str, float]  # the sales of its own failed units, by unit


class RemedialPlan(Event, frozen=True, tag="remedy"):
    """For the operator: everyone's instructions for one period."""

    lines: list[str]
    units: list[dict[str, str]]
    plan: str  # listed, solved, as_cleared, none or failed
    contingency: str | None
    unsecurable: bool
    instructions: dict[str, Actions]
    reason: str | None  # why it failed
    dc_flows: dict[str, float] | UnsetType = UNSET  # the DC lines that must change, and their new flows


class Performance(Struct, frozen=True, rename={"class_name": "class"}):
    """One promise against its record, over a billing window."""

    role: str  # buyer, seller or reserve
    class_name: str | None
    contracted_mwh: float
    undelivered_mwh: float
    availability: float
    promised_availability: float
    ees: float
    promised_ees: float
    amount: float  # before rounding to the cent


class InvoiceLine(Struct, frozen=True):
    """One period's statement, as a bill repeats it."""

    period: str
    bought_mwh: float
    sold_mwh: float
    energy: float
    usage: float
    fee: float
    remedial_share: float
    remedial_income: float
    hold_income: float
    close_out: float
    net: float


class Bill(Event, frozen=True, tag="bill"):
    """The invoice for the window from `period` to `end`. Money is positive when paid to the participant."""

    end: str
    participant: str
    records: list[Performance]
    compensation: float
    penalty: float
    net: float  # of those two
    statements: list[InvoiceLine] | UnsetType = UNSET
    statements_net: float | UnsetType = UNSET
    total: float | UnsetType = UNSET  # `statements_net` plus `net`
    left_out: list[str] | UnsetType = UNSET  # periods that cleared under revision 1, which kept no statement


class Billed(Event, frozen=True, tag="billed"):
    """For the operator: a window's bills. With every participant's net, `operator` sums to zero."""

    end: str
    records: dict[str, list[Performance]]
    settlements: dict[str, dict[str, float]]
    operator: float
    invoices: dict[str, dict[str, float]] | UnsetType = UNSET  # each bill's `statements_net` and `total`
    left_out: list[str] | UnsetType = UNSET


class Notice(NamedTuple):
    """An encoded event and its reader, before the journal numbers it."""

    party: str
    type: str
    payload: bytes


class Envelope(Struct):
    type: str
    n: int = 0
    seq: int | None = 0  # a refusal's is nil
    retry: bool = False


_EVENTS = (GateClosed, Steps, Statement, Withdrawn, Failed, Cleared, Head, BookPart, TraceBatch, FullResult)
_DELIVERY_EVENTS = (OutageState, Instruction, RemedialPlan, Bill, Billed)
EVENT_TYPES = [str(kind.__struct_config__.tag) for kind in (*_EVENTS, *_DELIVERY_EVENTS)]
SENT_TYPES = (Receipt, Fetched, Part, Runs, Intake, Status, *_EVENTS, *_DELIVERY_EVENTS)
_DECODERS: dict[object, msgspec.msgpack.Decoder[Any]] = {
    kind.__struct_config__.tag: msgspec.msgpack.Decoder(kind) for kind in SENT_TYPES
}

envelope_of = msgspec.msgpack.Decoder(Envelope).decode
encode = msgspec.msgpack.encode


def decode(payload: bytes) -> Message | None:
    """The message, or None for one that is unreadable. An event of a later release is a bare `Event`."""
    try:
        envelope = envelope_of(payload)
        if envelope.retry:
            return msgspec.msgpack.decode(payload, type=Busy)
        if decoder := _DECODERS.get(envelope.type):
            message: Message = decoder.decode(payload)
            return message
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
    return Event(n=envelope.n, seq=envelope.seq or 0, period="") if envelope.n else None


Addressed = tuple[str, Event]  # a party, and an event for it


def notices_of(events: Iterable[Addressed], revision: int) -> list[Notice]:
    """Every event is encoded here, so none can carry a key that its revision lacks."""
    return [_notice(party, as_of(revision, event)) for party, event in events]


@cache
def _layout(kind: type[Event]) -> tuple[str, tuple[str, ...], list[str]]:
    """Its `type`, its keys, and those of them that may be left out."""
    optional = [field.encode_name for field in msgspec.structs.fields(kind) if field.default is UNSET]
    return str(kind.__struct_config__.tag), ("type", *kind.__struct_encode_fields__), optional


def _notice(party: str, event: Event) -> Notice:
    message_type, keys, optional = _layout(type(event))
    body = dict(zip(keys, (message_type, *msgspec.structs.astuple(event)), strict=True))
    del body["n"], body["seq"]
    for key in optional:
        if body[key] is UNSET:
            del body[key]
    return Notice(party, message_type, encode(body))


def numbered(payload: bytes, n: int, seq: int) -> bytes:
    """A notice's map with `n` and `seq` added, so that a large event is encoded once, off the writer."""
    size, start = (payload[0] & 0x0F, 1) if payload[0] < 0x90 else (int.from_bytes(payload[1:3]), 3)
    return b"\xde" + (size + 2).to_bytes(2) + encode({"n": n, "seq": seq})[1:] + payload[start:]


def refusal(message_id: str | None, field: str | None, reason: str, retry: bool = False) -> bytes:
    """The receipt for a message that was not journalled."""
    kind = Busy if retry else Receipt
    return encode(kind(message_id, None, 0, [Rejection(None, field, reason)]))
