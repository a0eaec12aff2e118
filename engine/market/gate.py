"""What goes into a cycle, and what comes out."""

from datetime import datetime
from typing import NamedTuple

from gridclear.engine.market.delivery.in_service import OutOfService
from gridclear.engine.market.delivery.obligations import Obligations
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.messages import Notice
from gridclear.engine.model.results import Result, Timings
from gridclear.engine.model.setup import Setup


class Gate(NamedTuple):
    """All that one cycle depends on. It is known by its first period."""

    period: datetime
    setup: Setup
    books: tuple[Book, ...]
    before: PeriodBefore | None = None
    out: OutOfService = OutOfService()  # what it clears without

    @property
    def periods(self) -> list[datetime]:
        return [book.period for book in self.books]


class Handover(Frozen, frozen=True, omit_defaults=True):
    """What a cycle leaves to the period that follows it."""

    period: datetime
    before: PeriodBefore
    lasts: bool = False  # until the next cycle, however late: a unit's down time runs on through a gap

    def reaches(self, period: datetime) -> bool:
        return self.period <= period if self.lasts else self.period == period


class Clearing(NamedTuple):
    period: datetime
    results: tuple[Result, ...] = ()
    notices: tuple[Notice, ...] = ()
    timings: tuple[Timings, ...] = ()
    error: str | None = None
    infeasible: bool = False  # whether the error lies in the bids' own terms
    handover: Handover | None = None
    obligations: tuple[Obligations, ...] = ()
