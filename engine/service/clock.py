"""The market's clock: real time, or a faster one for demonstrations and rehearsals."""

import time
from datetime import UTC, datetime, timedelta

MAX_JUMP_HOURS = 24.0  # past the next gate. A longer stop cannot be told from a wrong clock.


class Clock:
    def __init__(self, start: datetime | None = None, speed: float = 1.0) -> None:
        self.speed = speed
        self.end: datetime | None = None  # where a rehearsal's clock stands still
        self._start = start if start is not None or speed == 1 else datetime.now(UTC)
        self._started_s = time.monotonic()

    @property
    def is_rehearsal(self) -> bool:
        return self._start is not None

    def now(self) -> datetime:
        if self._start is None:
            return datetime.now(UTC)
        now = self._start + timedelta(seconds=(time.monotonic() - self._started_s) * self.speed)
        return min(now, self.end or now)

    def set_speed(self, speed: float) -> None:
        self._start = self.now()
        self._started_s = time.monotonic()
        self.speed = speed
