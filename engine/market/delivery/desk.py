"""Judges the operator's outages, delivery reports and calls for a bill. All its state is on a shelf."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import TYPE_CHECKING

import msgspec

from engine.market.delivery.billing import Billing
from engine.market.delivery.contracts import Holding
from engine.market.delivery.in_service import OutOfService, out_of_service, unit_of
from engine.market.delivery.kept import Kept, Window
from engine.market.delivery.outages import Outages
from engine.market.delivery.shelf import Shelf
from engine.model.delivery import CloseWindow, DeliveryItem, DeliveryReport, Outage, Unit
from engine.model.errors import FieldError
from engine.model.messages import Notice, OutageState, notice
from engine.model.names import slug
from engine.model.setup import Setup
from engine.model.times import EPOCH, MICROSECOND, iso
from engine.model.topics import OPERATOR, PUBLIC

if TYPE_CHECKING:
    from engine.market.state import Effect, Market


class DeliveryDesk:
    def __init__(self, market: "Market", shelf: Shelf) -> None:
        self._market, self.kept = market, Kept(shelf)
        self._billing = Billing(self.kept)
        self.outages = Outages(self.kept, self._billing)

    def hold(self, setup: Setup, holdings: Iterable[Holding]) -> None:
        for holding in holdings:
            self._billing.hold(setup, holding)
            self.outages.remember(setup.rules, holding)

    def receive(self, item: DeliveryItem, now: datetime, effect: "Effect") -> None:
        """Take an item whole, or raise `FieldError` having changed nothing."""
        match item:
            case Outage():
                effect.notices += self._outage(item, now)
            case DeliveryReport():
                self._check_begun(item.period, now)
                self._billing.report(item)
            case CloseWindow():
                effect.notices += self.bill(self._window_to_close(item.period, now))
        effect.accepted += len(item.deliveries) if isinstance(item, DeliveryReport) else 1

    def due_window(self, now: datetime) -> Window | None:
        """The window that the clock should bill now."""
        window = self._billing.oldest_window
        return window if window and self._by_clock and window.due <= now and not self._busy(window) else None

    def bill(self, window: Window) -> list[Notice]:
        return self._billing.close(window)

    @property
    def _by_clock(self) -> bool:
        return self._market.terms.gates == "clock"

    def _check_begun(self, period: datetime, now: datetime) -> None:
        if self._by_clock and period > now:
            raise FieldError("period", iso(period), "has not begun")

    def _busy(self, window: Window) -> bool:
        return any(period < window.end for period in (*self._market.waiting, *self.outages.unplanned()))

    def _window_to_close(self, period: datetime, now: datetime) -> Window:
        if (held := self.kept.held.get(period)) is None:
            raise FieldError("period", iso(period), "has not cleared, or its window has been billed")
        window = self.kept.windows.take(held.window_end)
        if self._by_clock and now < window.delivered:
            raise FieldError("period", iso(period), f"is in a window that runs until {iso(window.delivered)}")
        if self._busy(window):
            raise FieldError("period", iso(period), "is in a window with a cycle or a plan still to finish")
        return window

    def _outage(self, outage: Outage, now: datetime) -> list[Notice]:
        market, was_out = self._market, self.outages.out
        uncleared = [
            p for gates in (market.waiting, market.failed) for g in gates.values() for p in g.periods
        ]
        current = self._current_period(outage, now, uncleared)
        first = current - market.schedule.length + MICROSECOND
        cleared = [period for period, _ in self.kept.held.listed(first)]
        parts = self._parts(outage)
        if outage.restored:
            _refuse_any(parts - was_out, "is not out of service")
        else:
            _refuse_any(self._unknown(parts - was_out, cleared), "is not known to this market")
        periods = sorted([*cleared, *(period for period in uncleared if period >= first)])
        self.outages.change(parts, outage.restored, now if self._by_clock else current, periods)

        out, period = self.outages.out, iso(current)
        whole = OutageState(list(out.lines), msgspec.to_builtins(out.units), period=period)
        public = [notice(PUBLIC, OutageState(list(out.lines), period=period))]
        return [notice(OPERATOR, whole), *(public if out.lines != was_out.lines else [])]

    def _current_period(self, outage: Outage, now: datetime, uncleared: list[datetime]) -> datetime:
        """With manual gates there is no clock, and the latest cleared period is the one being delivered."""
        time = outage.period or now
        if self._by_clock:
            self._check_begun(time, now)
        elif outage.period:
            return outage.period
        elif cleared := self.kept.held.listed():
            return cleared[-1][0]
        elif uncleared:
            return min(uncleared)
        return time - (time - EPOCH) % self._market.schedule.length

    def _parts(self, outage: Outage) -> OutOfService:
        lines = outage.lines
        if outage.contingency is not None:
            listed = {each.name: each.lines for each in self._market.contingencies}
            if outage.contingency not in listed:
                raise FieldError("contingency", outage.contingency, "is not in the list: name its lines")
            lines += listed[outage.contingency]
        if not lines and not outage.units:
            raise FieldError("lines", None, "or units, or a contingency, must be named")
        return out_of_service(lines, (Unit(slug(each.participant), each.unit) for each in outage.units))

    def _unknown(self, parts: OutOfService, cleared: list[datetime]) -> OutOfService:
        """A misspelt name must not pass for an outage that affects nobody."""
        lines = set(parts.lines) - {line.name for line in self._market.terms.setup.grid.lines}
        units, names = set(parts.units), {each.unit for each in parts.units}
        for participant, unit in self._units(cleared) if units else ():
            if unit is not None and unit in names:
                units.discard(Unit(slug(participant), unit))
                if not units:
                    break
        return out_of_service(lines, units)

    def _units(self, cleared: list[datetime]) -> Iterator[tuple[str, str | None]]:
        for period in cleared:
            yield from ((each.participant, each.unit) for each in self.kept.contracts.take(period))
        yield from ((bid.participant, unit_of(bid)) for bid in self._market.uncleared_bids())


def _refuse_any(parts: OutOfService, reason: str) -> None:
    if parts.lines:
        raise FieldError("lines", parts.lines[0], reason)
    if parts.units:
        raise FieldError("units", parts.units[0].unit, f"of {parts.units[0].participant[:60]!r} {reason}")
