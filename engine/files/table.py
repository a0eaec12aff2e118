"""The one table reader: it finds the header and the cells, and leaves their meaning to others."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from gridclear.engine.files.problems import Problems, refusal, suggestion
from gridclear.engine.files.text import decode, read_bytes
from gridclear.engine.files.workbook import Cell, Row, read_sheets
from gridclear.engine.model.errors import FieldError

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
HEADER_WITHIN_ROWS = 50
_DELIMITERS = ",;\t|"
_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u2060\u200e\u200f")
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around a table pasted from Markdown


@dataclass
class Table:
    path: Path
    delimiter: str | None  # None in a workbook
    header_line: int = 0
    title: str = ""  # all that stands above the header
    units: dict[str, str] = field(default_factory=dict)  # as given in brackets in the header
    columns: dict[str, list[Cell]] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Layout:
    """The columns that a table may have."""

    known: Collection[str]
    required: Collection[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    open_ended: bool = False  # other columns are kept, under their own headings

    def column(self, heading: Cell) -> tuple[str, str]:
        """The column that a heading names, and the unit in its brackets."""
        text = trimmed(str(heading))[:200]
        bracketed = _UNIT.fullmatch(text)
        for name, unit in [(text, ""), bracketed.groups() if bracketed else (text, "")]:
            key = keyword(name.lstrip("# "))  # some programs write the header as a comment
            key = self.aliases.get(key, key)
            if key in self.known:
                return key, unit.strip()
        return text, ""

    def matches(self, cells: Iterable[Cell]) -> int:
        return len({self.column(cell)[0] for cell in cells}.intersection(self.known))


def trimmed(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def keyword(text: str) -> str:
    """`Reserve Up`, `reserve-up` and `RESERVE_UP` are one word."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", trimmed(text)).casefold())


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


def read_table(path: Path, layout: Layout, problems: Problems, encoding: str | None = None) -> Table:
    """Raises for a file or header that cannot be read. A bad row goes to `problems`, and is left out."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(path, None, "is an xls or password-protected workbook: save it as plain xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        table = Table(path, None)
        rows = _sheet_rows(path, data, layout, problems)
    else:
        text = _FENCE.sub("", decode(path, data, encoding, problems))
        table = Table(path, delimiter := _delimiter(text, layout))
        rows = list(_text_rows(path, text, delimiter))
    start = _find_header(path, rows, layout)
    table.header_line, headings = rows[start]
    table.title = " ".join(str(cell) for _, cells in rows[:start] for cell in cells)
    _fill(table, _read_header(table, headings, layout), rows[start + 1 :], problems)
    return table


def _delimiter(text: str, layout: Layout) -> str:
    head = list(islice(filter(str.strip, text[:100_000].split("\n")), HEADER_WITHIN_ROWS))

    def best_match(delimiter: str) -> int:
        return max((layout.matches(line.replace('"', "").split(delimiter)) for line in head), default=0)

    return max(_DELIMITERS, key=best_match)


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    if '" ' in text:  # a strict reader refuses spaces after a closing quote
        padded = re.compile(rf'("(?:[^"]|"")*")(?!")(?: +(?=[{delimiter}\n]|\Z))?')
        text = padded.sub(r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    shared: dict[str, str] = {}  # most cells repeat, so one copy of each saves most of the memory
    line = 1
    try:
        for cells in reader:
            row: list[Cell] = [shared.setdefault(cell, cell) for cell in map(str.strip, cells)]
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise refusal(path, line, f"has a quote that is not closed where its cell ends ({error})") from None


def _sheet_rows(path: Path, data: bytes, layout: Layout, problems: Problems) -> list[Row]:
    sheets = read_sheets(path, data)
    scores = [max((layout.matches(r) for _, r in s.rows[:HEADER_WITHIN_ROWS]), default=0) for s in sheets]
    enough = min(max(scores, default=0), max(1, len(layout.required)))
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score and score >= enough]
    chosen = [sheet for sheet in fitting if keyword(sheet.name) == keyword(path.stem)] or fitting
    if len(chosen) > 1:
        names = " and ".join(repr(sheet.name) for sheet in chosen)
        raise refusal(path, None, f"sheets {names} could each be the table: name one {path.stem!r}")
    if not chosen:
        return next((sheet.rows for sheet in sheets if sheet.rows), [])
    for sheet in sheets:
        if sheet.rows and sheet is not chosen[0]:
            problems.warn(path, f"sheet {sheet.name!r} is not read")
    rows = chosen[0].rows
    header_line = rows[_find_header(path, rows, layout)][0]
    faults = {line: cause for line, cause in chosen[0].faults if line > header_line}
    for line, cause in faults.items():
        problems.error(path, line, cause)
    return [row for row in rows if row[0] not in faults]


def _find_header(path: Path, rows: list[Row], layout: Layout) -> int:
    scores = [layout.matches(cells) for _, cells in rows[:HEADER_WITHIN_ROWS]]
    if not any(scores):
        found = f"starts with {str(rows[0][1][0])[:40]!r}, and has no header" if rows else "is empty"
        wanted = f"{found}: it needs the columns {', '.join(layout.required)}"
        raise refusal(path, rows[0][0] if rows else None, wanted)
    start = scores.index(max(scores))
    for line, cells in rows[:start]:
        if sum(map(bool, cells)) >= max(3, sum(map(bool, rows[start][1])) - 1, len(layout.required)):
            raise refusal(path, line, f"looks like data, but is above the header on line {rows[start][0]}")
    return start


def _read_header(table: Table, headings: list[Cell], layout: Layout) -> list[str]:
    names: list[str] = []
    faults = Problems()
    for heading in headings:
        name, unit = layout.column(heading)
        if name and name in names:
            faults.error(table.path, table.header_line, FieldError("column", heading, "occurs twice"))
        elif name and name not in layout.known and not layout.open_ended:
            reason = f"is unknown: {suggestion(name, layout.known)}"
            faults.error(table.path, table.header_line, FieldError("column", heading, reason))
        names.append(name)
        if unit:
            table.units[name] = unit
    for name in layout.required:
        if name not in names:
            faults.error(table.path, table.header_line, FieldError("column", name, "is missing"))
    faults.raise_errors()
    return names


def _fill(table: Table, names: list[str], rows: list[Row], problems: Problems) -> None:
    width = len(names)
    unnamed = [index for index, name in enumerate(names) if not name]
    # An unquoted decimal comma shifts a row, and may push only an empty cell off its end.
    may_shift = table.delimiter == "," and len({len(cells) for _, cells in rows}) > 1
    marked = {line for line, cells in rows if str(cells[0]).startswith("#")}
    # If every row starts with #, these are names such as #1 and #2, and not comments.
    comments = marked if len(marked) < len(rows) else set()
    kept = []
    for line, cells in rows:
        if len(cells) < width:
            cells.extend([""] * (width - len(cells)))
        if line in comments:
            problems.error(table.path, line, "starts with #, but a table has no comments: delete the row")
        elif len(cells) > width and (may_shift or any(cells[width:])):
            cause = f"has {len(cells)} cells under {width} columns: quote a cell that holds the separator"
            problems.error(table.path, line, cause)
        elif unnamed and (stray := [cells[index] for index in unnamed if cells[index]]):
            problems.error(table.path, line, FieldError("cell", stray[0], "is in a column with no heading"))
        else:
            kept.append(cells)
            table.lines.append(line)
    table.columns = {name: [cells[i] for cells in kept] for i, name in enumerate(names) if name}
