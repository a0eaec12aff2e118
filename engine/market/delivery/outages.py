"""What is out of service, and which closed periods have yet to be planned for it."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from msgspec.structs import replace

from gridclear.engine.market.book import withdrawals
from gridclear.engine.market.delivery.billing import Billing
from gridclear.engine.market.delivery.contracts import Contract
from gridclear.engine.market.delivery.emergency import Emergency, Orders, Remedy
from gridclear.engine.market.delivery.in_service import OutOfService
from gridclear.engine.market.delivery.obligations import Obligations
from gridclear.engine.market.delivery.stored import DeliveryTables, OutageChange, PeriodOutages
from gridclear.engine.model.bids import Book
from gridclear.engine.model.messages import Addressed
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import EPOCH, MICROSECOND

if TYPE_CHECKING:
    from gridclear.engine.reliability.assessment import Assessment

# Plans stay in memory for the periods between a gate and its delivery, and some more, up to a bound.
SPARE_ASSESSMENTS, MOST_ASSESSMENTS = 8, 300


class Outages:
    def __init__(self, tables: DeliveryTables, billing: Billing) -> None:
        self._tables, self._billing = tables, billing
        self._assessments: dict[datetime, Assessment] = {}  # for speed alone

    @property
    def out(self) -> OutOfService:
        return self._tables.out.get(EPOCH) or OutOfService()

    def of_period(self, period: datetime) -> PeriodOutages:
        return self._tables.outages.get(period) or PeriodOutages()

    def close_gate(self, books: Sequence[Book]) -> list[Addressed]:
        """Fix what these periods clear without. Bids withdrawn before a failed cycle stay withdrawn."""
        out, events = self.out, []
        for book in books:
            earlier = self._tables.outages.get(book.period)
            if out or earlier:
                before = earlier.cleared_without if earlier else OutOfService()
                without = out | OutOfService(units=before.units)
                self._tables.outages.put(book.period, PeriodOutages(without, out))
                self._tables.changes.drop(book.period)
                stops = (without - before).stops
                events += withdrawals(book.period, ((bid, stops(bid)) for bid in book.all_bids))
        return events

    def remember(self, rules: Rules, cleared: Obligations) -> None:
        if cleared.assessment and cleared.book:
            self._assessments[cleared.period] = cleared.assessment
            ahead = rules.gates.lead_minutes // rules.period_minutes
            while len(self._assessments) > min(ahead + SPARE_ASSESSMENTS, MOST_ASSESSMENTS):
                del self._assessments[next(iter(self._assessments))]

    def change(self, parts: OutOfService, restored: bool, now: datetime, periods: Iterable[datetime]) -> None:
        """Take lines and units out, or put them back, in these closed periods and all that close later."""
        self._tables.out.put(EPOCH, self.out - parts if restored else self.out | parts)
        for period in periods:
            status = self.of_period(period)
            out = status.out - parts if restored else status.out | parts
            if out != status.out or status.failed:
                self._tables.outages.put(period, replace(status, out=out))
                number = max(self._queue(period), default=-1) + 1
                self._tables.changes.put(period, OutageChange(out, begun=period <= now), number)

    def unplanned(self) -> list[datetime]:
        """The cleared periods that wait for instructions, earliest first."""
        periods = dict.fromkeys(period for period, _ in self._tables.changes.listed())
        return [period for period in periods if self._tables.unbilled.encoded(period)]

    def emergency(self, period: datetime) -> Emergency:
        """A period's changes are planned in their order, so no later report alters this one."""
        tables = self._tables
        status = self.of_period(period)
        unbilled = self._tables.unbilled.take(period)
        return Emergency(
            period,
            tables.changes.take(period, self._queue(period)[0]).out,
            status.cleared_without,
            status.instructed,
            tables.setups.encoded(unbilled.window_end, unbilled.setup) or b"",
            tables.books.encoded(period),
            tables.contracts.encoded(period) or b"",
            self._assessments.get(period),
        )

    def conclude(self, remedy: Remedy) -> None:
        tables = self._tables
        period = remedy.period
        failed = remedy.error is not None
        number = self._queue(period)[0]
        status = self.of_period(period)
        adds = tables.changes.take(period, number).begun or failed
        tables.changes.drop(period, number)
        instructed = status.instructed if failed else tuple(sorted(remedy.orders.actions))
        tables.outages.put(period, replace(status, instructed=instructed, failed=failed))
        contracts = tables.contracts.take(period)
        self._billing.amend(period, contracts, [_marked(each, remedy.orders, adds) for each in contracts])

    def _queue(self, period: datetime) -> list[int]:
        return [number for _, number in self._tables.changes.listed(period, period + MICROSECOND)]


def _marked(contract: Contract, orders: Orders, adds: bool) -> Contract:
    """If it was told to cut 15 MW in a period that had begun, and then released, the bill still counts 15."""
    if contract.role == "reserve":
        actions = orders.actions.get(contract.participant)
        called_mw = actions.called.get(contract.name, 0.0) if actions else 0.0
        return replace(contract, mw=max(called_mw, contract.mw * adds))
    return replace(
        contract,
        excused_mw=max(round(orders.excused_mw.get(contract.key, 0.0), 6), contract.excused_mw * adds),
        withheld_mw=max(round(orders.withheld_mw.get(contract.key, 0.0), 6), contract.withheld_mw * adds),
    )
