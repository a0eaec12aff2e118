"""When gates close by the clock. Periods are counted from midnight UTC on 1 January 1970."""

from datetime import datetime, timedelta

from engine.model.rules import Rules
from engine.model.times import EPOCH


class Schedule:
    def __init__(self, rules: Rules) -> None:
        self.length = timedelta(minutes=rules.period_minutes)
        self._lead = timedelta(minutes=rules.gates.lead_minutes)

    def starts_a_period(self, time: datetime) -> bool:
        return not (time - EPOCH) % self.length

    def gate(self, period: datetime) -> datetime:
        return period - self._lead

    def next_period(self, now: datetime) -> datetime:
        """The earliest period whose gate is still to come."""
        return EPOCH + ((now + self._lead - EPOCH) // self.length + 1) * self.length
