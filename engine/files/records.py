"""A table's rows as the market's structs."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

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
_BARE_NAMES = re.compile(r"[\w:/#-]*", re.ASCII)  # `name_reader` leaves these as they are


class ColumnValues(NamedTuple):
    values: Sequence[object]  # by row. A cell that cannot be read has its `FieldError`.
    faults: dict[int, FieldError]  # those cells, by row
    stated: Sequence[object]  # the other values, of the cells that are not empty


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
    columns = columns_of(record)
    read = values_of(table, {name: columns[name] for name in table.columns}, reading)
    unread: dict[int, list[FieldError]] = {}
    out_of_range: dict[int, FieldError] = {}
    for name, column in read.items():
        for row, fault in column.faults.items():
            unread.setdefault(row, []).append(fault)
        out_of_range = _constraint_faults(columns[name], column) | out_of_range
    given = list(columns.values())
    while given[-1].name not in read and not given[-1].required:  # the struct fills these in faster
        given.pop()
    fields = [read[c.name].values if c.name in read or c.required else repeat(c.default) for c in given]
    records = zip(table.lines, map(record, *fields), strict=True)
    done = 0
    for row in sorted({*unread, *out_of_range}):
        yield from islice(records, row - done)
        line, _ = next(records)
        done = row + 1
        for fault in unread.get(row, ()):
            problems.cell_error(table.path, line, fault)
        if row not in unread:
            problems.error(table.path, line, out_of_range[row])
    yield from records


def values_of(table: Table, columns: Mapping[str, Column], reading: Reading) -> dict[str, ColumnValues]:
    """By the table's key. Most cells repeat, so each is read once."""
    bare = {key for key, column in columns.items() if _has_bare_names(column, table.columns[key])}
    distinct = {key: set(table.columns[key]) for key in columns if key not in bare}
    numeric = (distinct[key] for key, c in columns.items() if isinstance(c.type, inspect.FloatType))
    numbers = NumberReader(chain.from_iterable(numeric), reading.spelling.decimal, table.delimiter)
    values = {}
    for key, column in columns.items():
        cells = table.columns[key]
        if key in bare:
            values[key] = ColumnValues(cells, {}, cells)
            continue
        read = _cell_reader(table, key, column, distinct[key], numbers, reading)
        is_unscaled = isinstance(column.type, inspect.FloatType) and _scale(table, key, column, reading) == 1
        values[key] = _read_column(
            key, column, cells, distinct[key], read, numbers.plain if is_unscaled else {}
        )
    return values


def _has_bare_names(column: Column, cells: list[Cell]) -> bool:
    """Ids seldom repeat, but one look at them all can show that there is nothing to mend."""
    try:
        return (
            column.name == "bid"
            and all(cells)
            and bool(_BARE_NAMES.fullmatch("".join(cast(list[str], cells))))
        )
    except TypeError:  # a workbook's fraction
        return False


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


def _read_column(
    key: str,
    column: Column,
    cells: list[Cell],
    distinct: set[Cell],
    read: Callable[[Cell], object],
    known: Mapping[Any, object],
) -> ColumnValues:
    meanings: dict[Cell, object] = {cell: known[cell] for cell in distinct if cell in known}
    empty: dict[Cell, object] = {}
    faults: dict[Cell, FieldError] = {}
    for cell in distinct.difference(meanings):
        if not isinstance(cell, str) or trimmed(cell):
            try:
                meanings[cell] = read(cell)
            except ValueError as error:
                faults[cell] = FieldError(key, cell, str(error))
        elif column.required and not column.nullable:
            faults[cell] = FieldError(key, None, "is empty")
        else:
            empty[cell] = None if column.required else column.default
    stated = list(meanings.values())
    meanings |= empty | faults
    by_row = {row: faults[cell] for row, cell in enumerate(cells) if cell in faults} if faults else {}
    return ColumnValues(list(map(meanings.__getitem__, cells)), by_row, stated)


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


def _constraint_faults(column: Column, read: ColumnValues) -> dict[int, FieldError]:
    """By row: the values that the field's type does not take."""
    if _complaint(read.stated, column.annotation) is None:
        return {}
    reasons = {value: _complaint([value], column.annotation) for value in read.stated}
    return {
        row: FieldError(column.name, value, plain_reason(reason))
        for row, value in enumerate(read.values)
        if (reason := reasons.get(value))
    }


def _complaint(values: Iterable[object], annotation: Any) -> str | None:
    try:
        msgspec.convert(values, list[annotation])
    except msgspec.ValidationError as error:
        return str(error).partition(" - at `$")[0]
    return None


def plain_reason(reason: str) -> str:
    """One of msgspec's complaints, in a user's words."""
    words = {"`float`": "a number", "`int`": "a whole number", "`str`": "text", "`bool`": "true or false"}
    words |= {"`object`": "a [section]", "`array`": "a list", "Expected": "must be"}
    reason = reason.partition(", got ")[0].replace(" | null", "")
    for theirs, ours in words.items():
        reason = reason.replace(theirs, ours)
    return reason
