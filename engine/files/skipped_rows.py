"""Rows that are for people: totals and notes. A row that could be a record is never one of them."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

from gridclear.engine.files import usual_words as usual
from gridclear.engine.files.header import Header, column_of
from gridclear.engine.files.headings import Layout, without_sign_rule
from gridclear.engine.files.rows import Body
from gridclear.engine.files.workbook import Cell, Row

Aside = Literal["totals", "note", "totals or bid", "instruction", "side", "header"]

_TOTAL = re.compile(r"(?:.+ |sub-?)?totals?\b.*|(?:sum|average|avg|mean|net)\b(?: of .*)?:?", re.IGNORECASE)
_NOTE = re.compile(r"[#*]+ |(?:notes?|n\.?b\.?|source|comments?|remarks?)\b|[a-z ]+(?: by|:)", re.IGNORECASE)
_NUMBER = re.compile(r"\W*\d[\d\W]*")
_ROW_IN_ONE_CELL = re.compile(r"[,;\t|]\S.*[,;\t|]\S")
_WHO_AND_WHEN = ("side", "action", *usual.DATE_COLUMNS, *usual.CLOCK_COLUMNS)


def asides(
    body: Body, headings: Sequence[Cell], header: Header, layout: Layout
) -> Iterator[tuple[Row, Aside]]:
    if layout.open_ended:
        return
    finder = _AsideFinder(header, layout)
    has_only_names = header.places.keys() <= set(layout.names)  # and one of them may be "participant"
    doubtful = {row for place in finder.telling_places for row in body.rows_lacking(place)}
    if headings[0] in body.columns[0]:
        doubtful.update(body.rows_with(0, {headings[0]}))
    found: dict[int, Aside] = {}
    for row in sorted(doubtful):
        cells = body.cells(row)
        if cells[: len(headings)] == headings and not has_only_names:
            found[row] = "header"
        elif kind := finder.kind(cells):
            found[row] = kind
    last_record = next((row for row in reversed(range(len(body.lines))) if row not in found), 0)
    lacks_side = layout.of_bids and header.places.keys().isdisjoint(("side", "action"))
    for row, kind in found.items():
        cells = body.cells(row)
        heads_a_side = kind == "note" and lacks_side and row < last_record and _names_a_side(cells)
        yield (body.lines[row], cells), "side" if heads_a_side else kind


def _names_a_side(cells: Sequence[Cell]) -> bool:
    text = " ".join(map(str, cells))
    return bool(usual.NAMES_A_SIDE.search(text)) and not without_sign_rule(text, is_prose=True)[1]


class _AsideFinder:
    def __init__(self, header: Header, layout: Layout) -> None:
        def places(*columns: str) -> list[int]:
            return [place for key, place in header.places.items() if column_of(key) in columns]

        needed = {*layout.required, *_WHO_AND_WHEN * layout.of_bids} - {"price", "quantity"}
        self._needed = places(*needed)
        self._prices = places("price")
        self._words = places(*layout.names, *_WHO_AND_WHEN)
        self._never_text = set(header.places.values()) - set(places(*layout.names))
        self._notes = header.skipped - {0}
        self._bidders_with_no_side = (
            places("participant") if self._prices and not places("side", "action") else []
        )
        # A row that fills all of these is a record.
        self.telling_places = self._needed + (self._prices if self._bidders_with_no_side else [])

    def kind(self, cells: Sequence[Cell]) -> Aside | None:
        lacks_price = bool(self._prices) and not any(cells[place] for place in self._prices)
        if all(cells[place] for place in self._needed):
            # A company called Total, with fixed demand, looks just the same.
            is_unclear = lacks_price and any(_is_total(cells[place]) for place in self._bidders_with_no_side)
            return "totals or bid" if is_unclear else None
        filled = {place: str(cell) for place, cell in enumerate(cells) if cell}
        labels = {place for place, text in filled.items() if _is_total(text)}
        has_other_words = any(place in filled and place not in labels for place in self._words)
        is_bare_sum = lacks_price and not has_other_words and all(map(_NUMBER.fullmatch, filled.values()))
        if (
            is_bare_sum
            or labels & self._never_text
            or (labels - self._notes and (lacks_price or not has_other_words))
        ):
            return "totals"
        if not self._is_note(texts := list(filled.values())):
            return None
        return "instruction" if any(map(usual.TELLING.search, texts)) else "note"

    def _is_note(self, texts: list[str]) -> bool:
        if any(map(_ROW_IN_ONE_CELL.search, texts)):
            return False
        if len(texts) == 1:
            return not texts[0][0].isdigit() and bool(re.search(r"[^\W\d]|^[-=_*#]+$", texts[0]))
        return len(texts) <= 3 and _NOTE.match(texts[0]) is not None


def _is_total(cell: Cell) -> bool:
    return _TOTAL.fullmatch(str(cell)[:100]) is not None
