"""A column of dates or times, with what its heading adds: `(UTC)`, `(CET)` or `(dd/mm/yyyy)`."""

import re
from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.files.spelling import DateOrder, Reading
from gridclear.engine.files.table import Table
from gridclear.engine.files.words import keyword
from gridclear.engine.files.workbook import Cell
from gridclear.engine.files.zone_names import kept_at, meant_by, names_a_zone

_ORDERS: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}


class PeriodColumn(PeriodReader):
    def __init__(self, table: Table, key: str, cells: Iterable[Cell], reading: Reading) -> None:
        unit = table.units.get(key, "")
        self._stated = unit if names_a_zone(unit) else table.zone
        zone = "UTC" if keyword(self._stated) in ("utc", "gmt") else reading.time_zone
        self._zone_names: set[str] = set()
        if keyword(self._stated) not in ("", "local", "local_time", "utc", "gmt", keyword(zone or "")):
            self._zone_names = meant_by(self._stated)
            if not zone or self._zone_names.isdisjoint(_names_kept_in(ZoneInfo(zone))):
                cause = f"in column {table.heading(key)!r}, the period's unit {unit!r}"
                if not names_a_zone(unit):
                    cause = f"the time zone {table.zone!r}, in a title or note,"
                cause += " is not UTC, nor the market's zone: set time_zone in market.toml"
                raise table.header_refusal(cause)
        word = keyword(unit)
        order = _ORDERS.get("".join(dict.fromkeys(re.findall("[dmy]", word)))) if "yy" in word else None
        super().__init__(cells, order or reading.spelling.date_order, zone, reading.period_minutes)

    def read(self, cell: Cell, *, ends: bool = False, is_repeat: bool | None = None) -> datetime:
        return self.checked(super().read(cell, ends=ends, is_repeat=is_repeat))

    def checked(self, start: datetime) -> datetime:
        """In July, `CET` may mean the clock on the wall, or an hour less."""
        if self._zone_names and self._zone_names.isdisjoint(kept_at(local := start.astimezone(self._zone))):
            fix = "if the times are local, head the column (local)"
            raise ValueError(f"is said to be in {self._stated}, but the clocks keep {local:%Z} then: {fix}")
        return start


def _names_kept_in(zone: ZoneInfo) -> set[str]:
    return {name for month in (1, 7) for name in kept_at(datetime(2026, month, 1, tzinfo=zone))}
