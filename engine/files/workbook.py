"""The cells of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from gridclear.engine.files.problems import refusal
from gridclear.engine.model.errors import InputError

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000  # a few bytes of XML can name a cell far away

Cell = str | float  # a float only where a workbook holds a fraction, which no locale can confuse
Row = tuple[int, list[Cell]]  # with its line number

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')


class Sheet:
    def __init__(self, name: str) -> None:
        self.name = name
        self.rows: list[Row] = []
        self.faults: list[tuple[int, str]] = []  # cells that hold no value, though they show one
        self.struck: list[tuple[int, int]] = []  # the line and place of each cell that is struck through


def read_sheets(path: Path, data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 2**20
                raise refusal(path, None, f"unpacks to more than the limit of {limit} MiB")
            return [_read_sheet(path, data, archive, s) for s in _open(data, values=True).worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise refusal(path, None, f"is not a readable xlsx workbook ({error})") from None


def _open(data: bytes, *, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _read_sheet(path: Path, data: bytes, archive: zipfile.ZipFile, source: Any) -> Sheet:
    sheet = Sheet(source.title)
    xml = archive.read(source._worksheet_path)
    for span, first, last in _MERGED.findall(xml):
        if first != last:
            sheet.faults.append((int(last), f"cells {span.decode()} are merged: give each row its value"))
    formulas = _formula_cells(_open(data, values=False)[source.title]) if _FORMULA.search(xml) else set()
    source.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    may_be_struck = any(font.strike for font in source.parent._fonts)
    count = 0
    for line, cells in enumerate(source.iter_rows(), 1):
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise refusal(path, line, f"a sheet may hold at most {MAX_CELLS:,} cells")
        for column, cell in enumerate(cells, 1):
            if cell.data_type == "e":
                sheet.faults.append((line, f"cell {cell.coordinate} holds the error {cell.value}"))
            elif cell.value is None and cell.data_type == "n" and (line, column) in formulas:
                cause = f"cell {cell.coordinate} is a formula with no saved value: open and save the workbook"
                sheet.faults.append((line, cause))
            elif may_be_struck and cell.value is not None and cell.font.strike:
                sheet.struck.append((line, column - 1))
        if any(row := [_cell(cell.value) for cell in cells]):
            sheet.rows.append((line, row))
    return sheet


def _formula_cells(source: Any) -> set[tuple[int, int]]:
    source.reset_dimensions()
    return {(cell.row, cell.column) for row in source.iter_rows() for cell in row if cell.data_type == "f"}


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    if isinstance(value, datetime):  # stored as a fraction of a day, so often a millisecond off
        return (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    return "" if value is None else str(value).strip()
