"""One column of a sheet that tells the time: hours, intervals, times of day, or dates with their times."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from functools import cache, partial

from gridclear.engine.files.headings import bracketed
from gridclear.engine.files.hour_labels import Label, read_label
from gridclear.engine.files.market_day import MarketDay, Numbering
from gridclear.engine.files.period_columns import PeriodColumn
from gridclear.engine.files.periods import known_minutes, occurs_twice
from gridclear.engine.files.problems import Problems, in_settings
from gridclear.engine.files.remarks import says_ends
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import END_OR_START_HEADINGS, INTERVAL_MINUTES
from gridclear.engine.files.words import keyword, squeezed
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import FieldError

Start = datetime | FieldError

_ENDS = {"period": False, "hour_beginning": False, "hour_ending": True, "period_end": True}
_EMPTY = "is empty: fill it in on every row, as a blank is not taken to repeat the cell above"
_YES = ("y", "yes", "true", "1")
# Rows that agree in these are the same bid, at different times.
_SERIES = ("participant", "side", "action", "unit", "bus", "class", "band", "interval")


def attempt(heading: str, cell: Cell, read: Callable[[Cell], datetime]) -> Start:
    try:
        return read(cell) if cell != "" else FieldError(heading, None, _EMPTY)
    except ValueError as error:
        return FieldError(heading, cell, str(error))


class ClockColumn:
    def __init__(
        self, table: Table, key: str, days: list[Start] | None, reading: Reading, problems: Problems
    ) -> None:
        self.key = key
        self._table = table
        self._heading = table.heading(key)
        self._cells = table.columns[key]
        self._days = days
        self._reading = reading
        self._warn = partial(problems.warn, table.path)
        # An hour's column may be empty, and still show how the hours are numbered.
        in_headings = [heading.hour[1] for heading in table.headings.values() if heading.hour]
        labels = {cell: read_label(cell) for cell in dict.fromkeys([*in_headings, *self._cells])}
        self._labels = {cell: self._as_meant(label) for cell, label in labels.items() if label}
        self._dated = [cell for cell, label in labels.items() if not label and cell != ""]
        numbers = [label.number for label in self._labels.values() if label.number is not None]
        self.highest = max(numbers, default=None)
        self._has_zero = 0 in numbers
        on_the_hour = self._labels and not any(label.minutes % 60 for label in self._labels.values())
        self.gives_hours = bool(numbers if key != "hour_ending" else on_the_hour) and key != "interval"
        self._day = cache(MarketDay)

    def _as_meant(self, label: Label) -> Label:
        if self.key != "interval" and label.number and label.number >= 100 and label.number % 100 == 0:
            return label._replace(number=None, clock=f"{label.number // 100}:00")  # 0900, less its zero
        return label

    def starts(self) -> list[Start]:
        """Of each row's period."""
        rows = self._rows()
        texts = {f"{day:%Y-%m-%d} {label.clock}" for day, label in rows.values() if label.clock}
        reader = PeriodColumn(self._table, self.key, self._dated + _unmistakable(texts), self._reading)
        ends = self._ends(reader)
        rows = self._with_repeats_marked(rows, ends)
        numberings = self._numberings(rows, ends)

        @cache
        def start(cell: Cell, day: Start | None, label: Label | None) -> Start:
            if label is None:
                return attempt(self._heading, cell, partial(reader.read, ends=ends))
            if isinstance(day, FieldError):
                return day
            assert day
            return attempt(
                self._heading, cell, lambda _: self._start(reader, day, label, ends, numberings.get(day))
            )

        days: Sequence[Start | None] = self._days or [None] * len(self._cells)
        return [
            start(cell, day, rows[row][1] if row in rows else self._labels.get(cell))
            for row, (cell, day) in enumerate(zip(self._cells, days, strict=True))
        ]

    def _rows(self) -> dict[int, tuple[datetime, Label]]:
        """The day and label of each row that has both, by its index."""
        flags = self._table.columns.get("repeated_hour")
        rows = {}
        for row, (cell, day) in enumerate(zip(self._cells, self._days or (), strict=False)):
            if (label := self._labels.get(cell)) and isinstance(day, datetime):
                if flags and keyword(str(flags[row])) in _YES:
                    label = label._replace(is_repeat=True)
                rows[row] = day, label
        return rows

    def _start(
        self, reader: PeriodColumn, day: datetime, label: Label, ends: bool, numbering: Numbering | None
    ) -> datetime:
        if label.number is None:
            if ends and not label.is_range and not label.minutes:
                raise ValueError("could end this day or the one before: write 24:00, on the day that it ends")
            (text,) = _unmistakable({f"{day:%Y-%m-%d} {label.clock}"})
            return reader.read(text, ends=ends, is_repeat=label.is_repeat)
        minutes = known_minutes(self._reading.period_minutes)
        if self.key != "interval":
            return reader.checked(self._day(day).hour(label.number - ends, numbering, label.is_repeat))
        if (stated := INTERVAL_MINUTES.get(self._table.headings[self.key].word, minutes)) != minutes:
            raise ValueError(f"counts periods of {stated} minutes, but period_minutes is {minutes}")
        if label.is_repeat is not None:
            raise ValueError("has a mark, but intervals are counted straight through the day")
        return reader.checked(self._day(day).counted(label.number - (not self._has_zero), minutes))

    def _ends(self, reader: PeriodColumn) -> bool:
        """Whether a cell marks its period's end. Under a bare `Hour`, 10 could be 09:00 or 10:00."""
        labels = [label for label in self._labels.values() if not label.is_range]
        stated = {_ENDS[each] for each in (self.key, *(label.column for label in labels)) if each in _ENDS}
        if len(stated) > 1:
            raise self._refusal("has both hours' beginnings and their ends")
        if self.key == "interval" and self.highest is not None:
            self._say_how_intervals_count()
            return False
        if not stated and self._reading.spelling.hours:
            stated = {self._reading.spelling.hours == "ending"}
        # Where two columns tell the time, a remark may be about either.
        if (not stated or self._is_alone()) and (said := says_ends(self._table)) is not None:
            if stated - {said}:
                ours, theirs = ("start", "end") if said else ("end", "start")
                fix = "change the heading or the setting hours, or delete that line"
                raise self._refusal(
                    f"gives each period's {ours}, but a title or note says its {theirs}: {fix}"
                )
            return said
        if stated:
            return stated.pop()
        minutes = [label.minutes for label in labels]
        if 0 not in minutes and max(minutes, default=0) >= 1440:
            self._warn(f"read {self._heading!r} as each period's end, as it runs to 24")
            return True
        is_unclear = self.highest is not None and (not self._has_zero or self._has_both_ends(minutes))
        is_unclear |= squeezed(bracketed(self._heading)[0]) in END_OR_START_HEADINGS
        if is_unclear or self._runs_to_midnight(minutes, reader):
            fix = in_settings('hours = "ending"', '"beginning"')
            raise self._refusal(f"could give each period's end or its beginning: {fix}")
        return False

    def _is_alone(self) -> bool:
        """Whether a single time in this column is all that gives a row's period."""
        is_range = any(" to " in str(cell) for cell in self._cells[:1])
        return not is_range and len(_ENDS.keys() & self._table.columns.keys() - {self.key}) == 0

    def _has_both_ends(self, minutes: list[int]) -> bool:
        """Hours 0 to 24 are right only on a day of 25."""
        days = {day for day in self._days or () if isinstance(day, datetime)}
        return 1440 in minutes and not any(self._day(day).is_long for day in days)

    def _runs_to_midnight(self, minutes: list[int], reader: PeriodColumn) -> bool:
        """Times from 01:00 to 00:00 are more likely the ends of a day's periods than their starts."""
        length = self._reading.period_minutes or 60
        if minutes:
            return len(minutes) > 2 and minutes[0] == length and minutes[-1] == 0
        times = [
            t for cell in self._dated if isinstance(t := attempt("", cell, reader.on_the_clock), datetime)
        ]
        return (
            len(times) > 2 and max(times).time() == (min(times) - timedelta(minutes=length)).time() == time()
        )

    def _say_how_intervals_count(self) -> None:
        minutes = self._reading.period_minutes
        if minutes and (self.highest or 0) + self._has_zero != 1440 / minutes:
            first = 0 if self._has_zero else 1
            self._warn(f"read {self._heading!r} as periods of {minutes} minutes, from {first} at midnight")

    def _refusal(self, cause: str) -> Exception:
        return self._table.header_refusal(f"column {self._heading!r} {cause}")

    def _with_repeats_marked(
        self, rows: dict[int, tuple[datetime, Label]], ends: bool
    ) -> dict[int, tuple[datetime, Label]]:
        """As the clocks go back, the sheet may mark only the second of an hour, or just have it twice."""
        long_days: dict[datetime, dict[int, Label]] = defaultdict(dict)
        for row, (day, label) in rows.items():
            if self._day(day).is_long and not (self.key == "interval" and label.number is not None):
                long_days[day][row] = label
        for day, labels in long_days.items():
            twice = [row for row, label in labels.items() if self._occurs_twice(day, label, ends)]
            seconds = [row for row in twice if labels[row].is_repeat] or self._second_rows(labels, twice)
            has_25 = any(label.number == 24 + ends for label in labels.values())
            is_flagged = "repeated_hour" in self._table.columns
            for row in twice if seconds or has_25 or is_flagged else ():
                rows[row] = day, labels[row]._replace(is_repeat=row in seconds)
        return rows

    def _occurs_twice(self, day: datetime, label: Label, ends: bool) -> bool:
        length = 60 if label.number is not None else self._reading.period_minutes or 60
        start = day + timedelta(minutes=label.minutes - length * (ends and not label.is_range))
        assert day.tzinfo
        return occurs_twice(start, day.tzinfo)

    def _second_rows(self, labels: dict[int, Label], twice: list[int]) -> list[int]:
        """Only where each bid has two rows in the repeated hour, and one in every other."""
        columns = [
            self._table.columns[key] for key in _SERIES if key in self._table.columns and key != self.key
        ]
        slots = {row: (label.minutes, *(cells[row] for cells in columns)) for row, label in labels.items()}
        counts = Counter(slots.values())
        repeated = set(twice)
        if len(twice) == len(labels) or any(
            counts[slot] != 1 + (row in repeated) for row, slot in slots.items()
        ):
            return []
        return list({slots[row]: row for row in twice}.values())

    def _numberings(
        self, rows: dict[int, tuple[datetime, Label]], ends: bool
    ) -> dict[datetime, Numbering | None]:
        quantities = self._table.columns["quantity"]
        days: dict[datetime, dict[Label, None]] = defaultdict(dict)
        for row, (day, label) in rows.items():
            if label.number is not None and self.key != "interval":
                days[day].update({label: None} if quantities[row] != 0 else {})
        numberings = {}
        for day, labels in days.items():
            indexes = list(dict.fromkeys(label.minutes // 60 - ends for label in labels))
            has_marks = any(label.is_repeat for label in labels)
            stated = None if has_marks else self._reading.spelling.clock_change
            numberings[day] = stated or self._day(day).numbering(indexes, has_marks)
            if numberings[day] == "counted" and not stated:
                hours = self._day(day).length / timedelta(hours=1)
                self._warn(
                    f"counted the {hours:g} hours of {day:%Y-%m-%d} from midnight, as the clocks change"
                )
        return numberings


def _unmistakable(texts: set[str]) -> list[Cell]:
    """In a column of times alone, `09:00-10:00` is a range, and never nine o'clock at UTC-10."""
    return [re.sub(r"(?<=\d-\d\d )([\d:]+) ?- ?", r"\1 to ", text, count=1) for text in texts]
