"""The tables of AEMO's Market Management System, in an SQLite file that is only ever read."""

import math
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from gridclear.engine.files.problems import refusal
from gridclear.engine.model.errors import FieldError, InputError

STAMP = "%Y/%m/%d %H:%M:%S"


@dataclass(frozen=True)
class MmsRow:
    path: Path
    table: str
    cells: dict[str, Any]

    def text(self, column: str) -> str:
        if self.cells.get(column) is None:
            raise self.refusal(column, "is missing")
        return str(self.cells[column]).strip()

    def number(self, column: str) -> float:
        text = self.text(column)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.refusal(column, "is not a number")
        return number

    def has(self, column: str) -> bool:
        """Later versions of a table have more columns, which older rows leave empty."""
        return self.cells.get(column) is not None and self.text(column) != ""

    def time(self, column: str) -> datetime:
        text = self.text(column)
        try:
            return datetime.strptime(text, STAMP)
        except ValueError:
            raise self.refusal(column, "is not a time such as 2019/01/10 12:05:00") from None

    def refusal(self, column: str, reason: str) -> InputError:
        names = (self.cells.get(key) for key in ("DUID", "INTERCONNECTORID", "REGIONID"))
        where = f"{self.table}, row {next(filter(None, names), '')!r}"
        return refusal(self.path, None, f"{where}: {FieldError(column, self.cells.get(column), reason)}")


class Index(dict[str, MmsRow]):
    def __init__(self, path: Path, table: str) -> None:
        self._path, self._table = path, table

    def __missing__(self, name: str) -> MmsRow:
        raise refusal(self._path, None, f"{self._table} has no row for {name!r} in this interval")


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise refusal(path, None, "is not a file: name an SQLite database of AEMO's tables")
        try:
            self._connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
        except sqlite3.Error as error:
            raise refusal(path, None, f"cannot be opened: {error}") from None

    def close(self) -> None:
        self._connection.close()

    def rows(self, table: str, **equal: str) -> list[MmsRow]:
        """Table and column names come from our own code, and values are bound."""
        where = " AND ".join(["1", *(f"{column} = ?" for column in equal)])
        try:
            cursor = self._connection.execute(f"SELECT * FROM {table} WHERE {where}", [*equal.values()])
            columns = [description[0].upper() for description in cursor.description]
            rows = [MmsRow(self.path, table, dict(zip(columns, cells, strict=True))) for cells in cursor]
        except sqlite3.Error as error:
            raise refusal(self.path, None, f"cannot give AEMO's table {table}: {error}") from None
        # When AEMO intervenes, an interval has its rows twice. Those of the plain run set the prices.
        return [r for r in rows if r.cells.get("INTERVENTION") is None or not r.number("INTERVENTION")]

    def index(self, table: str, key: str, keep: Callable[[MmsRow], bool] = bool, **equal: str) -> Index:
        found = Index(self.path, table)
        for row in sorted(filter(keep, self.rows(table, **equal)), key=lambda row: row.text(key)):
            if found.setdefault(row.text(key), row) != row:
                raise row.refusal(key, "has two different rows for this interval")
        return found
