"""The one table reader: it finds the header and the cells, and leaves their meaning to others."""

import re
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from gridclear.engine.files.aside_reports import as_text, skip_asides, tell_of_struck_rows
from gridclear.engine.files.delimited import text_rows
from gridclear.engine.files.header import Header, read_header
from gridclear.engine.files.header_rows import HEADER_WITHIN_ROWS, HeaderSearch
from gridclear.engine.files.headings import Heading, Layout
from gridclear.engine.files.problems import Problems, in_settings, refusal
from gridclear.engine.files.rows import Body, FileRows
from gridclear.engine.files.text import decode, read_bytes
from gridclear.engine.files.usual_words import NAMES_A_SIDE
from gridclear.engine.files.words import keyword
from gridclear.engine.files.workbook import Cell, Row, Sheet, read_sheets
from gridclear.engine.model.errors import FieldError, InputError

__all__ = ["SUFFIXES", "Layout", "Table", "find_table", "keyword", "read_table"]

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ",;\t|"
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around a table pasted from Markdown


@dataclass
class Table:
    path: Path
    delimiter: str | None  # None in a workbook
    header_line: int = 0
    titles: list[str] = field(default_factory=list)  # the rows of text above the header
    units: dict[str, str] = field(default_factory=dict)  # as the header gives them
    columns: dict[str, list[Cell]] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    headings: dict[str, Heading] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # the rows of text below the header
    is_plain: bool = True  # every heading is a column's own name, and none is lacking
    has_asides: bool = False  # columns or rows that were skipped
    used_remarks: set[str] = field(default_factory=set)
    zone: str = ""  # the time zone that a remark gives

    @property
    def title(self) -> str:
        return " ".join(self.titles)

    @property
    def remarks(self) -> list[str]:
        """The text that may bear on the rows. A plain table means the same under any title."""
        return self.notes if self.is_plain else [*self.titles, *self.notes]

    def said(
        self, pattern: re.Pattern[str], unless: Callable[[re.Match[str]], bool] = lambda _: False
    ) -> list[re.Match[str]]:
        """Where the remarks say this. Those that do now count as used."""
        said = [found for text in self.remarks for found in pattern.finditer(text) if not unless(found)]
        self.used_remarks.update(found.string for found in said)
        return said

    def keep(self, rows: Sequence[int]) -> None:
        """Only these rows, by their index. One that is given twice is there twice."""
        self.lines = [self.lines[row] for row in rows]
        self.columns = {key: [cells[row] for row in rows] for key, cells in self.columns.items()}

    def heading(self, key: str) -> str:
        return self.headings[key].text if key in self.headings else key

    def header_refusal(self, cause: object) -> InputError:
        return refusal(self.path, self.header_line, cause)


def find_table(folder: Path, stem: str) -> Path | None:
    """The folder's one table of that name, in whichever format."""
    names = [stem + suffix for suffix in SUFFIXES]
    files = sorted(folder.iterdir())
    found = [path for path in files if path.name.casefold() in names]
    if len(found) > 1:
        raise refusal(folder, None, f"holds both {found[0].name} and {found[1].name}: keep one")
    if found:
        return found[0]
    for path in files:
        if path.name.casefold() in (f"{stem}.xls", f"{stem}.ods", f"{stem}.xlsm", f"{stem}.numbers"):
            raise refusal(path, None, "is in a format that is not read: save it as xlsx or CSV")
    return None


def read_table(
    path: Path,
    layout: Layout,
    problems: Problems,
    encoding: str | None = None,
    renamed: Mapping[str, str] | None = None,
) -> Table:
    """Raises for a file or header that cannot be read. A bad row goes to `problems`, and is left out.

    `encoding` and `renamed` are the settings `[files] encoding` and `columns`.
    """
    search = HeaderSearch(layout, renamed or {})
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path, None, "is an xls or password-protected workbook: save it as plain xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        table = Table(path, None)
        sheet = _chosen_sheet(path, data, search, problems)
        rows = FileRows.of(sheet.rows)
    else:
        text = decode(path, data, encoding, problems)
        text = _FENCE.sub("", text) if "```" in text else text
        table = Table(path, delimiter := _delimiter(text, search))
        sheet = Sheet(path.stem)
        rows = text_rows(path, text, delimiter)
    header, headings, body = _take_header(table, sheet, rows, search, problems)
    skipped, table.notes = skip_asides(path, body, headings, header, layout, problems)
    struck = [
        (line, place) for line, place in sheet.struck if line > table.header_line and line not in skipped
    ]
    tell_of_struck_rows(path, struck, header, problems)
    table.has_asides = bool(skipped or header.skipped)
    body = body.without(skipped)
    # An unquoted decimal comma shifts a row, and may push only an empty cell off its end.
    may_shift = table.delimiter == "," and len(set(body.lengths)) > 1
    for line, cause in dict(sheet.faults).items():
        if line not in skipped:
            problems.error(path, line, cause)
    _fill(table, header, body.without(dict(sheet.faults)), may_shift, problems)
    return table


def _delimiter(text: str, search: HeaderSearch) -> str:
    head = list(islice(filter(str.strip, text[:100_000].split("\n")), HEADER_WITHIN_ROWS))
    scores = search.scores([line.replace('"', "").split(mark) for line in head] for mark in _DELIMITERS)
    best = [max(each, default=0) for each in scores]
    # With no header to go by, the commonest separator at least gives an error that quotes one heading.
    return _DELIMITERS[best.index(max(best))] if any(best) else max(_DELIMITERS, key="".join(head).count)


def _head(rows: list[Row]) -> list[list[Cell]]:
    return [cells for _, cells in rows[:HEADER_WITHIN_ROWS]]


def _chosen_sheet(path: Path, data: bytes, search: HeaderSearch, problems: Problems) -> Sheet:
    sheets = read_sheets(path, data)
    scores = [max(each, default=0) for each in search.scores(_head(sheet.rows) for sheet in sheets)]
    enough = min(max(scores, default=0), max(1, len(search.layout.required)))
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score and score >= enough]
    chosen = [sheet for sheet in fitting if keyword(sheet.name) == keyword(path.stem)] or fitting
    if len(chosen) > 1:
        names = " and ".join(repr(sheet.name) for sheet in chosen)
        raise refusal(path, None, f"sheets {names} could each be the table: name one {path.stem!r}")
    if not chosen:
        return next((sheet for sheet in sheets if sheet.rows), Sheet(path.stem))
    required = set(search.layout.required)
    is_plain = any(required <= search.layout.named(cells) for cells in _head(chosen[0].rows))
    for sheet, score in zip(sheets, scores, strict=True):
        if sheet.rows and sheet is not chosen[0]:
            if search.layout.of_bids and not is_plain and score and NAMES_A_SIDE.search(sheet.name):
                fix = (
                    f"move its rows to {chosen[0].name!r}, with a column for the side, or rename or delete it"
                )
                raise refusal(
                    path, None, f"sheet {sheet.name!r} may hold bids too, but only one is read: {fix}"
                )
            problems.warn(path, f"sheet {sheet.name!r} is not read")
    return chosen[0]


def _find_header(path: Path, rows: list[Row], search: HeaderSearch) -> tuple[int, int, list[Cell]]:
    """The index of its first and its last row, and its headings."""
    required = [name for name in search.layout.required if not (search.layout.of_bids and name == "bid")]
    (scores,) = search.scores([_head(rows)])
    if not rows:
        raise refusal(path, None, f"is empty: it needs the columns {', '.join(required)}")
    if not any(scores):
        cause = f"starts with {str(rows[0][1][0])[:40]!r}, and has no header: it needs {', '.join(required)}"
        if required and not search.layout.open_ended:
            entry = f'columns = {{ "Your heading" = "{required[0]}" }}'
            cause += f". If they have other headings, {in_settings(entry)}"
        raise refusal(path, rows[0][0], cause)
    first, last, headings = search.joined(rows, scores.index(max(scores)))
    for line, cells in rows[:first]:
        if sum(map(bool, cells)) >= max(3, sum(map(bool, headings)) - 1, len(search.layout.required)):
            raise refusal(path, line, f"looks like data, but is above the header on line {rows[first][0]}")
    return first, last, headings


def _take_header(
    table: Table, sheet: Sheet, all_rows: FileRows, search: HeaderSearch, problems: Problems
) -> tuple[Header, list[Cell], Body]:
    """The header, its cells, and the rows below it. The sheet keeps only the faults of those rows."""
    rows = all_rows.first(HEADER_WITHIN_ROWS + 2)  # it may have a second row, and one of units
    first, last, headings = _find_header(table.path, rows, search)
    table.header_line = rows[last][0]
    table.titles = [as_text(cells) for _, cells in rows[:first]]
    if units := search.units(headings, rows[last + 1][1]) if last + 1 < len(rows) else None:
        last += 1
        problems.warn(table.path, f"skipped line {rows[last][0]}, which gives the columns' units")
    sheet.faults = [(line, cause) for line, cause in sheet.faults if line > rows[last][0]]
    body = all_rows.body(last + 1, len(headings))
    header = read_header(headings, units or (), body, search.layout, search.renamed)
    faults = Problems()
    for fault in header.faults:
        faults.error(table.path, table.header_line, fault)
    faults.raise_errors()
    for warning in header.warnings:
        problems.warn(table.path, warning)
    table.is_plain = header.is_plain
    table.headings = header.headings
    table.units = {key: heading.unit for key, heading in header.headings.items() if heading.unit}
    own = {key: h.text for key, h in header.headings.items() if search.layout.column(h.text)[0] != key}
    problems.use_headings(table.path, own)
    return header, headings, body


def _fill(table: Table, header: Header, body: Body, may_shift: bool, problems: Problems) -> None:
    width = len(body.columns)
    unnamed = [place for place in range(width) if place not in {*header.places.values(), *header.skipped}]
    marked = set(body.rows_with(0, {text for text in body.texts(0) if text.startswith("#")}))
    # If every row starts with #, these are names such as #1 and #2, and not comments.
    comments = marked if len(marked) < len(body.lines) else set()
    long = {bisect_left(body.lines, line) for line, cells in body.surplus.items() if may_shift or any(cells)}
    strays = {row: cell for at in reversed(unnamed) for row, cell in enumerate(body.columns[at]) if cell}
    refused = sorted({*comments, *long, *strays})
    for row in refused:
        line = body.lines[row]
        if row in comments:
            problems.error(table.path, line, "starts with #, but may be data: delete the row, or the #")
        elif row in long:
            fix = "quote a cell that holds the separator"
            problems.error(table.path, line, f"has {body.lengths[row]} cells under {width} columns: {fix}")
        else:
            fault = FieldError("cell", strays[row], "is in a column with no heading")
            problems.cell_error(table.path, line, fault)
    body = body.without({body.lines[row] for row in refused})
    table.lines = body.lines
    in_order = sorted(header.places.items(), key=lambda item: item[1])
    table.columns = {key: body.columns[place] for key, place in in_order}
