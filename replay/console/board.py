"""What the operator's console knows of a market: its latest day of periods, and what went wrong in them."""

import math
import zlib
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import msgspec

from gridclear.engine.model.bids import EVERY_PERIOD
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.viewing import Seen
from gridclear.replay.console.live import LiveBoard
from gridclear.replay.history.period import ClearedPeriod, RawEvent, by_period
from gridclear.replay.views.spelling import listed, minute, percent, second
from gridclear.replay.views.summary import ClassFigures, class_figures

HELD_BYTES = 2**29
MOST_ENDED = 100  # withdrawals of standing bids


@dataclass(frozen=True, eq=False)
class PackedPeriod:
    """A period, packed small until someone looks at it."""

    name: str
    figures: list[ClassFigures]
    bidders: frozenset[str]
    setup: Setup
    packed: bytes


@lru_cache(maxsize=4)
def unpack(held: PackedPeriod) -> ClearedPeriod:
    return ClearedPeriod.of(held.setup, msgspec.msgpack.decode(zlib.decompress(held.packed)))


def pack_cycle(setup: Setup, events: Iterable[RawEvent]) -> list[PackedPeriod]:
    periods = []
    for name, own in by_period(events).items():
        period, packed = ClearedPeriod.of(setup, own), zlib.compress(msgspec.msgpack.encode(own), 1)
        bidders = frozenset(period.result.settlements)
        periods.append(PackedPeriod(name, class_figures(period), bidders, setup, packed))
    return periods


class Board(LiveBoard):
    def clear(self) -> None:
        super().clear()
        self.version = 0
        self.periods: dict[str, PackedPeriod] = {}  # in time order
        self.seen: Seen | None = None
        self.failed: dict[str, str] = {}
        self.remedies: dict[str, RawEvent] = {}  # each period's latest
        self.withdrawn: dict[str, list[RawEvent]] = {}
        self.ended: deque[RawEvent] = deque(maxlen=MOST_ENDED)  # standing bids, which have no period

    def answered(self, seen: Seen) -> None:
        if not self.seen or (seen.lines_out, seen.units_out) != (self.seen.lines_out, self.seen.units_out):
            self.version += 1
        self.seen = seen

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
            case "withdrawn" if event["period"] == EVERY_PERIOD:
                self.ended.append(event)
            case "withdrawn":
                self.withdrawn.setdefault(event["period"], []).append(event)
            case _:
                return
        self.version += 1

    def alerts(self) -> list[str]:
        alerts = [
            f"The cycle of {minute(name, self.zone)} failed: {reason}" for name, reason in self.failed.items()
        ]
        if self.seen and (out := named_parts(self.seen.lines_out, msgspec.to_builtins(self.seen.units_out))):
            alerts.append(f"Out of service now: {listed(out, 12)}.")
        return alerts[-10:]

    def _tiles(self) -> dict[str, tuple[str, str]]:
        """Each is a figure and its note."""
        if self.seen is None:
            return {}
        activity = self.seen.activity
        received = activity.accepted + activity.rejected
        notes = [f"{percent(activity.rejected / received, 1)} of them"] if activity.rejected else []
        notes += [f"{activity.refused:,} refused whole"] if activity.refused else []
        cycle = "none", "since the engine started"
        if (cycle_s := activity.cycle_s) is not None and activity.cycle_period:
            took = f"{math.ceil(cycle_s * 1000)} ms" if cycle_s < 1 else f"{cycle_s:.1f} s"
            cycle = took, f"for {minute(activity.cycle_period, self.zone)}"
        return {
            "received": (f"{received:,}", f"since {second(activity.since, self.zone)}"),
            "rejected": (f"{activity.rejected:,}", ", ".join(notes)),
            "cycle": cycle,
        }

    def glance(self) -> dict[str, Any]:
        seen = self.seen
        return super().glance() | {
            "tiles": self._tiles(),
            "version": self.version,
            "seq": seen and seen.seq,
            "rejections": seen and seen.activity.rejected + seen.activity.refused,
            "periods": self.labelled(self.periods),
            "remedies": {name: remedy["n"] for name, remedy in self.remedies.items()},
        }


def named_parts(lines: Iterable[str], units: Iterable[RawEvent]) -> list[str]:
    return [f"line {line}" for line in lines] + [f"unit {u['unit']} of {u['participant']}" for u in units]
