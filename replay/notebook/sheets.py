"""A frame, or rows as dicts, as the CSV text that the table reader takes."""

import csv
import io
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from gridclear.engine.files.numbers import NumberReader
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import InputError
from gridclear.replay.notebook.loading import least_columns

# Before a leading `=`, it keeps a spreadsheet from running a name. The reader drops it, like a stray space.
WORD_JOINER = "\u2060"
_FORMULA = re.compile(r"(?:[=@]|[+-](?![\d.,]*$)).*\w", re.DOTALL)  # and not a number, or a row of dashes
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_NO_HEADING = re.compile(r"Unnamed: \d+(_level_\d+)?")  # what pandas calls an empty heading


class GivenTable(NamedTuple):
    headings: Sequence[object]
    rows: Iterable[Iterable[object]]
    labels: Sequence[object]  # by which its owner finds each row


class CsvTable(NamedTuple):
    text: str
    labels: dict[int, object]  # by the line on which each row starts


def is_frame(table: object) -> bool:
    """Asked without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def own_copy(name: str, table: Any) -> Any:
    """So that a change to one market reaches neither the caller's table nor another market."""
    if is_frame(table):
        return table.copy()
    return [dict(row) for row in _checked_rows(name, table)]


def without_columns(name: str, table: Any, columns: Sequence[str]) -> Any:
    if is_frame(table):
        return table.drop(columns=columns, errors="ignore")
    return [{key: row[key] for key in row if key not in columns} for row in _checked_rows(name, table)]


def as_csv(
    name: str, table: Any, decimal_mark: str | None, written_as: Callable[[str], str] = str
) -> CsvTable:
    """`written_as` gives what to write for each text."""
    given = _of_frame(table) if is_frame(table) else _of_rows(_checked_rows(name, table))
    headings = [_heading(each) for each in given.headings or least_columns(name)]
    rows = [list(map(_cell, row)) for row in given.rows]
    texts = {cell for row in rows for cell in row if isinstance(cell, str)}
    guarded = {text: _guarded(written_as(text)) for text in texts}
    padded = not _takes_three_decimals(texts, decimal_mark)
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_guarded, headings))
    line = 2 + "".join(headings).count("\n")
    labels = {}
    for label, row in zip(given.labels, rows, strict=True):
        cells = [guarded[c] if isinstance(c, str) else _fraction(c, decimal_mark, padded) for c in row]
        writer.writerow(cells)
        labels[line] = label
        line += 1 + "".join(cells).count("\n")
    return CsvTable(out.getvalue(), labels)


def plain(value: object) -> object:
    """A NumPy scalar, a `Decimal` or an enum's member as Python's own type. A whole number is an `int`."""
    if isinstance(value, Enum):
        return plain(value.value)
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, np.timedelta64):  # NumPy counts it among the integers
        return value.astype("timedelta64[us]").item()
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        # A float32 is meant as it prints: 0.999, and not 0.9990000128746033.
        number = float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)
        return int(number) if number.is_integer() and abs(number) < 1e16 else number
    return value


def _checked_rows(name: str, table: Any) -> list[Mapping[Any, object]]:
    wanted = f"{name} must be a pandas frame, or a list with a dict for each row"
    if isinstance(table, str | bytes | Mapping) or not isinstance(table, Iterable):
        raise InputError(f"{wanted}, and not a {type(table).__name__}")
    rows = list(table)
    for place, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(f"{wanted}: row {place} is a {type(row).__name__}")
    return rows


def _of_rows(rows: list[Mapping[Any, object]]) -> GivenTable:
    headings = list(dict.fromkeys(key for row in rows for key in row))
    return GivenTable(headings, (map(row.get, headings) for row in rows), range(len(rows)))


def _of_frame(frame: Any) -> GivenTable:
    """An index with a name is a column. One without only numbers the rows."""
    index = frame.index
    levels = [n for n, name in enumerate(index.names) if name is not None and name not in list(frame.columns)]
    columns = [index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    # A column's own array keeps each value's type, where a frame's rows would widen it.
    values = [[None if gap else v for v, gap in zip(c.array, c.isna(), strict=True)] for c in columns]
    labels = index.tolist() if index.is_unique else [f"{place} (by position)" for place in range(len(index))]
    headings = [*(index.names[level] for level in levels), *frame.columns]
    if headings == list(range(len(headings))):  # read with header=None, so the header is among the rows
        headings = [""] * len(headings)
    return GivenTable(headings, zip(*values, strict=True), labels if values else [])


def _heading(heading: object) -> str:
    parts = [str(_cell(part)) for part in (heading if isinstance(heading, tuple) else [heading])]
    return " ".join(part for part in parts if part and not _NO_HEADING.fullmatch(part))


def _cell(value: object) -> Cell:
    """A float only where it is a fraction, as in a workbook."""
    if not isinstance(value, str) or isinstance(value, Enum):
        value = plain(value)
    if isinstance(value, str):
        return value.strip().replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value.total_seconds() % 60 == 0:  # a time of day, up to 24:00
        return "{:02.0f}:{:02.0f}".format(*divmod(value.total_seconds() / 60, 60))
    if isinstance(value, list | tuple | np.ndarray):  # the lines of a contingency
        return "+".join(str(_cell(part)) for part in value)
    return str(value)


def _guarded(text: str) -> str:
    return WORD_JOINER + text if _FORMULA.match(text) else text


def _takes_three_decimals(texts: set[str], decimal_mark: str | None) -> bool:
    """Beside the text `2,5`, the reader would take 1.234 for over a thousand."""
    try:
        return NumberReader(texts, decimal_mark, ",").read(f"1{decimal_mark or '.'}234") == 1.234
    except ValueError:
        return False


def _fraction(value: float, decimal_mark: str | None, padded: bool) -> str:
    text = repr(value).replace(".", decimal_mark or ".")
    return text + "0" if padded and _THREE_DECIMALS.fullmatch(text) else text
