"""A table's rows as the market's structs."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct, inspect

from gridclear.engine.files.columns import SHARES, Column, columns_of, layout_of, unit_scale
from gridclear.engine.files.currencies import check_one_currency
from gridclear.engine.files.numbers import NumberReader
from gridclear.engine.files.period_columns import PeriodColumn
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.remarks import take_remarks, tell_of_unused_titles
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Layout, Table, read_table
from gridclear.engine.files.usual_words import KEYWORD_WORDS
from gridclear.engine.files.words import keyword, squeezed, trimmed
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
    return records_of(table_of(path, layout_of(record), reading, problems), record, reading, problems)


def table_of(path: Path, layout: Layout, reading: Reading, problems: Problems) -> Table:
    """The table, as the market's [files] settings have it read."""
    table = read_table(path, layout, problems, reading.spelling.encoding, reading.spelling.columns)
    take_remarks(table)
    check_one_currency(table, problems)
    if not layout.of_bids:  # a sheet of bids has more to take from them
        tell_of_unused_titles(table, problems)
    return table


def records_of(
    table: Table, record: type[Record], reading: Reading, problems: Problems
) -> Iterator[tuple[int, Record]]:
    """Each good row with its line number. Each bad cell goes to `problems`."""
    columns = [columns_of(record)[name] for name in table.columns]
    meanings = meanings_of(table, {column.name: column for column in columns}, reading)
    faulty = any(isinstance(value, FieldError) for each in meanings.values() for value in each.values())
    values = [map(meanings[name].__getitem__, cells) for name, cells in table.columns.items()]
    keys = [column.key for column in columns]
    for line, row in zip(table.lines, zip(*values, strict=True), strict=True):
        if faulty and (faults := [value for value in row if isinstance(value, FieldError)]):
            for fault in faults:
                problems.cell_error(table.path, line, fault)
            continue
        fields = {key: value for key, value in zip(keys, row, strict=True) if value is not _OMITTED}
        try:
            yield line, msgspec.convert(fields, record)
        except msgspec.ValidationError as error:
            problems.error(table.path, line, _constraint_fault(error, columns, fields))


def meanings_of(
    table: Table, columns: Mapping[str, Column], reading: Reading
) -> dict[str, dict[Cell, object]]:
    """By the table's key, each cell's value or its `FieldError`. Most cells repeat, so each is read once."""
    distinct = {key: set(table.columns[key]) for key in columns}
    numeric = (
        cell for key, c in columns.items() if isinstance(c.type, inspect.FloatType) for cell in distinct[key]
    )
    numbers = NumberReader(numeric, reading.spelling.decimal, table.delimiter)
    meanings = {}
    for key, column in columns.items():
        read = _cell_reader(table, key, column, distinct[key], numbers, reading)
        meanings[key] = {cell: _meaning(key, column, cell, read) for cell in distinct[key]}
    return meanings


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


def _meaning(key: str, column: Column, cell: Cell, read: Callable[[Cell], object]) -> object:
    if isinstance(cell, str) and not trimmed(cell):
        if not column.required:
            return _OMITTED
        return None if column.nullable else FieldError(key, None, "is empty")
    try:
        return read(cell)
    except ValueError as error:
        return FieldError(key, cell, str(error))


def _cell_reader(
    table: Table, key: str, column: Column, cells: set[Cell], numbers: NumberReader, reading: Reading
) -> Callable[[Cell], object]:
    match column.type:
        case inspect.FloatType():
            if (scale := _scale(table, key, column, reading)) != 1:
                return lambda cell: float(f"{numbers.read(cell) * scale:.15g}")  # 300 kW is 0.3 MW exactly
            return lambda cell: numbers.read(cell, is_share=column.name in SHARES)
        case inspect.IntType():
            return lambda cell: int(value) if (value := numbers.read(cell)).is_integer() else value
        case inspect.DateTimeType():
            return PeriodColumn(table, key, cells, reading).read
        case inspect.LiteralType(values=words):
            return _keyword_reader({str(word): word for word in words}, KEYWORD_WORDS.get(column.name, {}))
        case inspect.BoolType():
            return _keyword_reader(_TRUTH, {})
        case inspect.VarTupleType():
            return lambda cell: tuple(whole_name(trimmed(part)) for part in str(cell).split("+"))
    return name_reader(column.name, cells)


def _scale(table: Table, key: str, column: Column, reading: Reading) -> float:
    unit = table.units.get(key, "")
    try:
        return unit_scale(column, unit, reading)
    except ValueError as error:
        cause = f"in column {table.heading(key)!r}, the {column.name}'s unit {unit!r} {error}"
        raise table.header_refusal(cause) from None


def _keyword_reader(words: Mapping[str, object], usual: Mapping[str, str]) -> Callable[[Cell], object]:
    def read(cell: Cell) -> object:
        if (word := usual.get(squeezed(str(cell)), keyword(str(cell)))) not in words:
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
