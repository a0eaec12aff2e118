"""Numbers as people and spreadsheets write them. Functions raise ValueError with the reason."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from gridclear.engine.files.problems import in_settings
from gridclear.engine.files.words import trimmed
from gridclear.engine.files.workbook import Cell

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be just over one, or over a thousand
_PLAIN = re.compile(r"-?\d{1,15}(?:\.\d\d?)?", re.ASCII)  # most cells: they need none of the care below
_CURRENCY = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹]$")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}" if decimal == "." else "(?!)"
    whole = rf"(?:\d+|{groups}|{lakhs})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


class NumberReader:
    """Reads one file's numbers. Those that show their decimal mark settle those that do not."""

    def __init__(self, cells: Iterable[Cell], decimal: str | None, delimiter: str | None) -> None:
        self._marks = {decimal} if decimal else set()
        texts = {cell for cell in cells if isinstance(cell, str)}
        plain = list(filter(_PLAIN.fullmatch, texts))
        self.plain = dict(zip(plain, map(float, plain), strict=True))  # the value of each such cell
        self._marks.update("." if "." in "".join(plain) else "")
        for text in texts.difference(plain):
            if len(marks := _marks_that_fit(_bare(text))) == 1:
                self._marks.update(marks)
        # Where commas part the cells, a point is a decimal point unless the file shows otherwise.
        self._points_are_decimal = delimiter == "," and not self._marks

    def read(self, cell: Cell, *, is_share: bool = False) -> float:
        value = cell if isinstance(cell, float) else self._read_text(cell, is_share)
        if not math.isfinite(value):
            raise ValueError("is not a finite number")
        return value

    def _read_text(self, cell: str, is_share: bool) -> float:
        if cell in self.plain:
            return self.plain[cell]
        text = _bare(cell)
        marks = _marks_that_fit(text)
        if text.casefold() in ("mkt", "market", "at market", "any"):
            raise ValueError(
                "is not a number: to buy at any price leave it empty, and to sell give the lowest"
            )
        if not marks or (cell.endswith("%") and not is_share):
            raise ValueError("is not a number")
        mark = self._settle(text) if _AMBIGUOUS.fullmatch(text) else marks[0]
        digits = re.sub("[, ']" if mark == "." else "[. ']", "", text).replace(",", ".")
        return float(Decimal(digits) / 100) if cell.endswith("%") else float(digits)

    def _settle(self, text: str) -> str:
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self._points_are_decimal and "." in text:
            return "."
        as_decimal = float(text.replace(",", "."))
        readings = f"is ambiguous: it could be {as_decimal:g} or {re.sub('[.,]', '', text)}"
        if self._marks:
            raise ValueError(f"{readings}, as both decimal marks are in use (in the file, or its setting)")
        fix = in_settings('decimal = "."', 'decimal = ","')
        raise ValueError(f"{readings}, so {fix}")


def _bare(cell: str) -> str:
    if not cell.isascii():
        # Full-width digits and narrow spaces are folded, but 10² must not become 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in trimmed(cell)
        ).translate(_SIGNS)
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
        cell = "-" + cell[1:-1]
    return _CURRENCY.sub(r"\1", cell).removesuffix("%").rstrip()


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
