"""Which column each heading is. What is in doubt is refused, with the likely cause first."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gridclear.engine.files import usual_words as usual
from gridclear.engine.files.headings import UNIT, Heading, Layout, bracketed
from gridclear.engine.files.odd_columns import (
    is_telling,
    looks_real,
    misspelt_column,
    mixed_rows,
    unread_layout,
)
from gridclear.engine.files.problems import first_few, in_settings
from gridclear.engine.files.rows import Body
from gridclear.engine.files.words import keyword, squeezed, trimmed
from gridclear.engine.files.workbook import Cell

_NUMBER_OR_FLAG = re.compile(r"\W*\d[\d\W]*(?:[et][\d\W]+z?)?|yes|no|y|n|true|false|x", re.IGNORECASE)
_INDEX = re.compile(r"|#|unnamed: 0", re.IGNORECASE)
_SKIP = " notes"  # for what `[files] columns` skips. No file's heading starts with a space.
# A table of bids that lacks the first takes the second for it.
_STAND_INS = (("quantity", "capacity"), ("participant", "counterparty"), ("participant", "unit"))
# Columns whose cells give the unit of others.
_UNIT_COLUMNS = {
    "currency": ("price",),
    "measure": ("quantity",),
    "time_zone": ("date", *usual.CLOCK_COLUMNS),
}


@dataclass
class Header:
    """A column's key is its name, or else says its place: a sheet with bands has many a `price 3`."""

    is_plain: bool = False  # every heading is a column's own name, and none is lacking
    places: dict[str, int] = field(default_factory=dict)  # by key, counted from the left
    headings: dict[str, Heading] = field(default_factory=dict)  # by key
    skipped: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def column_of(key: str) -> str:
    return key.partition(" ")[0]


def read_header(
    cells: Sequence[Cell], units: Sequence[str], body: Body, layout: Layout, renamed: Mapping[str, str]
) -> Header:
    """`units` has one for each heading, from a row of them. `renamed` is `[files] columns`."""
    texts = renamed_headings(cells, layout, renamed)
    named = [layout.column(text) for text in texts]
    names = [name for name, _ in named if name]
    is_plain = set(layout.required) <= set(names) <= set(layout.known) and len(set(names)) == len(names)
    if layout.open_ended or is_plain:
        headings = [Heading(str(c), name, unit) for c, (name, unit) in zip(cells, named, strict=True)]
    else:
        headings = [replace(layout.heading(t), text=str(c)) for c, t in zip(cells, texts, strict=True)]
    reader = _HeaderReader(headings, body, layout, Header(is_plain))
    for place, unit in enumerate(units):
        reader.add_unit(place, unit)
    for place, text in enumerate(texts):
        if text == _SKIP:
            reader.skip(place)
    reader.skip_index()
    if layout.open_ended or is_plain:
        reader.take_as_named()
    else:
        reader.take_by_usual_words()
    reader.refuse_the_rest()
    return reader.header


def renamed_headings(cells: Sequence[Cell], layout: Layout, renamed: Mapping[str, str]) -> list[str]:
    """One setting serves all of a folder's tables, so each takes only the entries that fit it."""
    texts = list(map(str, cells))
    if not renamed:
        return texts
    entries = {_compared(theirs): ours for theirs, ours in renamed.items()}
    for ours, theirs in renamed.items():  # an entry that can only be meant the other way round
        if keyword(ours) in layout.known and _compared(ours) not in map(_compared, texts):
            entries.setdefault(_compared(theirs), ours)
    present = layout.named(text for text in texts if _compared(text) not in entries)
    for place, text in enumerate(texts):
        meant = _meant_by(text, entries)
        if meant is None or layout.column(meant)[0] in present:
            continue
        if _is_note(meant) and layout.column(text)[0] not in layout.required:
            texts[place] = _SKIP
        elif layout.heading(meant).word in layout.column_words:
            texts[place] = meant
    return texts


def _meant_by(text: str, entries: Mapping[str, str]) -> str | None:
    """An entry for `Menge` serves `Menge (kW)` too. The unit stays, unless the entry gives another."""
    bare, unit = bracketed(text)
    meant = entries.get(_compared(text), entries.get(_compared(bare)))
    if found := UNIT.search(text):
        unit = unit or found["unit"]
    if meant is None or not unit or bracketed(meant)[1] or UNIT.search(meant):
        return meant
    return f"{meant} ({unit})"


def _compared(text: str) -> str:
    return " ".join(trimmed(text).casefold().split())


def _is_note(text: str) -> bool:
    return squeezed(text.partition("(")[0]) in ("", "notes", "skip", "ignore")


def _setting(heading: str, column: str) -> str:
    return in_settings(f'columns = {{ {json.dumps(heading[:60], ensure_ascii=False)} = "{column}" }}')


class _HeaderReader:
    def __init__(self, headings: list[Heading], body: Body, layout: Layout, header: Header) -> None:
        self.header = header
        self._body = body
        self._layout = layout
        self._left = dict(enumerate(headings))  # not yet taken or skipped, by place

    def _cells(self, place: int) -> set[str]:
        return self._body.texts(place) - {""}

    def _take(self, place: int, key: str) -> None:
        self.header.places[key] = place
        self.header.headings[key] = self._left.pop(place)

    def skip(self, place: int) -> None:
        self.header.skipped.add(place)
        del self._left[place]

    def add_unit(self, place: int, unit: str) -> None:
        self._left[place] = self._with_unit(self._left[place], unit)

    def _with_unit(self, heading: Heading, unit: str) -> Heading:
        is_currency = (found := UNIT.fullmatch(unit)) and found["money"]
        if not unit or (heading.unit and is_currency):  # EUR adds nothing to €/MWh
            return heading
        if heading.unit and keyword(heading.unit) != keyword(unit):
            self.header.faults.append(f"column {heading.text!r} is also said to be in {unit!r}: keep one")
        return replace(heading, unit=unit)

    def skip_index(self) -> None:
        """pandas writes its index first, with no heading: row numbers, or the periods."""
        if 0 not in self._left or not _INDEX.fullmatch(self._left[0].text) or self._layout.open_ended:
            return
        cells = {cell for cell in self._cells(0) if cell[0].isdigit()}
        if cells and all(map(str.isdecimal, cells)):
            self.skip(0)
            self.header.warnings.append("skipped the first column, which only numbers the rows")
        elif cells and self._layout.of_bids and not self.header.is_plain:
            self._left[0] = Heading("the first column", "timestamp")

    def take_as_named(self) -> None:
        for place, heading in list(self._left.items()):
            if heading.word in self.header.places:
                self.header.faults.append(f"column {heading.text!r} occurs twice")
            if heading.word:
                self._take(place, heading.word)

    def take_by_usual_words(self) -> None:
        for place, heading in list(self._left.items()):
            if heading.is_spread:
                self._take(place, f"{heading.value_column} {place}")
        for own_name_only in (True, False):
            for column, words in self._layout.words.items():
                self._take_best(column, words[:1] if own_name_only else words)
        self._take_stand_ins()
        for column, others in _UNIT_COLUMNS.items():
            self._give_unit(column, others)

    def _take_best(self, column: str, words: Sequence[str]) -> None:
        if column in self.header.places:
            return
        rivals = [p for p, h in self._left.items() if h.word in words and self._can_be(column, p)]
        if rivals:
            self._take(min(rivals, key=lambda place: words.index(self._left[place].word)), column)

    def _can_be(self, column: str, place: int) -> bool:
        """A word such as `Type` or `Unit` means what its cells show."""
        word = self._left[place].word
        taken = set(map(column_of, self.header.places))
        if word in usual.NOTE_WORDS and (column in taken or (column == "hour" and self._has_a_clock())):
            return False
        if column in usual.KEYWORD_WORDS and word != "side":
            keywords = usual.KEYWORD_WORDS[column]
            is_its_only_sense = not self._body.lines or (word == column and "side" not in self._layout.known)
            return is_its_only_sense or any(squeezed(cell) in keywords for cell in self._cells(place))
        if word == "day" and not {"month", "year"} <= {h.word for h in self._all_headings()}:
            return False
        if word in ("unit", "units") and self._layout.of_bids:
            holds_units = all(map(UNIT.fullmatch, cells := self._cells(place))) and bool(cells)
            if holds_units and column == "unit":
                self._left[place] = replace(self._left[place], word="ccy" if "/" in min(cells) else "uom")
            return holds_units != (column == "unit")
        return True

    def _all_headings(self) -> list[Heading]:
        return [*self._left.values(), *self.header.headings.values()]

    def _has_a_clock(self) -> bool:
        is_taken = not self.header.places.keys().isdisjoint(usual.CLOCK_COLUMNS)
        return is_taken or any(heading.hour for heading in self.header.headings.values())

    def _take_stand_ins(self) -> None:
        header = self.header
        for place, heading in list(self._left.items()):
            if heading.word in ("day", "startdate") and "date" not in header.places:
                self._take(place, "date")
            elif self._may_be_side(place) and min(map(len, self._cells(place))) > 1:
                self._take(place, "side")
                header.warnings.append(f"read {heading.text!r} as the side, by its cells")
        for column, other in _STAND_INS:
            if (
                self._layout.of_bids
                and other in header.places
                and column not in map(column_of, header.places)
            ):
                header.places[column] = header.places.pop(other)
                header.headings[column] = heading = header.headings.pop(other)
                header.warnings.append(f"read {heading.text!r} as the {column}, which has no other column")

    def _may_be_side(self, place: int) -> bool:
        """Whether a table that has no column for the side could have it here."""
        if "side" not in self._layout.known or {"side", "action"} & self.header.places.keys():
            return False
        cells = self._cells(place)
        is_note = self._left[place].word in usual.NOTE_WORDS
        return bool(cells) and not is_note and all(squeezed(cell) in usual.SIDE_WORDS for cell in cells)

    def _give_unit(self, column: str, others: Sequence[str]) -> None:
        header = self.header
        if (place := header.places.pop(column, None)) is None:
            return
        header.skipped.add(place)
        text = header.headings.pop(column).text
        units = sorted({keyword(cell): cell for cell in sorted(self._cells(place))}.values())
        if len(units) > 1:
            header.faults.append(f"column {text!r} holds {first_few(units)}: give all rows in one of them")
        for key, heading in header.headings.items():
            if len(units) == 1 and column_of(key) in others:
                header.headings[key] = self._with_unit(heading, units[0])

    def refuse_the_rest(self) -> None:
        """Skip what is plainly for people. Any other column may hold what the result depends on."""
        left = {place: heading for place, heading in self._left.items() if heading.text}
        for place, heading in left.items() if self._layout.of_bids else ():
            if fault := unread_layout(heading, self._cells(place)):
                self.header.faults.append(f"column {heading.text!r} {fault}")
                return
        missing = list(self._missing())
        misspelt = {
            p: near for p, heading in left.items() if (near := misspelt_column(heading, self._layout))
        }
        faults = [
            f"column {left[p].text!r} is unknown: did you mean {near!r}?" for p, near in misspelt.items()
        ]
        missing = [column for column in missing if column not in misspelt.values()]
        left = {place: heading for place, heading in left.items() if place not in misspelt}
        doubts = {place: doubt for place in left if (doubt := self._doubt(place))}
        if missing and not faults:
            unknown = [left[place].text for place in (*doubts, *left) if not left[place].word]
            faults.append(_missing_fault(missing, list(dict.fromkeys(unknown))))
        elif doubts:
            first, *others = doubts
            also = f". The same goes for {first_few([left[p].text for p in others])}" if others else ""
            faults.append(f"column {left[first].text!r} {doubts[first]}{also}")
        self.header.faults += faults
        if left:
            names = ", ".join(repr(heading.text) for heading in left.values())
            self.header.warnings.append(f"skipped the column{'s' * (len(left) > 1)} {names}, as notes")
            self.header.skipped.update(left)

    def _missing(self) -> Iterator[str]:
        present = set(map(column_of, self.header.places)) | set(self.header.places)
        if self._layout.of_bids:
            present.add("bid")  # ids can be made up, and a side may be in a heading or a sign
            present.update(["side", "action"])
            if self._has_a_clock() or not present.isdisjoint(usual.DATE_COLUMNS):
                present.add("period")
        return (column for column in self._layout.required if column not in present)

    def _doubt(self, place: int) -> str | None:
        """Why a column that is left over cannot be skipped."""
        heading = self._left[place]
        cells = self._cells(place)
        to_skip = f"to skip it, {_setting(heading.text, 'notes')}"
        if mixed := mixed_rows(heading, cells, self._layout.of_bids):
            return f"is not read, but holds {mixed}: take out the rows that do not count or, {to_skip}"
        if heading.word in usual.NOTE_WORDS or not cells:
            return None
        if rival := self._rival(heading):
            if keyword(rival.text) == keyword(heading.text):
                return "occurs twice"
            if {heading.word, rival.word} == {"buyer", "seller"}:
                return f"and {rival.text!r} make a row a trade, and not a bid: give each its own row"
            if heading.word == "energy" or column_of(self._key_of(rival)) in self._layout.names:
                return None  # MWh beside MW, or the trader beside the company
        if telling := next((c for c in sorted(cells) if is_telling(c)), None):
            return f"is not read, but holds {telling[:40]!r}: take out such rows or, {to_skip}"
        if self._may_be_side(place):
            return f"may give the side: if so, {_setting(heading.text, 'side')}"
        if not heading.word and looks_real(heading.text, self._layout.known):
            return f"is unknown, but is named like one that is read: rename it or, {to_skip}"
        if cells <= {"x", "X"} and all(self._body.columns[place]):
            return None  # a mark on every row picks out none
        if 2 * sum(bool(_NUMBER_OR_FLAG.fullmatch(cell)) for cell in cells) >= len(cells):
            if rival:
                return f"and {rival.text!r} could each be the {self._key_of(rival)}: {to_skip}"
            if heading.word not in ("day", "month", "year"):
                return f"is unknown, and its values may matter: rename it or, {to_skip}"
        return None

    def _rival(self, heading: Heading) -> Heading | None:
        """The heading that took the column which this one names too."""
        taken = self.header.headings
        return next(
            (h for key, h in taken.items() if heading.word in self._layout.words[column_of(key)]), None
        )

    def _key_of(self, heading: Heading) -> str:
        return column_of(next(key for key, taken in self.header.headings.items() if taken is heading))


def _missing_fault(missing: Sequence[str], unknown: Sequence[str]) -> str:
    others = f", and so {'are' if len(missing) > 2 else 'is'} {first_few(missing[1:])}" if missing[1:] else ""
    fault = f"column {missing[0]!r} is missing{others}"
    if not unknown:
        return fault
    return f"{fault}. Not understood: {first_few(unknown)}. To name one, {_setting(unknown[0], missing[0])}"
