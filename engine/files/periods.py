"""A period's start as people and spreadsheets write it. Functions raise ValueError with the reason."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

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
_NOT_A_TIME = "is not a date and time such as 2026-01-05T14:00:00Z"


class PeriodReader:
    """Reads one file's periods. Dates that fit only one order of day and month settle the others."""

    def __init__(self, cells: Iterable[Cell], order: DateOrder | None, time_zone: str | None) -> None:
        self._zone = ZoneInfo(time_zone) if time_zone else None
        self._order = order
        self._orders = set(_ORDERS)
        for cell in cells:
            day = _TIME.sub("", _tidy(cell))
            if not day[:4].isdigit() and (readings := _numeric_dates(day)):
                self._orders.intersection_update(readings)

    def read(self, cell: Cell) -> datetime:
        text = _tidy(cell)
        clock = _TIME.search(text)
        if _SERIAL.fullmatch(text):
            local = _from_serial(float(text.replace(",", ".")))
        else:
            day = self._date(text[: clock.start()] if clock else text)
            if not 1900 <= day.year <= 2200:
                raise ValueError("is not in the years 1900 to 2200")
            local = datetime(day.year, day.month, day.day) + (_time_of_day(clock) if clock else timedelta())
        zone = (_stated_zone(clock) if clock else None) or self._zone
        if zone is None:
            raise ValueError(
                "names no time zone: add Z or an offset, or put a market.toml with time_zone beside the file"
            )
        return _to_utc(local, zone)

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
            choices = " or ".join(f'date_order = "{order}" ({day})' for order, day in fitting.items())
            raise ValueError(f"is ambiguous: set {choices} under [files] in market.toml")
        return next(iter(fitting.values()))


def _tidy(cell: Cell) -> str:
    text = " ".join(unicodedata.normalize("NFKC", str(cell)[:100]).casefold().split())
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


def _to_utc(local: datetime, zone: tzinfo) -> datetime:
    first = local.replace(tzinfo=zone)
    second = local.replace(tzinfo=zone, fold=1)
    if first.utcoffset() == second.utcoffset():
        return first.astimezone(UTC)
    if first.astimezone(UTC) > second.astimezone(UTC):
        raise ValueError(f"never occurs in time_zone {zone}: the clocks skip it")
    raise ValueError(f"occurs twice in time_zone {zone}: write {first.isoformat()} or {second.isoformat()}")
