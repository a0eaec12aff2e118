"""What a participant's console knows: its own part in the market's latest day, its receipts and its bills."""

from collections import Counter, deque
from datetime import datetime
from typing import Any, NamedTuple

from gridclear.engine.model.answers import Credit, PastReceipt
from gridclear.engine.model.messages import (
    Bill,
    Cleared,
    Event,
    Failed,
    Instruction,
    Receipt,
    Statement,
    Status,
    Withdrawn,
)
from gridclear.replay.console.live import LiveBoard
from gridclear.replay.views.own_period import OwnPeriod, PublicClass, public_classes

MOST_RECEIPTS = 100
MOST_REFUSALS = 20
MOST_NOTICES = 200  # of each kind
MOST_BILLS = 60


class Refusal(NamedTuple):
    """Of a message that was not journalled, so that only one who was listening knows of it."""

    time: str | None
    id: str | None
    reason: str


class HeldStatement(NamedTuple):
    statement: Statement
    after_n: int  # its steps lie between this event and itself


class OwnBoard(LiveBoard):
    def __init__(self, status: Status, participant: str) -> None:
        self.participant = participant
        self.refusals: deque[Refusal] = deque(maxlen=MOST_REFUSALS)
        super().__init__(status)

    def clear(self) -> None:
        super().clear()
        self.versions = Counter(dict.fromkeys(("open", "receipts", "day", "notices", "bills"), 0))
        self.credit: Credit | None = None
        self.receipts: deque[PastReceipt] = deque(maxlen=MOST_RECEIPTS)
        self.withdrawn: deque[Withdrawn] = deque(maxlen=MOST_NOTICES)
        self.instructions: dict[str, Instruction] = {}  # each period's latest
        self.failed: dict[str, str] = {}
        self.bills: dict[int, Bill] = {}  # by event number
        self.unsearched_n = 0  # own events up to this one may hold older bills
        self.statements: dict[str, HeldStatement] = {}
        self.public: dict[
            str, dict[str, PublicClass]
        ] = {}  # the day's periods, in the order that they cleared

    def add_receipts(self, receipts: list[PastReceipt]) -> None:
        self.receipts += receipts
        self.versions["receipts"] += bool(receipts)
        self.versions["open"] += bool(receipts)

    def add_refusal(self, receipt: Receipt) -> None:
        self.refusals.append(Refusal(self.status.time, receipt.id, receipt.rejected[0].reason))
        self.versions["receipts"] += 1

    def add_public(self, event: Event) -> None:
        if isinstance(event, Cleared):
            self.public[event.period] = public_classes(event)
            self.failed.pop(event.period, None)
            _keep_last(self.public, self.day_periods)
        elif isinstance(event, Failed):
            self.failed[event.period] = event.reason
            _keep_last(self.failed, MOST_NOTICES)
        self.versions.update(["open", "day"])  # a gate has taken its bids

    def add_statement(self, statement: Statement, after_n: int) -> None:
        self.statements[statement.period] = HeldStatement(statement, after_n)
        _keep_last(self.statements, 2 * self.day_periods)  # some may come before their public figures
        self.versions["day"] += 1

    def add_own(self, event: Event) -> None:
        match event:
            case Withdrawn():
                self.withdrawn.append(event)
                self.versions.update(["open", "notices", "day"])
            case Instruction():
                self.instructions.pop(event.period, None)
                self.instructions[event.period] = event
                _keep_last(self.instructions, MOST_NOTICES)
                self.versions.update(["notices", "day"])
            case Bill():
                self.bills = dict(sorted({**self.bills, event.n: event}.items())[-MOST_BILLS:])
                self.versions["bills"] += 1

    def periods(self) -> list[str]:
        """Those of the day in which it had a bid, in time order."""
        return sorted(self.statements.keys() & self.public.keys(), key=datetime.fromisoformat)

    def period(self, name: str) -> OwnPeriod:
        return OwnPeriod(self.statements[name].statement, self.public[name], self.status.period_minutes / 60)

    def glance(self) -> dict[str, Any]:
        return super().glance() | {"versions": self.versions, "periods": self.labelled(self.periods())}


def _keep_last(held: dict[str, Any], most: int) -> None:
    for key in list(held)[:-most]:
        del held[key]
