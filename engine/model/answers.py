"""The answers to the queries of `asides.py`. None is an event: whoever misses one asks again."""

from typing import Any, get_args

import msgspec
from msgspec import Struct

from gridclear.engine.model.bids import Side
from gridclear.engine.model.messages import Message


class QueryAnswer(Message, frozen=True, kw_only=True):
    id: str
    seq: int  # it holds as of this journal record


class OpenBids(QueryAnswer, frozen=True, tag="open_bids"):
    """Bids of both kinds, with the keys that they were sent with: standing ones first, then by period."""

    bids: list[dict[str, Any]]
    next: str | None  # if there are more, ask again with this as `after`


class Credit(QueryAnswer, frozen=True, tag="credit"):
    """The most that a participant could owe, against its limit. With no limit, nothing is counted.

    `owed` is the sum of `open_bids`, `clearing` (bids whose gates have closed) and `unbilled` (statements).
    `available` is what is left of the limit, and is negative if the limit has been passed.
    """

    limit: float | None = None
    open_bids: float | None = None
    clearing: float | None = None
    unbilled: float | None = None
    owed: float | None = None
    available: float | None = None


class OwnUnit(Struct, frozen=True):
    """A row of the register."""

    unit: str
    capacity: float
    bus: str | None
    availability: float | None
    side: Side


class LineEnds(Struct, frozen=True, rename={"from_bus": "from", "to_bus": "to"}):
    line: str
    from_bus: str
    to_bus: str
    reactance: float


class ClassTerms(Struct, frozen=True):
    name: str
    availability: float
    ees: float
    lost_load_price: float | None


class Reference(QueryAnswer, frozen=True, tag="reference"):
    """What a bidder must know of a market: its buses, own units, price limits, fee, pricing and promises."""

    market: str
    participant: str | None  # as the market spells it; None for the operator
    mechanism: str
    pricing: str
    price_rule: str
    price_floor: float
    price_cap: float
    fee: float
    period_minutes: int
    lead_minutes: int
    time_zone: str
    buses: list[str]
    lines: list[LineEnds] | None  # for the operator alone
    registered: bool  # whether the market has a register, so that only these units may sell
    units: list[OwnUnit]
    classes: list[ClassTerms]  # from the lowest
    promise: str  # class or buyer: whose LOLP an availability limits
    outages: str  # listed or independent
    billing: dict[str, Any]
    limits: dict[str, int]
    bid_fields: list[str]  # the optional keys that this mechanism takes
    contingency_bid_fields: list[str] | None  # None: it takes no contingency bids


class PastEvents(QueryAnswer, frozen=True, tag="history"):
    events: list[msgspec.Raw]  # each as it was published
    after: int  # the last event that was looked at. Ask again from here, until it is `latest`.
    latest: int


class RejectedBid(Struct, frozen=True):
    """A rejection, with as much of its row as could be read."""

    index: int | None  # None: the whole message
    period: str | None
    bid: str | None
    field: str | None
    reason: str


class PastReceipt(Struct, frozen=True):
    id: str | None
    seq: int
    time: str
    accepted: int
    rejected_count: int
    rejected: list[RejectedBid]  # the first few


class PastReceipts(QueryAnswer, frozen=True, tag="receipts"):
    receipts: list[PastReceipt]  # oldest first


AnyAnswer = OpenBids | Credit | Reference | PastEvents | PastReceipts
ANSWER_TYPES = get_args(AnyAnswer)
_DECODER: msgspec.msgpack.Decoder[AnyAnswer] = msgspec.msgpack.Decoder(AnyAnswer)


def decode_answer(payload: bytes) -> QueryAnswer | None:
    try:
        return _DECODER.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
