"""A period's start as people and spreadsheets write it. Functions raise ValueError with the reason."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from gridclear.engine.files.period_ranges import PeriodRange, RangeEnd, RangeOrOffset, split_range
from gridclear.engine.files.problems import in_settings
from gridclear.engine.files.spelling import DateOrder
from gridclear.engine.files.workbook import Cell

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?)(?=:| ?[ap]\.?m)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]0+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d?(?::?[0-5]\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t(\d\d)(\d\d)(\d\d)?(z|[+-][\d:]+)?)?")
_DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_SERIAL = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")  # days since 1899: the years 1982 to 2119
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_DAY = timedelta(days=1)
_NOT_A_TIME = "is not a date and time such as 2026-01-05T14:00:00Z"


class PeriodReader:
    """Reads one file's periods. Cells that can be read only one way settle the others."""

    def __init__(
        self,
        cells: Iterable[Cell],
        order: DateOrder | None,
        time_zone: str | None,
        period_minutes: int | None = None,
    ) -> None:
        self._zone = ZoneInfo(time_zone) if time_zone else None
        self._order = order
        self._period_minutes = period_minutes
        self._orders = set(_ORDERS)
        ranges = []
        for text in map(_tidy, cells):
            days = [_TIME.sub("", text)]
            if found := split_range(text):
                ranges.append(found)
                days = [end.day for end in (found.start, found.end) if end.day]
            for day in days:
                if not day[:4].isdigit() and (readings := _numeric_dates(day)):
                    self._orders.intersection_update(readings)
        self._range_or_offset = RangeOrOffset(ranges, period_minutes)

    def read(self, cell: Cell, *, ends: bool = False, is_repeat: bool | None = None) -> datetime:
        """With `ends`, a single time is the period's end. `is_repeat` settles one that occurs twice."""
        text = _tidy(cell)
        if found := split_range(text):
            start, _ = self._range_end(found.start, found.start.day)
            if self._range_or_offset.is_range(found, self._zone.utcoffset(start) if self._zone else None):
                return self._range_start(found, is_repeat)
        local, zone = self._local_time(text)
        if ends:  # on the clock, so that the hour ending 02:00 is the one that starts at 01:00 on any day
            local -= timedelta(minutes=known_minutes(self._period_minutes))
        return to_utc(local, self._zone_or_markets(zone), is_repeat)

    def on_the_clock(self, cell: Cell) -> datetime:
        """The date and time as they are written, in the zone that they are meant in."""
        text = _tidy(cell)
        found = split_range(text)
        if found and not found.may_be_offset:
            local, zone = self._range_end(found.start, found.start.day)
        else:
            local, zone = self._local_time(text)
        # An offset that the market's zone has too stands for that zone, whose clocks may change that day.
        if zone and self._zone and zone.utcoffset(local) == self._zone.utcoffset(local):
            zone = None
        return local.replace(tzinfo=self._zone_or_markets(zone))

    def _local_time(self, text: str) -> tuple[datetime, tzinfo | None]:
        """The time on the clock, and the zone that the text states."""
        if text == "*":
            raise ValueError(
                "is for a standing bid, which is sent by message (docs/desk.md): give each period"
            )
        if _SERIAL.fullmatch(text):
            return _from_serial(float(text.replace(",", "."))), None
        clock = _TIME.search(text)
        day = self._date(text[: clock.start()] if clock else text)
        if not 1900 <= day.year <= 2200:
            raise ValueError("is not in the years 1900 to 2200")
        midnight = datetime(day.year, day.month, day.day)
        return (midnight + _time_of_day(clock), _stated_zone(clock)) if clock else (midnight, None)

    def _zone_or_markets(self, stated: tzinfo | None) -> tzinfo:
        if zone := stated or self._zone:
            return zone
        raise ValueError(
            "names no time zone: add Z or an offset, or put a market.toml with time_zone beside the file"
        )

    def _range_end(self, end: RangeEnd, day: str | None) -> tuple[datetime, tzinfo | None]:
        clock = f"{end.clock}:00" if end.clock.isdecimal() else end.clock
        return self._local_time(f"{_WEEKDAY.sub('', day or '')} {clock}{end.zone}")

    def _range_start(self, found: PeriodRange, is_repeat: bool | None) -> datetime:
        start, start_zone = self._range_end(found.start, found.start.day)
        end, end_zone = self._range_end(found.end, found.end.day or found.start.day)
        if not found.end.day and "m" in found.end.clock and "m" not in found.start.clock:
            # In 1:00-2:00 pm, the start takes its half of the day from the end.
            hour = (end - (end - start) % (_DAY / 2)).hour
            start = start.replace(hour=hour) if 0 < start.hour <= 12 else start
        start_utc = to_utc(start, self._zone_or_markets(start_zone or end_zone), is_repeat)
        zone = self._zone_or_markets(end_zone or start_zone)
        # As the clocks change, an hour is written both as 01:00-02:00 and as 01:00-03:00.
        lengths = [end.replace(tzinfo=zone, fold=fold) - start_utc for fold in (0, 1)]
        if not (start_zone and end_zone):
            lengths.insert(0, end - start)
        if not found.end.day:
            lengths = [length % _DAY or _DAY for length in lengths]
        self._check_length([length / timedelta(minutes=1) for length in lengths])
        return start_utc

    def _check_length(self, readings_minutes: list[float]) -> None:
        minutes = readings_minutes[0]
        period = self._period_minutes
        # A range may end on its last minute, as 09:00-09:59 does.
        if period and any(0 <= period - reading <= 1 for reading in readings_minutes):
            return
        if minutes <= 0:
            raise ValueError("is a range that does not end after it starts")
        if period:
            advice = "change that in market.toml, or give one row for each period"
            raise ValueError(f"is a range of {minutes:g} minutes, but period_minutes is {period}: {advice}")

    def _date(self, text: str) -> date:
        readings = _numeric_dates(text)
        if not readings:
            return _named_date(text)
        if text[:4].isdigit():
            return readings["ymd"]
        if self._order:
            if self._order not in readings:
                raise ValueError(f'does not fit date_order = "{self._order}"')
            return readings[self._order]
        if not self._orders:
            raise ValueError("is in a file whose dates put day and month in different orders")
        fitting = {order: day for order, day in readings.items() if order in self._orders}
        if "." in text and "dmy" in fitting:  # nobody writes the month first with points
            return fitting["dmy"]
        if len(set(fitting.values())) > 1:
            choices = (f'date_order = "{order}" ({day})' for order, day in fitting.items())
            raise ValueError(f"is ambiguous: {in_settings(*choices)}")
        return next(iter(fitting.values()))


def _tidy(cell: Cell) -> str:
    text = " ".join(unicodedata.normalize("NFKC", str(cell)[:100]).casefold().replace("\u2212", "-").split())
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        return f"{year}-{month}-{day}t{hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    return _WEEKDAY.sub("", re.sub("[年月]", "-", text).replace("日", ""))


def _numeric_dates(text: str) -> dict[DateOrder, date]:
    if not (found := _DIGITS.fullmatch(text)):
        return {}
    readings = {}
    for order in _ORDERS:
        part = dict(zip(order, found.group(1, 3, 4), strict=True))
        if len(part["d"]) <= 2 and (day := _valid_date(part["y"], int(part["m"]), part["d"])):
            readings[order] = day
    return readings


def _named_date(text: str) -> date:
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    digits = [word for word in words if word.isdecimal()]
    months = [n for w in words for n, m in enumerate(_MONTHS.split(), 1) if len(w) > 2 and m.startswith(w)]
    if len(words) == 3 and len(digits) == 2 and len(months) == 1:
        year, day = digits if len(digits[0]) == 4 else reversed(digits)
        if len(day) <= 2 and (found := _valid_date(year, months[0], day)):
            return found
    raise ValueError(_NOT_A_TIME)


def _valid_date(year: str, month: int, day: str) -> date | None:
    try:
        return date(int(year) + {2: 2000, 4: 0}[len(year)], month, int(day))
    except (KeyError, ValueError):
        return None


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError("has no valid time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _stated_zone(clock: re.Match[str]) -> tzinfo | None:
    if not (offset := clock["offset"]):
        return UTC if clock["utc"] else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (int(digits), 0) if len(digits) <= 2 else (int(digits[:-2]), int(digits[-2:]))
    if hours > 14:
        raise ValueError("has an offset from UTC of more than 14 hours")
    return timezone(timedelta(hours=hours, minutes=minutes) * (-1 if offset[0] == "-" else 1))


def _from_serial(days: float) -> datetime:
    minutes = round(days * 1440)
    if abs(days * 1440 - minutes) > 1 / 60:
        raise ValueError("is a spreadsheet's day number, rounded too far to give a whole minute")
    return datetime(1899, 12, 30) + timedelta(minutes=minutes)


def known_minutes(period_minutes: int | None) -> int:
    if period_minutes is None:
        raise ValueError("needs the length of a period: put the market's market.toml beside the file")
    return period_minutes


def occurs_twice(local: datetime, zone: tzinfo) -> bool:
    return local.replace(tzinfo=zone, fold=0).astimezone(UTC) < local.replace(tzinfo=zone, fold=1).astimezone(
        UTC
    )


def to_utc(local: datetime, zone: tzinfo, is_repeat: bool | None = None) -> datetime:
    first = local.replace(tzinfo=zone)
    second = local.replace(tzinfo=zone, fold=1)
    if first.utcoffset() == second.utcoffset():
        if is_repeat:
            raise ValueError(f"is marked as a repeat, but occurs only once that day in time_zone {zone}")
        return first.astimezone(UTC)
    if not occurs_twice(local, zone):
        raise ValueError(f"never occurs in time_zone {zone}: the clocks skip it")
    if is_repeat is None:
        raise ValueError(
            f"occurs twice in time_zone {zone}: write {first.isoformat()} or {second.isoformat()}"
        )
    return (second if is_repeat else first).astimezone(UTC)
