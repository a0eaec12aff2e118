"""Periods written as ranges, and how `09:00-10:00` is told from nine o'clock at UTC-10."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

_CLOCK = r"\d\d?(?::\d\d){0,2}(?:[.,]0+)?(?: ?[ap]\.?m\.?)?"
_ZONE = r"(?: ?(?:z|utc|gmt))?(?: ?[+-]\d\d?(?::?[0-5]\d)?)?"
_SIDE = re.compile(
    rf"(?:(?P<day>[^:]*\d[^:]*?)(?P<joint>t|,? (?:at )?))?(?P<clock>{_CLOCK})(?P<zone>{_ZONE})"
)
_SEPARATOR = re.compile(r" ?(?:--|[-\u2010-\u2015/~]|to|until) ?")
_HOURS_AND_MINUTES = re.compile(r"(\d\d?)(?::(\d\d))?")
_DAY_MINUTES = 1440
# The offsets that clocks keep west of Greenwich, in minutes.
_WESTERN_OFFSETS = {*range(0, 721, 60), 150, 210, 270, 570}


@dataclass(frozen=True)
class RangeEnd:
    day: str | None  # the second end may leave it out
    clock: str
    zone: str

    @property
    def minutes(self) -> int:
        """Since midnight."""
        found = _HOURS_AND_MINUTES.match(self.clock)
        assert found
        hour = int(found[1])
        if "m" in self.clock:
            hour = hour % 12 + 12 * ("p" in self.clock)
        return 60 * hour + int(found[2] or 0)


@dataclass(frozen=True)
class PeriodRange:
    """A cell that has the shape of a range."""

    start: RangeEnd
    end: RangeEnd
    may_be_offset: bool
    looks_like_iso: bool  # with a T, or a space before its hyphen only

    @property
    def minutes(self) -> int:
        return (self.end.minutes - self.start.minutes) % _DAY_MINUTES or _DAY_MINUTES

    @property
    def clocks(self) -> list[str]:
        return ["{:02}:{:02}".format(*divmod(end.minutes, 60)) for end in (self.start, self.end)]


def split_range(text: str) -> PeriodRange | None:
    """None for a single time, with or without an offset."""
    for separator in _SEPARATOR.finditer(text):
        first = _SIDE.fullmatch(text[: separator.start()])
        second = _SIDE.fullmatch(text[separator.end() :]) if first else None
        if not first or not second or len(re.findall(r"\d+", first["day"] or "")) < 2:
            continue
        start = RangeEnd(first["day"], first["clock"], first["zone"])
        end = RangeEnd(second["day"], second["clock"], second["zone"])
        if end.day and (start.clock.isdecimal() or end.clock.isdecimal()):
            continue  # these are parts of a date
        may_be_offset = (
            separator[0] in ("-", " -")
            and not (end.day or end.zone or re.search(r"\d", start.zone) or start.clock.isdecimal())
            and _HOURS_AND_MINUTES.fullmatch(end.clock) is not None
            and end.minutes in _WESTERN_OFFSETS
        )
        if may_be_offset and (start.zone or start.clock.count(":") == 2):
            return None  # a range would give its zone last, and seconds at both ends or at neither
        return PeriodRange(start, end, may_be_offset, first["joint"] == "t" or separator[0] == " -")
    return None


class RangeOrOffset:
    """Settles the cells of one file that could be either. An offset stays put as the hours go by.

    A file is never read both ways, since one slip in a range would then move its period by hours.
    """

    def __init__(self, cells: Iterable[PeriodRange], period_minutes: int | None) -> None:
        self._period_minutes = period_minutes
        cells = list(cells)
        by_ending: dict[int, list[PeriodRange]] = defaultdict(list)
        for cell in cells:
            if cell.may_be_offset:
                by_ending[cell.end.minutes].append(cell)
        self._offsets = {ending for ending, same in by_ending.items() if self._show_an_offset(same)}
        endings: dict[tuple[str | None, int], set[int]] = defaultdict(set)
        for cell in cells:
            if cell.end.minutes not in self._offsets and self._is_short(cell):
                endings[cell.start.day, cell.minutes].add(cell.end.minutes)
        moving = any(len(same_length) > 1 for same_length in endings.values())
        self._has_ranges = moving or not all(cell.may_be_offset for cell in cells)
        self._unlike_a_range = next((c for c in cells if c.may_be_offset and not self._is_short(c)), None)

    def is_range(self, cell: PeriodRange, zone_offset: timedelta | None) -> bool:
        """`zone_offset` is the market's, at the cell's start. Raises ValueError if nothing settles it."""
        if not cell.may_be_offset:
            return True
        if cell.end.minutes in self._offsets:
            if not self._has_ranges:
                return False
        elif self._has_ranges:
            return True
        else:
            is_markets_offset = zone_offset == -timedelta(minutes=cell.end.minutes)
            if not self._is_short(cell) and (cell.looks_like_iso or is_markets_offset):
                return False
            may_have_offsets = self._offsets or self._unlike_a_range or is_markets_offset
            if self._fits(cell) and not cell.looks_like_iso and not may_have_offsets:
                return True
        raise ValueError(self._either(cell))

    def _show_an_offset(self, same_ending: list[PeriodRange]) -> bool:
        if any(cell.end.minutes <= cell.start.minutes and not self._is_short(cell) for cell in same_ending):
            return True
        several_starts = len({cell.start.minutes for cell in same_ending}) > 1
        return several_starts and any(cell.looks_like_iso or not self._is_short(cell) for cell in same_ending)

    def _is_short(self, cell: PeriodRange) -> bool:
        """Whether it could be a period of this market, or of one with the usual lengths."""
        return cell.minutes <= 60 or cell.minutes == self._period_minutes

    def _fits(self, cell: PeriodRange) -> bool:
        return cell.minutes == self._period_minutes if self._period_minutes else self._is_short(cell)

    def _either(self, cell: PeriodRange) -> str:
        start, end = cell.clocks
        reason = "could be a range or a time with an offset from UTC"
        advice = f"write '{start} to {end}' for the range, or '{start}:00-{end}' for the offset"
        if self._period_minutes and not self._fits(cell):
            advice += (
                f". The range lasts {cell.minutes} minutes, and period_minutes is {self._period_minutes}"
            )
        elif self._unlike_a_range and self._is_short(cell):
            advice += f". The file also has '{'-'.join(self._unlike_a_range.clocks)}', which is no period"
        return f"{reason}: {advice}"
