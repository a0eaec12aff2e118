"""Another format's table, read a row at a time by an importer."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gridclear.engine.files.numbers import NumberReader
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import whole_name
from gridclear.engine.files.table import Layout, keyword, read_table
from gridclear.engine.files.workbook import Cell
from gridclear.engine.model.errors import FieldError, InputError


class Source:
    """Columns are asked for by their `keyword`, such as `bus_id`. Any others keep their headings."""

    def __init__(
        self,
        path: Path,
        required: Collection[str],
        optional: Collection[str] = (),
        aliases: Mapping[str, str] | None = None,
        decimal: str = ".",
    ) -> None:
        problems = Problems()
        known = [*map(keyword, required), *map(keyword, optional)]
        layout = Layout(known, known[: len(required)], aliases or {}, open_ended=True)
        self.table = read_table(path, layout, problems, "latin-1")
        problems.raise_errors()
        self._decimal = decimal
        self._numbers: dict[str, Callable[[Cell], float]] = {}

    def __iter__(self) -> Iterator["SourceRow"]:
        return (SourceRow(self, index) for index in range(len(self.table.lines)))

    def numbers(self, column: str) -> Callable[[Cell], float]:
        if column not in self._numbers:
            reader = NumberReader(set(self.table.columns[column]), self._decimal, None)
            self._numbers[column] = cache(reader.read)
        return self._numbers[column]


@dataclass(frozen=True)
class SourceRow:
    source: Source
    index: int

    def _cell(self, column: str) -> Cell:
        table = self.source.table
        if column not in table.columns:
            raise table.header_refusal(FieldError("column", column, "is missing"))
        return table.columns[column][self.index]

    def text(self, column: str) -> str:
        return whole_name(str(self._cell(column)))

    def has(self, column: str) -> bool:
        return column in self.source.table.columns and self.text(column).upper() not in ("", "NA")

    def number(self, column: str) -> float:
        cell = self._cell(column)
        try:
            return self.source.numbers(column)(cell)
        except ValueError as error:
            raise self.refusal(column, str(error)) from None

    def refusal(self, column: str, reason: str) -> InputError:
        table = self.source.table
        return refusal(table.path, table.lines[self.index], FieldError(column, self.text(column), reason))
