"""What is out of service, and which closed periods have yet to be planned for it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from msgspec.structs import replace

from engine.market.delivery.billing import Billing
from engine.market.delivery.contracts import Contract, Holding
from engine.market.delivery.in_service import OutOfService
from engine.market.delivery.kept import Change, Course, Kept
from engine.market.delivery.remedy import Emergency, Orders, Remedy
from engine.model.bids import Book
from engine.model.messages import Notice, Withdrawn, notice
from engine.model.names import slug
from engine.model.rules import Rules
from engine.model.times import EPOCH, MICROSECOND, iso
from engine.model.topics import OPERATOR

if TYPE_CHECKING:
    from engine.reliability.assessment import Assessment

# Plans stay in memory for the periods between a gate and its delivery, and some more, up to a bound.
SPARE_ASSESSMENTS, MOST_ASSESSMENTS = 8, 300


class Outages:
    def __init__(self, kept: Kept, billing: Billing) -> None:
        self._kept, self._billing = kept, billing
        self._assessments: dict[datetime, Assessment] = {}  # for speed alone

    @property
    def out(self) -> OutOfService:
        return self._kept.out.get(EPOCH) or OutOfService()

    def course(self, period: datetime) -> Course:
        return self._kept.courses.get(period) or Course()

    def close_gate(self, books: Sequence[Book]) -> list[Notice]:
        """Fix what these periods clear without. Bids withdrawn before a failed cycle stay withdrawn."""
        out, notices = self.out, []
        for book in books:
            earlier = self._kept.courses.get(book.period)
            if out or earlier:
                before = earlier.cleared_without if earlier else OutOfService()
                without = out | OutOfService(units=before.units)
                self._kept.courses.put(book.period, Course(without, out))
                self._kept.changes.drop(book.period)
                notices += _withdrawals(book, without - before)
        return notices

    def remember(self, rules: Rules, holding: Holding) -> None:
        if holding.assessment and holding.book:
            self._assessments[holding.period] = holding.assessment
            ahead = rules.gates.lead_minutes // rules.period_minutes
            while len(self._assessments) > min(ahead + SPARE_ASSESSMENTS, MOST_ASSESSMENTS):
                del self._assessments[next(iter(self._assessments))]

    def change(self, parts: OutOfService, restored: bool, now: datetime, periods: Iterable[datetime]) -> None:
        """Take lines and units out, or put them back, in these closed periods and all that close later."""
        self._kept.out.put(EPOCH, self.out - parts if restored else self.out | parts)
        for period in periods:
            course = self.course(period)
            out = course.out - parts if restored else course.out | parts
            if out != course.out or course.failed:
                self._kept.courses.put(period, replace(course, out=out))
                number = max(self._queue(period), default=-1) + 1
                self._kept.changes.put(period, Change(out, begun=period <= now), number)

    def unplanned(self) -> list[datetime]:
        """The cleared periods that wait for instructions, earliest first."""
        periods = dict.fromkeys(period for period, _ in self._kept.changes.listed())
        return [period for period in periods if self._kept.held.encoded(period)]

    def emergency(self, period: datetime) -> Emergency:
        """A period's changes are planned in their order, so no later report alters this one."""
        kept, course, held = self._kept, self.course(period), self._kept.held.take(period)
        return Emergency(
            period,
            kept.changes.take(period, self._queue(period)[0]).out,
            course.cleared_without,
            course.instructed,
            kept.setups.encoded(held.window_end, held.setup) or b"",
            kept.books.encoded(period),
            kept.contracts.encoded(period) or b"",
            self._assessments.get(period),
        )

    def conclude(self, remedy: Remedy) -> None:
        kept, period, failed = self._kept, remedy.period, remedy.error is not None
        number, course = self._queue(period)[0], self.course(period)
        adds = kept.changes.take(period, number).begun or failed
        kept.changes.drop(period, number)
        instructed = course.instructed if failed else tuple(sorted(remedy.orders.actions))
        kept.courses.put(period, replace(course, instructed=instructed, failed=failed))
        contracts = kept.contracts.take(period)
        self._billing.amend(period, contracts, [_marked(each, remedy.orders, adds) for each in contracts])

    def _queue(self, period: datetime) -> list[int]:
        return [number for _, number in self._kept.changes.listed(period, period + MICROSECOND)]


def _marked(contract: Contract, orders: Orders, adds: bool) -> Contract:
    """Service must last the whole period, so one that has begun keeps its deepest instruction."""
    if contract.role == "reserve":
        actions = orders.actions.get(contract.participant)
        called_mw = actions.called.get(contract.name, 0.0) if actions else 0.0
        return replace(contract, mw=max(called_mw, contract.mw * adds))
    return replace(
        contract,
        excused_mw=max(round(orders.excused_mw.get(contract.key, 0.0), 6), contract.excused_mw * adds),
        withheld_mw=max(round(orders.withheld_mw.get(contract.key, 0.0), 6), contract.withheld_mw * adds),
    )


def _withdrawals(book: Book, out: OutOfService) -> list[Notice]:
    stopped: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for bids in (book.bids, book.contingency_bids):
        for bid in bids:
            if reason := out.stops(bid):
                stopped[bid.participant].append((bid.id, reason))
    events = [
        Withdrawn(name, [bid for bid, _ in lost], [why for _, why in lost], period=iso(book.period))
        for name, lost in stopped.items()
    ]
    return [notice(party, event) for event in events for party in (slug(event.participant), OPERATOR)]
