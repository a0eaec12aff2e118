"""What the console knows of a market: its latest day of periods, and whether that is current."""

import secrets
import time
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import msgspec

from gridclear.engine.model.messages import Status
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.viewing import Seen
from gridclear.replay.history.period import ClearedPeriod, RawEvent, by_period
from gridclear.replay.views.spelling import listed, minute, percent
from gridclear.replay.views.summary import ClassFigures, class_figures

STALE_S = 5.0  # the engine renews its status every second
HELD_BYTES = 2**29
DAY_MINUTES = 1440
FEWEST_PERIODS = 24


@dataclass(frozen=True, eq=False)
class PackedPeriod:
    """A period, packed small until someone looks at it."""

    name: str
    figures: list[ClassFigures]
    setup: Setup
    packed: bytes


@lru_cache(maxsize=4)
def unpack(held: PackedPeriod) -> ClearedPeriod:
    return ClearedPeriod.of(held.setup, msgspec.msgpack.decode(zlib.decompress(held.packed)))


def pack_cycle(setup: Setup, events: Iterable[RawEvent]) -> list[PackedPeriod]:
    periods = []
    for name, own in by_period(events).items():
        figures = class_figures(ClearedPeriod.of(setup, own))
        periods.append(PackedPeriod(name, figures, setup, zlib.compress(msgspec.msgpack.encode(own), 1)))
    return periods


class Board:
    def __init__(self, status: Status) -> None:
        self.status, self._status_s = status, time.monotonic()
        self._seen_s = time.monotonic()
        self.connected = self.behind = True
        self.clear()

    def clear(self) -> None:
        self.run, self.version = secrets.token_hex(6), 0  # a page whose copies differ loads afresh
        self.periods: dict[str, PackedPeriod] = {}  # in time order
        self.seen: Seen | None = None
        self.failed: dict[str, str] = {}
        self.remedies: dict[str, RawEvent] = {}  # each period's latest
        self.withdrawn: dict[str, list[RawEvent]] = {}

    @property
    def day_periods(self) -> int:
        return max(DAY_MINUTES // self.status.period_minutes, FEWEST_PERIODS)

    def observe(self, status: Status) -> None:
        self.status, self._status_s = status, time.monotonic()

    def answered(self, seen: Seen) -> None:
        if not self.seen or (seen.lines_out, seen.units_out) != (self.seen.lines_out, self.seen.units_out):
            self.version += 1
        self.seen, self._seen_s = seen, time.monotonic()

    def add(self, cleared: list[PackedPeriod]) -> None:
        """One gate's periods are all kept, even where its horizon is longer than a day."""
        periods = {**self.periods, **{held.name: held for held in cleared}}
        names = sorted(periods, key=datetime.fromisoformat)[-max(self.day_periods, len(cleared)) :]
        while len(names) > 1 and sum(len(periods[name].packed) for name in names) > HELD_BYTES:
            del names[0]
        self.periods = {name: periods[name] for name in names}
        for held in cleared:
            self.failed.pop(held.name, None)
        for notes in (self.remedies, self.withdrawn):
            for name in [name for name in notes if names and name < names[0]]:
                del notes[name]
        self.version += 1

    def note(self, event: RawEvent) -> None:
        """An event that is no part of a cycle's result."""
        match event["type"]:
            case "failed":
                self.failed[event["period"]] = event["reason"]
            case "remedy":
                self.remedies[event["period"]] = event
            case "withdrawn":
                self.withdrawn.setdefault(event["period"], []).append(event)
            case _:
                return
        self.version += 1

    def alerts(self) -> list[str]:
        alerts = [f"The cycle of {minute(name)} failed: {reason}" for name, reason in self.failed.items()]
        if self.seen and (out := named_parts(self.seen.lines_out, msgspec.to_builtins(self.seen.units_out))):
            alerts.append(f"Out of service now: {listed(out, 12)}.")
        return alerts[-10:]

    def condition(self) -> tuple[str, str]:
        """`live`, or a word for why not, with the reason."""
        now_s = time.monotonic()
        if not self.connected:
            return "no broker", "the console has lost the broker"
        if self.status.state != "open":
            return self.status.state, self.status.reason or f"the market is {self.status.state}"
        if (silent_s := now_s - self._status_s) > STALE_S:
            return "silent", f"no word from the engine for {silent_s:.0f} s"
        if self.behind or now_s - self._seen_s > STALE_S:
            return "catching up", "the console waits for the engine's answer"
        return "live", ""

    def _rejected_share(self) -> str:
        activity = self.seen.activity if self.seen else None
        if not activity or not activity.rejected:
            return ""
        return percent(activity.rejected / (activity.accepted + activity.rejected), 1)

    def glance(self) -> dict[str, Any]:
        status, (state, reason) = self.status, self.condition()
        gate_s = None
        if status.next_gate and status.time:
            until_gate = datetime.fromisoformat(status.next_gate) - datetime.fromisoformat(status.time)
            gate_s = until_gate.total_seconds() - status.speed * (time.monotonic() - self._status_s)
        return {
            "market": status.market,
            "state": state,
            "reason": reason,
            "time": status.time,
            "speed": status.speed,
            "next_period": status.next_period,
            "gate_s": gate_s,
            "activity": self.seen and self.seen.activity,
            "rejected_share": self._rejected_share(),
            "run": self.run,
            "version": self.version,
            "periods": list(self.periods),
            "remedies": {name: remedy["n"] for name, remedy in self.remedies.items()},
        }


def named_parts(lines: Iterable[str], units: Iterable[RawEvent]) -> list[str]:
    return [f"line {line}" for line in lines] + [f"unit {u['unit']} of {u['participant']}" for u in units]
