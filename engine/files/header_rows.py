"""Where a table's header is, and the rows that belong to it: a second row of headings, or one of units."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from gridclear.engine.files.header import renamed_headings
from gridclear.engine.files.headings import UNIT, Layout
from gridclear.engine.files.workbook import Cell, Row

HEADER_WITHIN_ROWS = 50
_SPAN = re.compile(r"\d+ ?- ?\d+")  # such as 0-1, under a share


@dataclass(frozen=True)
class HeaderSearch:
    layout: Layout
    renamed: Mapping[str, str]

    def scores(self, tables: Iterable[Iterable[Sequence[Cell]]]) -> list[list[int]]:
        """How much each row is like a header, in each way of seeing the file: a sheet, or a separator.

        Where any row has all the required columns by their own names, no usual word can outbid it.
        """
        tables = [list(rows) for rows in tables]
        named = [[self.layout.named(cells) for cells in rows] for rows in tables]
        required = set(self.layout.required)
        if self.layout.open_ended or any(required <= names for rows in named for names in rows):
            return [[len(names) for names in rows] for rows in named]
        heading = cache(self.layout.heading)

        def score(row: int, cells: Sequence[Cell]) -> int:
            # One such word may be data, as `Offer` is. It makes a header only at the top of a list of names.
            least = 2 if row or len(required) > 1 else 1
            texts = renamed_headings(cells, self.layout, self.renamed) if len(cells) >= least else []
            # A bare number or time may head an hour's column, but is far more often data.
            words = {heading(text).word for text in texts if not text[:1].isdigit()}
            count = len(words & self.layout.column_words)
            return count if count >= least else 0

        return [[score(row, cells) for row, cells in enumerate(rows)] for rows in tables]

    def joined(self, rows: list[Row], start: int) -> tuple[int, int, list[Cell]]:
        """The header's first and last row, and its headings. `Band 1` may stand over `Price` and `MW`."""
        is_whole = set(self.layout.required) <= self.layout.named(rows[start][1])
        for last in range(start, min(start + 2 - is_whole, len(rows))) if self.layout.of_bids else ():
            cells = rows[last][1]
            if not (values := self._repeated_values(cells)):
                continue
            above = rows[last - 1][1] if last else []
            if any(above[min(values) :]):
                return last - 1, last, _under(above, cells, values)
            if last == start:
                return last, last, _numbered(cells, values)
        return start, start, rows[start][1]

    def _repeated_values(self, cells: Sequence[Cell]) -> dict[int, str]:
        """Whether each is a price or a quantity, by place, in a row that has several of both."""
        headings = map(self.layout.heading, renamed_headings(cells, self.layout, self.renamed))
        words = self.layout.words
        values = {
            place: heading.word
            for place, heading in enumerate(headings)
            if heading.word in words["price"] + words["quantity"] and not heading.is_spread
        }
        counts = Counter(values.values())
        repeated = {place: word for place, word in values.items() if counts[word] > 1}
        return repeated if len(set(repeated.values())) > 1 else {}

    def units(self, headings: Sequence[Cell], cells: Sequence[Cell]) -> list[str] | None:
        """The unit of each column, if `cells` is a row of units."""
        texts = [str(cell).strip("()[] ") for cell in cells[: len(headings)]]
        if self.layout.open_ended or any(re.search(r"\d", _SPAN.sub("", text)) for text in texts):
            return None
        # A bus may be called MW.
        renamed = renamed_headings(headings, self.layout, self.renamed)
        is_name = [self._is_name(heading) for heading in renamed]
        units = ["" if name or text == "-" else text for text, name in zip(texts, is_name, strict=False)]
        return units if any(map(UNIT.fullmatch, units)) else None

    def _is_name(self, heading: str) -> bool:
        layout = self.layout
        return layout.column(heading)[0] in layout.names or layout.heading(heading).word in layout.name_words


def _under(above: Sequence[Cell], cells: Sequence[Cell], values: Mapping[int, str]) -> list[Cell]:
    headings: list[Cell] = []
    group: Cell = ""  # a merged cell holds its text in its first column
    for place in range(max(len(above), len(cells))):
        upper, lower = (row[place] if place < len(row) else "" for row in (above, cells))
        if place in values:
            group = upper or group
        headings.append(f"{group} {lower}".strip() if place in values else lower or upper)
    return headings


def _numbered(cells: Sequence[Cell], values: Mapping[int, str]) -> list[Cell]:
    """`Price, MW, Price, MW` are two bands."""
    headings = list(cells)
    counts: Counter[str] = Counter()
    for place, word in values.items():
        counts[word] += 1
        headings[place] = f"{cells[place]} {counts[word]}"
    return headings
