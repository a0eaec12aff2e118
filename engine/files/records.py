"""A table's rows as the market's structs."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct, inspect

from gridclear.engine.files.columns import SHARES, Column, columns_of, layout_of, unit_fault
from gridclear.engine.files.numbers import NumberReader
from gridclear.engine.files.periods import PeriodReader
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table, keyword, read_table, trimmed
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import FieldError

Record = TypeVar("Record", bound=Struct)

_WHOLE = re.compile(r"(\d+)[.,]0{1,2}")
_FRACTION = re.compile(r"\d+[.,]\d*[1-9]\d*")
_SHARED_NAMES = {"bus", "from", "to", "line", "link"}  # several files use these, and must agree on them
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OMITTED = object()


def read_records(
    path: Path, record: type[Record], reading: Reading, problems: Problems
) -> Iterator[tuple[int, Record]]:
    table = read_table(path, layout_of(record), problems, reading.spelling.encoding)
    return records_of(table, record, reading, problems)


def records_of(
    table: Table, record: type[Record], reading: Reading, problems: Problems
) -> Iterator[tuple[int, Record]]:
    """Each good row with its line number. Each bad cell goes to `problems`."""
    columns = [columns_of(record)[name] for name in table.columns]
    # Most cells repeat, so each distinct one is read once.
    distinct = {name: set(cells) for name, cells in table.columns.items()}
    numeric = (cell for c in columns if isinstance(c.type, inspect.FloatType) for cell in distinct[c.name])
    numbers = NumberReader(numeric, reading.spelling.decimal, table.delimiter)
    values = []
    faulty = False
    for column in columns:
        read = _cell_reader(table, column, distinct[column.name], numbers, reading)
        meanings = {cell: _meaning(column, cell, read) for cell in distinct[column.name]}
        faulty = faulty or any(isinstance(value, FieldError) for value in meanings.values())
        values.append(map(meanings.__getitem__, table.columns[column.name]))
    keys = [column.key for column in columns]
    for line, row in zip(table.lines, zip(*values, strict=True), strict=True):
        if faulty and (faults := [value for value in row if isinstance(value, FieldError)]):
            for fault in faults:
                problems.error(table.path, line, fault)
            continue
        fields = {key: value for key, value in zip(keys, row, strict=True) if value is not _OMITTED}
        try:
            yield line, msgspec.convert(fields, record)
        except msgspec.ValidationError as error:
            problems.error(table.path, line, _constraint_fault(error, columns, fields))


def whole_name(text: str) -> str:
    """Bus 7, where a spreadsheet saved it as 7.0."""
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def name_reader(column: str, cells: set[Cell]) -> Callable[[Cell], str]:
    # Among ids such as 1.1 and 1.2, the id 1.0 is meant as it is written.
    as_written = column not in _SHARED_NAMES and any(_FRACTION.fullmatch(str(cell)) for cell in cells)

    def read(cell: Cell) -> str:
        name = trimmed(str(cell))
        if "\n" in name:  # two stray quotes would swallow the rows between them
            raise ValueError("holds a line break: is a quote misplaced?")
        return name if as_written else whole_name(name)

    return read


def _meaning(column: Column, cell: Cell, read: Callable[[Cell], object]) -> object:
    if isinstance(cell, str) and not trimmed(cell):
        if not column.required:
            return _OMITTED
        return None if column.nullable else FieldError(column.name, None, "is empty")
    try:
        return read(cell)
    except ValueError as error:
        return FieldError(column.name, cell, str(error))


def _cell_reader(
    table: Table, column: Column, cells: set[Cell], numbers: NumberReader, reading: Reading
) -> Callable[[Cell], object]:
    unit = table.units.get(column.name, "")
    if unit and (fault := unit_fault(column, unit, reading)):
        raise refusal(table.path, table.header_line, FieldError(f"{column.name}'s unit", unit, fault))
    match column.type:
        case inspect.FloatType():
            return lambda cell: numbers.read(cell, is_share=column.name in SHARES)
        case inspect.IntType():
            return lambda cell: int(value) if (value := numbers.read(cell)).is_integer() else value
        case inspect.DateTimeType():
            zone = "UTC" if keyword(unit) in ("utc", "gmt") else reading.time_zone
            return PeriodReader(cells, reading.spelling.date_order, zone, reading.period_minutes).read
        case inspect.LiteralType(values=words):
            return _keyword_reader({str(word): word for word in words})
        case inspect.BoolType():
            return _keyword_reader(dict(_TRUTH))
        case inspect.VarTupleType():
            return lambda cell: tuple(whole_name(trimmed(part)) for part in str(cell).split("+"))
    return name_reader(column.name, cells)


def _keyword_reader(words: dict[str, object]) -> Callable[[Cell], object]:
    def read(cell: Cell) -> object:
        if (word := keyword(str(cell))) not in words:
            raise ValueError(f"is not one of {', '.join(words)}")
        return words[word]

    return read


def _constraint_fault(
    error: msgspec.ValidationError, columns: list[Column], fields: dict[str, object]
) -> FieldError:
    reason, _, where = str(error).partition(" - at `$.")
    key = re.split(r"[\[`]", where)[0]
    name = next((column.name for column in columns if column.key == key), "row")
    return FieldError(name, fields.get(key), plain_reason(reason))


def plain_reason(reason: str) -> str:
    """One of msgspec's complaints, in a user's words."""
    words = {"`float`": "a number", "`int`": "a whole number", "`str`": "text", "`bool`": "true or false"}
    words |= {"`object`": "a [section]", "`array`": "a list", "Expected": "must be"}
    reason = reason.partition(", got ")[0].replace(" | null", "")
    for theirs, ours in words.items():
        reason = reason.replace(theirs, ours)
    return reason
