"""Each row's period, from a sheet's date and its hour, interval or time."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time, timedelta

from gridclear.engine.files.clock_column import ClockColumn, Start, attempt
from gridclear.engine.files.headings import Heading
from gridclear.engine.files.hour_blocks import refuse_blocks
from gridclear.engine.files.hour_labels import read_label
from gridclear.engine.files.period_columns import PeriodColumn
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.remarks import END_OR_START
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.usual_words import CLOCK_COLUMNS, DATE_COLUMNS
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.times import iso

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = rf"\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|{_DAY}[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} {_DAY},? \d{{4}}"
# A title's other dates, such as the one on which it was printed, are not the bids'.
_DELIVERY_DATE = re.compile(
    rf"(?:^date|\bfor|\b(?:delivery|operating|market|trading)(?: da(?:te|y))?)\W+(?:[a-z]+day\W+)?({_DATE})",
    re.IGNORECASE,
)


_NO_SUCH_HOUR = re.compile("never occurs|is not in its day")


def give_periods(table: Table, reading: Reading, problems: Problems) -> None:
    """Put one column, `period`, in place of all that tell the time. A row that has none is left out."""
    _take_ends_from_units(table)
    refuse_blocks(table, reading)
    _join_start_and_end(table)
    _settle_columns(table)
    days = _days(table, reading, problems)
    clocks = [
        ClockColumn(table, key, days, reading, problems) for key in CLOCK_COLUMNS if key in table.columns
    ]
    starts = _starts(table, clocks, reading, problems)
    quantities = table.columns["quantity"]
    for line, start, quantity in zip(table.lines, starts, quantities, strict=True):
        # A template has a column for hour 25 on every day, and may fill it with zeros.
        if isinstance(start, FieldError) and not (quantity == 0 and _NO_SUCH_HOUR.match(start.reason)):
            problems.cell_error(table.path, line, start)
    for key in (*DATE_COLUMNS, *CLOCK_COLUMNS, "repeated_hour"):
        table.columns.pop(key, None)
        table.units.pop(key, None)
    table.zone = ""
    texts = {start: iso(start) for start in set(starts) if isinstance(start, datetime)}
    table.keep([row for row, start in enumerate(starts) if isinstance(start, datetime)])
    table.columns["period"] = [texts[start] for start in starts if isinstance(start, datetime)]


def _move(table: Table, old: str, new: str) -> None:
    table.columns[new] = table.columns.pop(old)
    table.headings[new] = table.headings.pop(old)
    table.units[new] = table.units.pop(old, "")


def _labels(cells: Iterable[Cell]) -> list[bool]:
    """For each distinct label, whether it is a number."""
    return [label.number is not None for label in map(read_label, set(cells)) if label]


def _take_ends_from_units(table: Table) -> None:
    """`hour ending`, in brackets or in a row of units, says what a note would."""
    for key in ("date", *CLOCK_COLUMNS):
        if END_OR_START.fullmatch(table.units.get(key, "")):
            table.notes.append(table.units.pop(key))


def _join_start_and_end(table: Table) -> None:
    """As a range, whose length is then checked like any other's."""
    columns = table.columns
    for start, end in (("period", "period_end"), ("hour_beginning", "hour_ending")):
        if start not in columns or end not in columns:
            continue
        if not (table.headings[start].word == "period" and any(_labels(columns[start]))):
            pairs = zip(columns[start], columns.pop(end), strict=True)
            columns[start] = [first and f"{first} to {_end_of_day(last)}" for first, last in pairs]


def _end_of_day(cell: Cell) -> Cell:
    label = read_label(cell)
    return label.clock if label and label.clock else cell


def _settle_columns(table: Table) -> None:
    """Some headings mean what their cells show: `Period` may hold dates, times or the intervals' numbers."""
    columns = table.columns
    if {"year", "month", "day"} <= columns.keys() and "date" not in columns:
        parts = zip(columns["year"], columns["month"], columns["day"], strict=True)
        columns["date"] = [f"{year}-{month}-{day}" for year, month, day in parts]
    if "period" in columns and any(_labels(columns["period"])):
        numbered = "interval" if table.headings["period"].word == "period" else "hour_beginning"
        if numbered not in columns:
            _move(table, "period", numbered)
    clocks = [key for key in CLOCK_COLUMNS if key in columns]
    dated = [key for key in clocks if not _labels(columns[key])]
    if "date" not in columns and dated and len(dated) < len(clocks):
        _move(table, dated[0], "date")
    # A zone in one heading, such as `Hour (UTC)`, holds for the date too.
    zones = [
        unit for key in ("date", *clocks) if re.fullmatch("(?i)utc|gmt", unit := table.units.get(key, ""))
    ]
    for key in ("date", *CLOCK_COLUMNS) if zones and len(clocks) == 1 else ():
        if not re.fullmatch("(?i)local.*|[a-z]{2,3}t", table.units.get(key, "")):
            table.units[key] = zones[0]


def _days(table: Table, reading: Reading, problems: Problems) -> list[Start] | None:
    """Each row's midnight, in its own zone. None if the sheet has no date apart from its times."""
    columns = table.columns
    clocks = [key for key in CLOCK_COLUMNS if key in columns]
    needs_dates = any(_labels(columns[key]) for key in clocks)
    may_hold_starts = "date" in columns and clocks == ["period_end"]
    if clocks and not needs_dates and not may_hold_starts:
        return None
    if "date" not in columns:
        columns["date"] = [_date_in_title(table, problems)] * len(table.lines)
    cells = set(columns["date"])
    reader = PeriodColumn(table, "date", cells, reading)
    times = {cell: attempt(table.heading("date"), cell, reader.on_the_clock) for cell in cells}
    read = [each for each in times.values() if isinstance(each, datetime)]
    if any(each.time() != time() for each in read) or (not clocks and _states_midnight(table, reading)):
        # These are the periods themselves, and any hour beside them must agree.
        key = "period" if "hour" in columns else "hour"
        columns[key] = columns["date"]
        table.headings[key] = replace(table.headings.get("date", Heading("date")), word="date")
        table.units[key] = table.units.get("date", "")
    elif not clocks and read:
        raise table.header_refusal(
            f"column {table.heading('date')!r} has no time of day: add a column such as 'Hour ending'"
        )
    elif not clocks:
        columns["period"] = columns["date"]
        table.headings["period"] = table.headings.get("date", Heading("date"))
    midnights = {
        c: t.replace(hour=0, minute=0, second=0) if isinstance(t, datetime) else t for c, t in times.items()
    }
    return [midnights[cell] for cell in columns["date"]]


def _states_midnight(table: Table, reading: Reading) -> bool:
    """A workbook gives every date the time 00:00, so there it says nothing."""
    has_time = table.delimiter is not None and all(":" in str(cell) for cell in table.columns["date"])
    return has_time or reading.period_minutes == 1440


def _date_in_title(table: Table, problems: Problems) -> str:
    title = " ".join(table.title.split())
    dates = set(_DELIVERY_DATE.findall(title))
    if len(dates) != 1 or any(re.search(rf"\d|{_MONTH}\b|day\b", note.casefold()) for note in table.notes):
        raise table.header_refusal(
            "has hours but no date: add a column 'Date', or a title such as 'Delivery date: 2026-01-25'",
        )
    (date,) = dates
    table.used_remarks.update(text for text in table.titles if date in text)
    problems.warn(table.path, f"took the date {date} from the title")
    return str(date)


def _starts(table: Table, clocks: list[ClockColumn], reading: Reading, problems: Problems) -> list[Start]:
    """By the first column that tells the time. Any other must agree with it."""
    hours = next((clock for clock in clocks if clock.gives_hours), None)
    parts = next((clock for clock in clocks if clock.key == "interval" and clock.highest is not None), None)
    minutes = reading.period_minutes or 60
    if hours and parts and minutes < 60 and (parts.highest or 0) <= 60 // minutes:
        return [
            _within(hour, part, minutes)
            for hour, part in zip(hours.starts(), table.columns["interval"], strict=True)
        ]
    if hours and len(clocks) > 1 and (minutes != 60 or hours.key == "hour"):
        clocks.remove(hours)
        problems.warn(
            table.path, f"skipped the column {table.heading(hours.key)!r}, as another gives the period"
        )
    elif hours and minutes != 60:
        fix = "change that in market.toml, or number the periods in a column 'Interval'"
        raise table.header_refusal(
            f"column {table.heading(hours.key)!r} gives hours, but period_minutes is {minutes}: {fix}"
        )
    starts = clocks[0].starts()
    for other in clocks[1:]:
        reason = f"is not the period that {table.heading(clocks[0].key)!r} gives"
        for row, start in enumerate(other.starts()):
            if isinstance(starts[row], datetime) and start != starts[row]:
                differs = FieldError(table.heading(other.key), table.columns[other.key][row], reason)
                starts[row] = start if isinstance(start, FieldError) else differs
    return starts


def _within(hour: Start, part: Cell, minutes: int) -> Start:
    """The start of an hour's first, second or later interval."""
    label = read_label(part)
    if not label or not label.number:
        return FieldError("interval", part, "must count the intervals of its hour, from 1")
    return hour if isinstance(hour, FieldError) else hour + (label.number - 1) * timedelta(minutes=minutes)
