"""Requests that the journal never holds. The market does not know them, so no replay depends on them."""

from datetime import datetime
from typing import Annotated, Literal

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


Aside = PageRequest | ClockConfirmation
_DECODER: msgspec.msgpack.Decoder[Aside] = msgspec.msgpack.Decoder(Aside)


def read_aside(request: Request, payload: bytes) -> Aside | FieldError | None:
    """What a message asks, if the market has found that its type is none of its own."""
    if not (request.fault and request.fault.field == "type" and request.fault.value in ("page", "clock")):
        return None
    try:
        return _DECODER.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return FieldError("message", None, f"is not valid: {error!s:.200}")
