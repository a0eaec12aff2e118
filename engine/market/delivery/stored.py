"""All that is kept of outages, and of the cleared periods that are not yet billed. A stored format."""

from datetime import datetime

from gridclear.engine.market.delivery.contracts import Contract
from gridclear.engine.market.delivery.in_service import OutOfService
from gridclear.engine.market.storage import Storage, StoredTable, decoder
from gridclear.engine.model.bids import Book
from gridclear.engine.model.delivery import Role
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.messages import InvoiceLine
from gridclear.engine.model.setup import Setup, decode_setup


class UnbilledPeriod(Frozen, frozen=True):
    """A cleared period's window, and which of the window's set-ups it cleared under."""

    window_end: datetime
    setup: int


class Window(Frozen, frozen=True):
    start: datetime
    end: datetime
    delivered: datetime  # when its last period ends
    due: datetime
    setups: int


class PromiseTally(Frozen, frozen=True, array_like=True):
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


class PeriodOutages(Frozen, frozen=True):
    """What a closed period cleared without, what is out now, and whom its latest plan instructed."""

    cleared_without: OutOfService = OutOfService()
    out: OutOfService = OutOfService()
    instructed: tuple[str, ...] = ()  # those whose latest instruction asks something of them
    failed: bool = False  # whether its latest plan did


class OutageChange(Frozen, frozen=True):
    """A state of the grid that a period has yet to be planned for."""

    out: OutOfService
    begun: bool  # whether the period had, so that its earlier instructions were carried out


class DeliveryTables:
    """Their quoted names are part of the journal's format."""

    def __init__(self, storage: Storage) -> None:
        self.out = StoredTable(storage, "out", decoder(OutOfService))  # one value, at the epoch
        # By period:
        self.outages = StoredTable(storage, "course", decoder(PeriodOutages))
        self.changes = StoredTable(storage, "change", decoder(OutageChange))
        self.unbilled = StoredTable(storage, "held", decoder(UnbilledPeriod))
        self.books = StoredTable(storage, "book", decoder(Book))
        self.contracts = StoredTable(storage, "contracts", decoder(list[Contract]))
        self.invoice_lines = StoredTable(storage, "invoice_lines", decoder(dict[str, InvoiceLine]))
        # By a window's end:
        self.balances = StoredTable(storage, "balances", decoder(dict[str, int]))  # its statements' net cents
        self.windows = StoredTable(storage, "window", decoder(Window))
        self.setups = StoredTable(storage, "setup", decode_setup)
        self.tallies = StoredTable(storage, "tallies", decoder(list[PromiseTally]))

    def setup_of(self, period: datetime) -> Setup:
        unbilled = self.unbilled.take(period)
        return self.setups.take(unbilled.window_end, unbilled.setup)
