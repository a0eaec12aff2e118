"""A time of day with no date, as a sheet labels it: `10`, `HE10`, `2*`, `09:00` or `9-10`."""

import re
from typing import NamedTuple

from gridclear.engine.files.usual_words import HOUR_PREFIXES
from gridclear.engine.files.words import squeezed, trimmed
from gridclear.engine.files.workbook import Cell

_TIME = r"\d\d?(?:(?::\d\d){1,2}(?: ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)"
_RANGE = rf"(?:{_TIME}|\d\d?) ?(?:[-\u2010-\u2015~]|to) ?(?:{_TIME}|\d\d?)"
CLOCK = rf"(?:{_RANGE}|{_TIME})"
MARK = r"(?:[abx*]|dst)"  # of the hour that comes twice as the clocks go back. Only `a` is the first.
_LABEL = re.compile(
    rf"(?P<prefix>[a-z][a-z ]*?)? ?(?:(?P<clock>{CLOCK}(?: ?(?:z|utc|gmt|[+-]\d\d:\d\d))?)"
    rf"|(?P<number>\d{{1,4}})(?:[.,]0+)?) ?\(?(?P<mark>{MARK})?\)?"
)
_END_OF_DAY = ("1 day, 0:00:00", "1900-01-01t00:00:00")  # 24:00, as a workbook holds it


class Label(NamedTuple):
    """Either a `number` or a `clock`."""

    number: int | None
    clock: str
    is_repeat: bool | None  # None: it has no mark
    column: str | None  # the clock column that its prefix names, such as hour_ending

    @property
    def is_range(self) -> bool:
        return re.match(_RANGE, self.clock) is not None

    @property
    def minutes(self) -> int:
        """As written, since midnight. A number is taken for an hour."""
        if self.number is not None:
            return 60 * self.number
        hour, minute = (*map(int, re.findall(r"\d+", self.clock)), 0)[:2]
        if half := re.match(r"[\d: ]+([ap])", self.clock):
            hour = hour % 12 + 12 * (half[1] == "p")
        return 60 * hour + (minute if re.match(r"\d+:", self.clock) else 0)


def read_label(cell: Cell) -> Label | None:
    """None for anything else, such as a date with its time."""
    text = " ".join(trimmed(str(cell))[:100].casefold().split())
    if not (found := _LABEL.fullmatch("24:00" if text in _END_OF_DAY else text)):
        return None
    column = HOUR_PREFIXES.get(squeezed(found["prefix"] or ""))
    if found["prefix"] and not column:
        return None
    is_repeat = found["mark"] != "a" if found["mark"] else None
    digits = found["number"]
    if digits and len(digits) == 4:  # 0930
        return Label(None, f"{digits[:2]}:{digits[2:]}", is_repeat, column)
    return Label(int(digits) if digits else None, found["clock"] or "", is_repeat, column)
