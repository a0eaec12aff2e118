"""The numbered hours and intervals of one day. Functions raise ValueError with the reason.

On a day of 25 hours, some sheets count them from 1 to 25. Others go by the clock, and have one hour twice.
On a day of 23, they count to 23, or leave one out. Hours are known here by their index, from 0.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal

from gridclear.engine.files.periods import to_utc
from gridclear.engine.files.problems import in_settings

Numbering = Literal["counted", "clock"]

_HOUR = timedelta(hours=1)
_FIX = in_settings('clock_change = "counted" (from midnight)', '"clock"')


class MarketDay:
    def __init__(self, midnight: datetime) -> None:
        """`midnight` is in the day's own zone."""
        assert midnight.tzinfo
        self._midnight = midnight
        self._zone = midnight.tzinfo
        self._start = midnight.astimezone(UTC)
        self.length = (midnight + timedelta(days=1)).astimezone(UTC) - self._start
        self.is_long = self.length > 24 * _HOUR
        on_the_clock = (midnight + index * _HOUR for index in range(24))
        # The hour that the clocks skip or repeat.
        self.changed = next(
            (t.hour for t in on_the_clock if t.utcoffset() != t.replace(fold=1).utcoffset()), None
        )

    def counted(self, index: int, minutes: int) -> datetime:
        """The start of one of the day's intervals of that length."""
        length = timedelta(minutes=minutes)
        if not 0 <= index < self.length / length:
            count = f"{self.length / length:g} periods of {minutes} minutes"
            raise ValueError(f"is not in its day, which has {count} in time_zone {self._zone}")
        return self._start + index * length

    def numbering(self, indexes: Sequence[int], has_marks: bool) -> Numbering | None:
        """As far as the day's hours show it. They are distinct, and in the sheet's order."""
        changed = self.changed
        if changed is None or has_marks:
            return "clock"
        if self.is_long:
            if 24 not in indexes:
                return None
            at = indexes.index(24)  # in 1, 2, 25, 3, the 25 stands for the repeat
            return (
                "clock" if list(indexes[max(0, at - 1) : at + 2]) == [changed, 24, changed + 1] else "counted"
            )
        if 23 in indexes:
            return "clock"
        if changed - 1 in indexes and changed in indexes:
            return "counted"
        return "clock" if changed - 1 in indexes and changed + 1 in indexes else None

    def hour(self, index: int, numbering: Numbering | None, is_repeat: bool | None) -> datetime:
        if numbering == "counted" and not is_repeat:
            return self.counted(index, 60)
        if self.is_long and index == 24 and self.changed is not None:
            index, is_repeat = self.changed, True
        elif not 0 <= index < 24:
            return self.counted(index, 60)
        if self.changed is not None and numbering is None and index >= self.changed:
            hours = f"{self.length / _HOUR:g}"
            raise ValueError(f"is ambiguous on {self._midnight:%Y-%m-%d}, which has {hours} hours: {_FIX}")
        if self.is_long and index == self.changed and is_repeat is None:
            raise ValueError(
                f"occurs twice on {self._midnight:%Y-%m-%d}: put A after the first, and B after the second"
            )
        if self.length < 24 * _HOUR and index == self.changed:
            fix = "If it is the hour that ends as they change, number it one lower, and otherwise take it out"
            raise ValueError(f"never occurs in time_zone {self._zone}: the clocks skip it. {fix}")
        return to_utc((self._midnight + index * _HOUR).replace(tzinfo=None), self._zone, is_repeat)
