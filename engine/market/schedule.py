"""When gates close by the clock. Periods are counted from midnight UTC on 1 January 1970.

One gate closes a horizon. That is one period, unless the mechanism clears several together:
then `horizon_periods` of them, counted from the same midnight, or else a day of the market's time zone.
"""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import EPOCH, MICROSECOND


class Schedule:
    def __init__(self, rules: Rules) -> None:
        self.length = timedelta(minutes=rules.period_minutes)
        self._lead = timedelta(minutes=rules.gates.lead_minutes)
        self._by_horizon = design_of(rules).horizon
        self._periods = rules.horizon_periods if self._by_horizon else 1
        self._time_zone = rules.time_zone

    @property
    def periods_per_gate(self) -> int:
        """A day counts as 24 hours."""
        return self._periods or -(-timedelta(days=1) // self.length)

    def starts_a_period(self, time: datetime) -> bool:
        return not (time - EPOCH) % self.length

    def is_regular(self, time: datetime) -> bool:
        """With manual gates, periods may be counted from midnight in the market's zone instead."""
        local = time.astimezone(ZoneInfo(self._time_zone))
        since_midnight = local - local.replace(hour=0, minute=0, second=0, microsecond=0)
        return self.starts_a_period(time) or not since_midnight % self.length

    def horizon(self, period: datetime) -> tuple[datetime, datetime]:
        """The first period of the horizon that holds this one, and the first of the next."""
        if self._periods == 1:
            return period, period + self.length
        return self._horizon_at(period)

    def gate(self, period: datetime) -> datetime:
        return self.horizon(period)[0] - self._lead

    def next_period(self, now: datetime) -> datetime:
        """The earliest period whose gate is still to come."""
        return self._horizon_at(now + self._lead)[1]

    def previous(self, first: datetime) -> datetime:
        """The first period of the horizon before the one that starts with `first`."""
        return self._horizon_at(first - MICROSECOND)[0]

    def closing_with(self, first: datetime, with_bids: Iterable[datetime], by_clock: bool) -> list[datetime]:
        """The periods of one gate. A manual gate with no set length takes all later ones that have bids."""
        if not self._by_horizon:
            return [first]
        later = {period for period in with_bids if period > first}
        if self._periods is None and not by_clock:
            return [first, *sorted(later)]
        end = self.horizon(first)[1] if by_clock else first + (self._periods or 1) * self.length
        regular = {first + count * self.length for count in range((end - first) // self.length)}
        return sorted({first, *regular, *(period for period in later if period < end)})

    def _horizon_at(self, moment: datetime) -> tuple[datetime, datetime]:
        if self._periods is not None:
            span = self._periods * self.length
            first = moment - (moment - EPOCH) % span
            return first, first + span
        period = moment - (moment - EPOCH) % self.length
        day = period.astimezone(ZoneInfo(self._time_zone)).date()
        return self._first_of(day), self._first_of(day + timedelta(days=1))

    def _first_of(self, day: date) -> datetime:
        midnight = datetime.combine(day, time(), ZoneInfo(self._time_zone))
        return EPOCH - (EPOCH - midnight) // self.length * self.length
