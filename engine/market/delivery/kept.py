"""All that is kept of outages, and of the cleared periods that are not yet billed. A stored format."""

from datetime import datetime
from typing import Any

from engine.market.delivery.contracts import Contract
from engine.market.delivery.in_service import OutOfService
from engine.market.delivery.shelf import Drawer, Shelf
from engine.model.bids import Book
from engine.model.delivery import Role
from engine.model.rules import Frozen
from engine.model.setup import Setup


class Held(Frozen, frozen=True):
    """A cleared period's window, and which of the window's set-ups it cleared under."""

    window_end: datetime
    setup: int


class Window(Frozen, frozen=True):
    start: datetime
    end: datetime
    delivered: datetime  # when its last period ends
    due: datetime
    setups: int


class Tally(Frozen, frozen=True, array_like=True):
    """A window's sums for one promise, in whole millionths of a MW-minute, so that a correction is exact."""

    participant: str
    role: Role
    class_name: str  # a buyer's
    availability_rate: float
    ees_rate: float
    contracted: int
    interrupted: int  # the whole of each contract that fell short at all
    undelivered: int
    may_interrupt: int
    may_not_deliver: int


class Course(Frozen, frozen=True):
    """How a closed period stands against outages."""

    cleared_without: OutOfService = OutOfService()
    out: OutOfService = OutOfService()
    instructed: tuple[str, ...] = ()  # those whose latest instruction asks something of them
    failed: bool = False  # whether its latest plan did


class Change(Frozen, frozen=True):
    """A state of the grid that a period has yet to be planned for."""

    out: OutOfService
    begun: bool  # whether the period had, so that its earlier instructions were carried out


class Kept:
    def __init__(self, shelf: Shelf) -> None:
        self.out = Drawer(shelf, "out", OutOfService)  # one value, at the epoch
        # By period:
        self.courses = Drawer(shelf, "course", Course)
        self.changes = Drawer(shelf, "change", Change)
        self.held = Drawer(shelf, "held", Held)
        self.books = Drawer(shelf, "book", Book)
        self.contracts = Drawer(shelf, "contracts", list[Contract])
        # By a window's end:
        self.windows = Drawer(shelf, "window", Window)
        self.setups = Drawer(shelf, "setup", Setup)
        self.tallies = Drawer(shelf, "tallies", list[Tally])

    @property
    def drawers(self) -> list[Drawer[Any]]:
        return list(vars(self).values())

    def setup_of(self, period: datetime) -> Setup:
        held = self.held.take(period)
        return self.setups.take(held.window_end, held.setup)
