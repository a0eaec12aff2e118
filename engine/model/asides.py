"""Requests that the journal never holds. The market does not know them, so no replay depends on them."""

from datetime import datetime
from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta

from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import Frozen, Name
from gridclear.engine.model.requests import Request

MOST_PAGE_BYTES = 2**21

Count = Annotated[int, Meta(ge=0, le=2**62)]
PageBytes = Annotated[int, Meta(ge=0, le=MOST_PAGE_BYTES)]


class PageRequest(Frozen, frozen=True, kw_only=True, tag_field="type", tag="page"):
    """A `fetch` whose answer has the size that the asker chooses."""

    v: Literal[1]
    id: Name
    size: PageBytes
    after: Count | None = None  # None: only tell the latest number
    offset: Count = 0  # so many bytes of the next event are held already
    valid_seq: Count | None = None  # take `after` back to the last event of a record up to this one


class ClockConfirmation(Frozen, frozen=True, tag_field="type", tag="clock"):
    """The operator's word that the engine's clock is right."""

    v: Literal[1]
    id: Name
    time: Annotated[datetime, Meta(tz=True)]


class Query(Frozen, frozen=True, kw_only=True, tag_field="type"):
    """A question. Its answer, in `answers.py`, has the same `type` and `id`."""

    v: Literal[1]
    id: Name


class OpenBidsQuery(Query, frozen=True, tag="open_bids"):
    """The sender's bids whose gates are open, and its standing bids."""

    after: Annotated[str, Meta(max_length=2000)] | None = None  # the `next` of the page before


class CreditQuery(Query, frozen=True, tag="credit"):
    """What counts against the sender's credit limit."""


class ReferenceQuery(Query, frozen=True, tag="reference"):
    """What a bidder must know of the market."""


class HistoryQuery(Query, frozen=True, tag="history"):
    """Past events: the public's, or the sender's own."""

    after: Count | None = 0  # None: only tell the latest number
    own: bool = False
    types: Annotated[tuple[Name, ...], Meta(max_length=32)] = ()  # none: every type


class ReceiptsQuery(Query, frozen=True, tag="receipts"):
    """The sender's latest receipts."""

    after: Count = 0  # only those of later records than this


AnyQuery = OpenBidsQuery | CreditQuery | ReferenceQuery | HistoryQuery | ReceiptsQuery
Aside = PageRequest | ClockConfirmation | AnyQuery
_TYPES = [kind.__struct_config__.tag for kind in get_args(Aside)]
_DECODER: msgspec.msgpack.Decoder[Aside] = msgspec.msgpack.Decoder(Aside)


def read_aside(request: Request, payload: bytes) -> Aside | FieldError | None:
    """What a message asks, if the market has found that its type is none of its own."""
    if not (request.fault and request.fault.field == "type" and request.fault.value in _TYPES):
        return None
    try:
        return _DECODER.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return FieldError("message", None, f"is not valid: {error!s:.200}")
