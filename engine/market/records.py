"""All that can happen to a market, and what comes of it. The journal keeps these, in their order."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from gridclear.engine.market.delivery.emergency import Remedy
from gridclear.engine.market.delivery.stored import Window
from gridclear.engine.market.gate import Clearing
from gridclear.engine.model.bids import Book
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.messages import Notice, Rejection
from gridclear.engine.model.requests import Request
from gridclear.engine.model.setup import Terms


class Received(NamedTuple):
    sender: str  # a slug, or the operator
    request: Request
    time: datetime
    seq: int = 0  # of its record, which gives its bids their place in the queue for ties
    judged: bool = False  # whether a receipt has accepted its items already, so that it stands


class GateDue(Frozen, frozen=True):
    """The clock has reached a gate. The operator's `close` is a message."""

    period: datetime


Record = Terms | Received | Book | GateDue | Clearing | Remedy | Window


@dataclass
class Effect:
    """What one record did. Its last three fields say which records a restart must read."""

    accepted: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    periods: set[datetime] = field(default_factory=set)  # whose cycles depend on this record
    cleared: list[datetime] = field(default_factory=list)  # which now depend on none
    standing: str | None = None  # what it sets for all periods, until the next record of this kind
