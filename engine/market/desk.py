"""Judges the operator's outages, delivery reports and calls for a bill. All its state is in tables."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import msgspec

from gridclear.engine.market.delivery.billing import Billing
from gridclear.engine.market.delivery.in_service import OutOfService, out_of_service
from gridclear.engine.market.delivery.obligations import Obligations
from gridclear.engine.market.delivery.outages import Outages
from gridclear.engine.market.delivery.stored import UnbilledPeriod, Window
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.delivery import DeliveryReport, Outage, Unit
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.messages import Addressed, OutageState
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import EPOCH, MICROSECOND, iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from gridclear.engine.model.units import unit_of


class DeliveryDesk:
    def __init__(self, standing: Standing, periods: Periods) -> None:
        self._standing = standing
        self._periods = periods
        self._tables = standing.delivery
        self.billing = Billing(self._tables)
        self.outages = Outages(self._tables, self.billing)

    def hold(self, setup: Setup, obligations: Iterable[Obligations]) -> None:
        for cleared in obligations:
            self.billing.hold(setup, cleared)
            self.outages.remember(setup.rules, cleared)

    def report_delivery(self, report: DeliveryReport, now: datetime) -> None:
        self._check_begun(report.period, now)
        self._unbilled(report.period)
        self.billing.report(report)

    def due_window(self, now: datetime) -> Window | None:
        """The window that the clock should bill now."""
        window = self.billing.oldest_window
        return (
            window
            if window and self._standing.by_clock and window.due <= now and not self._busy(window)
            else None
        )

    def _check_begun(self, period: datetime, now: datetime) -> None:
        if self._standing.by_clock and period > now:
            raise FieldError("period", iso(period), "has not begun")

    def _unbilled(self, period: datetime) -> UnbilledPeriod:
        if unbilled := self._tables.unbilled.get(period):
            return unbilled
        reason = "has been billed already"
        if period not in self._standing.closed:
            reason = "has not cleared: its gate has not closed"
        elif any(book.period == period for book in self._periods.closed_books):
            reason = "has not cleared: its cycle is still to finish, or has failed"
        raise FieldError("period", iso(period), reason)

    def _busy(self, window: Window) -> bool:
        return any(period < window.end for period in (*self._periods.waiting, *self.outages.unplanned()))

    def close_window(self, period: datetime, now: datetime) -> list[Addressed]:
        window = self._tables.windows.take(self._unbilled(period).window_end)
        if self._standing.by_clock and now < window.delivered:
            raise FieldError("period", iso(period), f"is in a window that runs until {iso(window.delivered)}")
        if self._busy(window):
            raise FieldError("period", iso(period), "is in a window with a cycle or a plan still to finish")
        return self.billing.close(window)

    def report_outage(self, outage: Outage, now: datetime) -> list[Addressed]:
        was_out = self.outages.out
        uncleared = [book.period for book in self._periods.closed_books]
        current = self._current_period(outage, now, uncleared)
        first = current - self._standing.schedule.length + MICROSECOND
        cleared = [period for period, _ in self._tables.unbilled.listed(first)]
        parts = self._parts(outage)
        if outage.restored:
            _refuse_any(parts - was_out, "is not out of service")
        else:
            _refuse_any(self._unknown(parts - was_out, cleared), "is not known to this market")
        periods = sorted([*cleared, *(period for period in uncleared if period >= first)])
        self.outages.change(parts, outage.restored, now if self._standing.by_clock else current, periods)

        out, period = self.outages.out, iso(current)
        whole = OutageState(list(out.lines), msgspec.to_builtins(out.units), period=period)
        public = [(PUBLIC, OutageState(list(out.lines), period=period))]
        return [(OPERATOR, whole), *(public if out.lines != was_out.lines else [])]

    def _current_period(self, outage: Outage, now: datetime, uncleared: list[datetime]) -> datetime:
        """With manual gates there is no clock, and the latest cleared period is the one being delivered."""
        time = outage.period or now
        if self._standing.by_clock:
            self._check_begun(time, now)
        elif outage.period:
            return outage.period
        elif cleared := self._tables.unbilled.listed():
            return cleared[-1][0]
        elif uncleared:
            return min(uncleared)
        return time - (time - EPOCH) % self._standing.schedule.length

    def _parts(self, outage: Outage) -> OutOfService:
        lines = outage.lines
        if outage.contingency is not None:
            listed = {each.name: each.lines for each in self._standing.contingencies}
            if outage.contingency not in listed:
                raise FieldError("contingency", outage.contingency, "is not in the list: name its lines")
            lines += listed[outage.contingency]
        if not lines and not outage.units:
            raise FieldError("lines", None, "or units, or a contingency, must be named")
        return out_of_service(lines, (Unit(slug(each.participant), each.unit) for each in outage.units))

    def _unknown(self, parts: OutOfService, cleared: list[datetime]) -> OutOfService:
        """A misspelt name must not pass for an outage that affects nobody."""
        lines = set(parts.lines) - {line.name for line in self._standing.terms.setup.grid.lines}
        units = set(parts.units)
        names = {each.unit for each in parts.units}
        for participant, unit in self._units(cleared) if units else ():
            if unit is not None and unit in names:
                units.discard(Unit(slug(participant), unit))
                if not units:
                    break
        return out_of_service(lines, units)

    def _units(self, cleared: list[datetime]) -> Iterator[tuple[str, str | None]]:
        yield from ((unit.participant, unit.name) for unit in self._standing.terms.setup.units)
        for period in cleared:
            yield from ((each.participant, each.unit) for each in self._tables.contracts.take(period))
        yield from ((bid.participant, unit_of(bid)) for bid in self._periods.bids())


def _refuse_any(parts: OutOfService, reason: str) -> None:
    if parts.lines:
        raise FieldError("lines", parts.lines[0], reason)
    if parts.units:
        raise FieldError("units", parts.units[0].unit, f"of {parts.units[0].participant[:60]!r} {reason}")
