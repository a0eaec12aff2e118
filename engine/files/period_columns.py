"""A column of dates or times, with what its heading adds: `(UTC)`, `(CET)` or `(dd/mm/yyyy)`."""

import re
from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.spelling import DateOrder, Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.words import keyword
from gridclear.engine.files.workbook import Cell

_SAYS_NOTHING = re.compile(r"local(?:_time)?|start|iso_8601|date|time|datetime|hours?|hr|[dmyhs\W\d_]*")
_ORDERS: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}


class PeriodColumn(PeriodReader):
    def __init__(self, table: Table, key: str, cells: Iterable[Cell], reading: Reading) -> None:
        unit = table.units.get(key, "")
        word = keyword(unit)
        zone = "UTC" if word in ("utc", "gmt") else reading.time_zone
        self._stated = unit
        self._zone_names: set[str] = set()
        if not _SAYS_NOTHING.fullmatch(word) and word not in ("utc", "gmt", keyword(zone or "")):
            self._zone_names = _zone_names(unit)
            if not zone or self._zone_names.isdisjoint(_names_kept_in(ZoneInfo(zone))):
                cause = f"in column {table.heading(key)!r}, the period's unit {unit!r} is not UTC, nor the"
                cause += " market's zone: set time_zone in market.toml"
                raise refusal(table.path, table.header_line, cause)
        order = _ORDERS.get("".join(dict.fromkeys(re.findall("[dmy]", word)))) if "yy" in word else None
        super().__init__(cells, order or reading.spelling.date_order, zone, reading.period_minutes)

    def read(self, cell: Cell, *, ends: bool = False, is_repeat: bool | None = None) -> datetime:
        return self.checked(super().read(cell, ends=ends, is_repeat=is_repeat))

    def checked(self, start: datetime) -> datetime:
        """In July, `CET` may mean the clock on the wall, or an hour less."""
        if self._zone_names and (kept := start.astimezone(self._zone).tzname()) not in self._zone_names:
            fix = "if the times are local, head the column (local)"
            raise ValueError(f"is said to be in {self._stated}, but the clocks keep {kept} then: {fix}")
        return start


def _zone_names(unit: str) -> set[str]:
    """`CET/CEST` is either, and so is the prevailing time `EPT`."""
    if prevailing := re.fullmatch("([ECMP])P?T", unit.upper()):
        return {f"{prevailing[1]}ST", f"{prevailing[1]}DT"}
    return set(re.split(r"\W+", unit.upper()))


def _names_kept_in(zone: ZoneInfo) -> set[str | None]:
    return {datetime(2026, month, 1, tzinfo=zone).tzname() for month in (1, 7)}
