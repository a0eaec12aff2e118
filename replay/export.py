"""A journal's results as a folder of CSV files, or as one workbook."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gridclear.engine.model.errors import InputError
from gridclear.replay.history.listings import listings
from gridclear.replay.history.stored import open_history
from gridclear.replay.history.tables import Row, tables
from gridclear.replay.output import written_whole

SHEET_ROWS = 1_048_576
# A spreadsheet takes these to start a formula. The apostrophe is here so that the guard can be undone.
_GUARDED = ("=", "+", "-", "@", "'")

AddRow = Callable[[Row], None]
NewTable = Callable[[str, Sequence[str]], AddRow]


def export(
    state: Path, out: Path, participant: str | None, progress: Callable[[int, int], None]
) -> dict[str, int]:
    """Write the tables, and give the number of rows in each."""
    writer = _choose_writer(out)
    with open_history(state) as history:
        who = None if participant is None else history.participant(participant)
        wanted = tables(history.setups.values(), who)
        counts = {table.name: 0 for table in wanted}
        with written_whole(out) as partial, writer(partial) as new_table:
            adders = [(table, new_table(table.name, ["period", *table.columns])) for table in wanted]
            for done, period in enumerate(history.periods(), 1):
                for table, add in adders:
                    for row in table.rows(period, who):
                        add((period.name, *row))
                        counts[table.name] += 1
                progress(done, len(history.cleared))
            for listing in listings(who):
                add = new_table(listing.name, listing.columns)
                counts[listing.name] = 0
                for row in listing.rows(history, who):
                    add(row)
                    counts[listing.name] += 1
    return counts


def _choose_writer(out: Path) -> Callable[[Path], Any]:
    if out.suffix.lower() == ".xlsx":
        return _workbook
    if out.suffix.lower() in (".csv", ".xls", ".ods"):
        raise InputError(f"cannot write {out}: name a folder for CSV files, or a workbook that ends in .xlsx")
    # Files left from another export could hand one participant another's data.
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty: name a new folder")
    return _csv_folder


@contextmanager
def _csv_folder(folder: Path) -> Iterator[NewTable]:
    def new_table(name: str, columns: Sequence[str]) -> AddRow:
        # Excel reads UTF-8 only after a byte order mark.
        file = (folder / f"{name}.csv").open("w", encoding="utf-8-sig", newline="")
        writer = csv.writer(files.enter_context(file))
        writer.writerow(columns)
        return lambda row: writer.writerow(map(_csv_cell, row))

    folder.mkdir()
    with ExitStack() as files:
        yield new_table


def _csv_cell(value: object) -> object:
    if isinstance(value, str) and (value.lstrip().startswith(_GUARDED) or value.startswith(("\t", "\r"))):
        return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


@contextmanager
def _workbook(path: Path) -> Iterator[NewTable]:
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
