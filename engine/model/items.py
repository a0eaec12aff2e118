"""What a message can ask of the market."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from gridclear.engine.model.bids import Bid, ContingencyBid, StandingBid
from gridclear.engine.model.delivery import CloseWindow, DeliveryReport, Outage
from gridclear.engine.model.frozen import Frozen, Name
from gridclear.engine.model.grid import Contingency


class Cancel(Frozen, frozen=True):
    period: datetime
    bid: Name


class CancelStanding(Frozen, frozen=True):
    bid: Name


class CancelAll(Frozen, frozen=True):
    """Its sender's bids for one period, or its standing bids, or with no period all of both."""

    period: datetime | Literal["*"] | None = None


class Close(Frozen, frozen=True):
    period: datetime


class ContingencyList(Frozen, frozen=True):
    contingencies: tuple[Contingency, ...]


class Fetch(Frozen, frozen=True):
    after: Annotated[int, Meta(ge=0, le=2**62)] | None = None  # None: only tell the latest number


ParticipantItem = Bid | ContingencyBid | StandingBid | Cancel | CancelStanding | CancelAll
OperatorItem = Close | ContingencyList | Outage | DeliveryReport | CloseWindow
Item = ParticipantItem | OperatorItem | Fetch
