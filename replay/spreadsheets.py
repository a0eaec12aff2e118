"""Tables as CSV files or as a workbook, in which users' text stays text."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gridclear.replay.history.tables import Row

SHEET_ROWS = 1_048_576
# A spreadsheet takes these to start a formula. The apostrophe is here so that the guard can be undone.
_GUARDED = ("=", "+", "-", "@", "'")

AddRow = Callable[[Row], None]
NewTable = Callable[[str, Sequence[str]], AddRow]


@contextmanager
def csv_folder(folder: Path) -> Iterator[NewTable]:
    folder.mkdir()
    with ExitStack() as files:
        yield lambda name, columns: _begin_csv(files, folder / f"{name}.csv", columns)


@contextmanager
def csv_file(path: Path) -> Iterator[NewTable]:
    """It takes one table."""
    with ExitStack() as files:
        yield lambda _, columns: _begin_csv(files, path, columns)


def _begin_csv(files: ExitStack, path: Path, columns: Sequence[str]) -> AddRow:
    # Excel reads UTF-8 only after a byte order mark.
    writer = csv.writer(files.enter_context(path.open("w", encoding="utf-8-sig", newline="")))
    writer.writerow(columns)
    return lambda row: writer.writerow(map(_csv_cell, row))


def _csv_cell(value: object) -> object:
    if isinstance(value, str) and (value.lstrip().startswith(_GUARDED) or value.startswith(("\t", "\r"))):
        return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


@contextmanager
def workbook(path: Path) -> Iterator[NewTable]:
    import xlsxwriter

    book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True})
    try:
        yield lambda name, columns: _Sheets(book, name, columns).add
    finally:
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from None


class _Sheets:
    """One table, which goes on in a further sheet whenever one is full."""

    def __init__(self, book: Any, name: str, columns: Sequence[str]) -> None:
        self._book = book
        self._name = name
        self._columns = columns
        self._sheets = 0
        self._begin()

    def _begin(self) -> None:
        self._sheets += 1
        title = self._name if self._sheets == 1 else f"{self._name} {self._sheets}"
        self._sheet = self._book.add_worksheet(title)
        self._sheet.write_row(0, 0, self._columns, self._book.add_format({"bold": True}))
        self._sheet.freeze_panes(1, 0)
        for place, column in enumerate(self._columns):
            self._sheet.set_column(place, place, max(len(column) + 2, 14 if place else 22))
        self._row = 1

    def add(self, row: Row) -> None:
        if self._row == SHEET_ROWS:
            self._begin()
        for place, value in enumerate(row):
            if isinstance(value, str):
                self._write_text(place, value)
            elif value is not None:
                self._sheet.write(self._row, place, value)
        self._row += 1

    def _write_text(self, place: int, text: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass this on as markup
            self._sheet.write_rich_string(self._row, place, text[:1], text[1:2], text[2:])
        else:
            self._sheet.write_string(self._row, place, text)
