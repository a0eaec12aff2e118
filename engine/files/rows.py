"""A file's cells, kept with no object for each row, so that a question can be put to a whole column."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, compress, count, islice
from operator import not_
from typing import cast

from gridclear.engine.files.workbook import Cell, Row


@dataclass
class Body:
    """The rows below a header, with a column for each heading. A short row is filled with empty cells."""

    lines: list[int]
    columns: list[list[Cell]]
    lengths: list[int]  # of the rows, as they were written
    surplus: dict[int, list[Cell]]  # by line: the cells beyond the last heading

    def cells(self, row: int) -> list[Cell]:
        return [column[row] for column in self.columns] + self.surplus.get(self.lines[row], [])

    def texts(self, place: int) -> set[str]:
        return set(map(str, set(self.columns[place])))

    def rows_with(self, place: int, cells: set[Cell]) -> Iterator[int]:
        return compress(count(), map(cells.__contains__, self.columns[place])) if cells else iter(())

    def rows_lacking(self, place: int) -> Iterator[int]:
        column = self.columns[place]
        return iter(()) if all(column) else compress(count(), map(not_, column))

    def without(self, lines: Container[int]) -> "Body":
        if not lines:
            return self
        kept = [line not in lines for line in self.lines]
        return Body(
            list(compress(self.lines, kept)),
            [list(compress(column, kept)) for column in self.columns],
            list(compress(self.lengths, kept)),
            {line: cells for line, cells in self.surplus.items() if line not in lines},
        )


@dataclass
class FileRows:
    """All the rows that are not blank, with their cells end to end."""

    lines: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)

    @classmethod
    def of(cls, rows: list[Row]) -> "FileRows":
        lengths = [len(cells) for _, cells in rows]
        return cls([line for line, _ in rows], lengths, [cell for _, cells in rows for cell in cells])

    def first(self, number: int) -> list[Row]:
        cells = iter(self.cells)
        return [(self.lines[row], list(islice(cells, n))) for row, n in enumerate(self.lengths[:number])]

    def body(self, first_row: int, width: int) -> Body:
        lines = self.lines[first_row:]
        lengths = self.lengths[first_row:]
        start = sum(self.lengths[:first_row])
        if lengths.count(width) == len(lengths):
            return Body(lines, _columns(self.cells, start, width), lengths, {})
        evened: list[Cell] = []
        surplus = {}
        starts: Iterable[int] = accumulate(lengths, initial=start)
        for line, at, length in zip(lines, starts, lengths, strict=False):
            evened += self.cells[at : at + min(length, width)]
            if length < width:
                evened += [""] * (width - length)
            elif length > width:
                surplus[line] = self.cells[at + width : at + length]
        return Body(lines, _columns(evened, 0, width), lengths, surplus)


def _columns(cells: list[Cell], start: int, width: int) -> list[list[Cell]]:
    return [cells[start + place :: width] for place in range(width)]


def joined(cells: list[Cell]) -> str:
    """End to end, so that one search can rule a whole column out."""
    try:
        return "".join(cast(list[str], cells))
    except TypeError:  # a workbook's numbers
        return "".join(map(str, cells))
