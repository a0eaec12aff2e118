"""How a viewer, who may read all that the operator does and change nothing, catches up."""

from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from gridclear.engine.model.asides import Count, PageBytes
from gridclear.engine.model.delivery import Unit
from gridclear.engine.model.frozen import Frozen, Name
from gridclear.engine.model.messages import Message


class Look(Frozen, frozen=True, kw_only=True):
    """The only request of a viewer. It is never journalled."""

    v: Literal[1]
    type: Literal["look"]
    id: Name
    after: Count | None = None  # send the operator's events after this one
    size: PageBytes | None = None  # these two as in a `page`
    offset: Count = 0
    cycles: Annotated[int, Meta(ge=1, le=10_000)] | None = None  # say where the last so many cycles start
    setup_at: Count | None = None  # send the set-up in force at this record,
    setup_known: Count | None = None  # unless it is this record
    rejections: bool = False  # say who was rejected, and why
    open_periods: bool = False  # list the first periods whose gates are open
    book: Annotated[datetime, Meta(tz=True)] | None = None  # send a page of this period's open book,
    book_from: Name | None = None  # which starts at this participant


class Activity(Struct, frozen=True):
    """Since the engine started. The journal holds none of it."""

    since: str
    accepted: int = 0  # bids and cancels
    rejected: int = 0
    cycle_period: str | None = None
    cycle_s: float | None = None
    refused: int = 0  # whole messages that `rejected` leaves out: the unjournalled, and the operator's


class RejectionReason(Struct, frozen=True):
    """A reason, how often it was given lately, and its latest case."""

    reason: str
    times: int
    time: datetime
    seq: int | None  # None: the message was not journalled
    period: str | None = None  # these two where the bid could be read
    bid: str | None = None


class RejectedSender(Struct, frozen=True):
    sender: str
    role: Literal["participant", "operator", "stranger"]
    count: int  # of its bids and whole messages
    reasons: tuple[RejectionReason, ...]  # the latest first


class OpenBidder(Struct, frozen=True):
    """One participant's part in an open book. It may have registered units, and no bid."""

    participant: str
    bids: int  # of both kinds,
    standing: int  # and how many of them are standing bids
    sell_mw: float
    buy_mw: float
    contingency_mw: float
    idle_units: list[str]  # registered, and with no bid to sell or buy


class BookPage(Struct, frozen=True):
    is_open: bool
    bidders: list[OpenBidder]  # by name
    bids: list[dict[str, Any]]  # their first few, as they were sent, with `participant`
    next: str | None  # if there are more bidders, ask again with this as `book_from`


class Seen(Message, frozen=True, tag="seen"):
    """Ends the answer to a `look`."""

    id: str
    latest: int  # the number of the operator's newest event
    activity: Activity
    lines_out: list[str]
    units_out: list[Unit]
    start: int = 0  # the event before the cycles that were asked about
    setup_seq: int | None = None
    setup: bytes | None = None  # that record's body
    seq: int | None = None  # the journal's latest record. None: the engine knows none of the fields below.
    rejections: list[RejectedSender] | None = None
    open_periods: list[str] | None = None
    book: BookPage | None = None
