"""How a viewer, who may read all that the operator does and change nothing, catches up."""

from typing import Annotated, Literal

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


class Activity(Struct, frozen=True):
    """Since the engine started. The journal holds none of it."""

    since: str
    accepted: int = 0  # bids and cancels
    rejected: int = 0
    cycle_period: str | None = None
    cycle_s: float | None = None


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
