"""A closed gate never reopens, so a clock that leaps ahead is not believed until the operator confirms it."""

from datetime import datetime, timedelta

from gridclear.engine.journal.journal import Journal
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.setup import Terms, decode_terms
from gridclear.engine.model.times import from_us, iso

CONFIRM_WITHIN = timedelta(hours=1)


def last_guarded_time(journal: Journal) -> datetime:
    """Of the last record under the clock's gates, or else the first. Manual gates take any time on trust."""
    seq = journal.head_seq
    while seq > 1:
        setup_seq = journal.in_force("setup", seq) or 1
        if decode_terms(journal.record(setup_seq).body).gates == "clock":
            break
        seq = max(setup_seq - 1, 1)
    return from_us(journal.record(seq).time_us)


class ClockGuard:
    def __init__(self, max_jump_hours: float | None = None, steady: bool = False) -> None:
        """A `steady` clock, such as a rehearsal's, can jump only between two starts."""
        self._max_jump_hours, self._steady = max_jump_hours, steady
        self.believed = datetime.min  # the latest time that was; the recorder sets the first
        self.doubt = ""  # why the market is held

    def believes(self, now: datetime, terms: Terms) -> bool:
        if terms.gates == "clock" and self._has_jumped(now, terms):
            self.doubt = (
                f"the clock has jumped ahead from {iso(self.believed.replace(microsecond=0))}, so no gate "
                "closes until the operator mends it, or runs `gridclear confirm-clock`"
            )
            return False
        self._believe(now)
        return True

    def _has_jumped(self, now: datetime, terms: Terms) -> bool:
        most_hours = self._max_jump_hours
        if most_hours is None or (now - self.believed) / timedelta(hours=1) <= most_hours:
            return False
        schedule = Schedule(terms.setup.rules)  # an idle market writes no record between two gates
        return (now - schedule.gate(schedule.next_period(self.believed))) / timedelta(hours=1) > most_hours

    def confirm(self, stated: datetime, now: datetime) -> None:
        """The operator states the time, so that neither habit nor an old message can confirm a wrong one."""
        if abs(now - stated) > CONFIRM_WITHIN:
            reads = iso(now.replace(microsecond=0))
            raise FieldError(
                "time", stated.isoformat(), f"is not within an hour of the engine's clock, {reads}"
            )
        self._believe(now)

    def _believe(self, now: datetime) -> None:
        self.believed, self.doubt = max(self.believed, now), ""
        if self._steady:
            self._max_jump_hours = None
