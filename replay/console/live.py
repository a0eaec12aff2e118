"""What both consoles know of a market's clock and connection, and so whether their pages are current."""

import secrets
import time
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from gridclear.engine.model.messages import Status
from gridclear.replay.views.spelling import minute, second

STALE_S = 5.0  # the engine renews its status every second
DAY_MINUTES = 1440
FEWEST_PERIODS = 24


class LiveBoard:
    def __init__(self, status: Status) -> None:
        self.status = status
        self._status_s = self._answered_s = time.monotonic()
        self.connected = self.behind = True
        self.refusal = ""  # why the engine will not answer, if it has said
        self.clear()

    def clear(self) -> None:
        """Forget all that came from one run of the engine."""
        self.run = secrets.token_hex(6)  # a page whose copy differs loads afresh

    @property
    def zone(self) -> str:
        return self.status.time_zone

    @property
    def day_periods(self) -> int:
        return max(DAY_MINUTES // self.status.period_minutes, FEWEST_PERIODS)

    def observe(self, status: Status) -> None:
        """The last will has no rules in it, and the page must not fall back to UTC."""
        known = {"time_zone": self.zone, "period_minutes": self.status.period_minutes}
        self.status = status if status.is_running else replace(status, **known)
        self._status_s = time.monotonic()

    def note_answer(self) -> None:
        self._answered_s, self.refusal = time.monotonic(), ""

    def condition(self) -> tuple[str, str]:
        """`live`, or a word for why not, with the reason."""
        now_s = time.monotonic()
        if not self.connected:
            return "no broker", "the console has lost the broker"
        if self.status.state != "open":
            return self.status.state, self.status.reason or f"the market is {self.status.state}"
        if (silent_s := now_s - self._status_s) > STALE_S:
            return "silent", f"no word from the engine for {silent_s:.0f} s"
        if self.refusal:
            return "refused", f"the engine will not answer: {self.refusal}"
        if self.behind or now_s - self._answered_s > STALE_S:
            return "catching up", "the console waits for the engine's answer"
        return "live", ""

    def glance(self) -> dict[str, Any]:
        """What a page asks for every second. Times are spelt here, so that no script needs the zone."""
        status, (state, reason) = self.status, self.condition()
        gate_s = None
        if status.next_gate and status.time:
            until_gate = datetime.fromisoformat(status.next_gate) - datetime.fromisoformat(status.time)
            gate_s = until_gate.total_seconds() - status.speed * (time.monotonic() - self._status_s)
        return {
            "market": status.market,
            "state": state,
            "reason": reason,
            "zone": self.zone,
            "time": status.time and second(status.time, self.zone),
            "speed": status.speed,
            "next_period": status.next_period and minute(status.next_period, self.zone),
            "gate_s": gate_s,
            "run": self.run,
        }

    def labelled(self, periods: Iterable[str]) -> list[tuple[str, str]]:
        return [(minute(period, self.zone), period) for period in periods]
