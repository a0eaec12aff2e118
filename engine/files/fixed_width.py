"""A file of fixed-width fields, which may touch."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.text import read_text
from gridclear.engine.model.errors import FieldError, InputError

_NUMBER = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")


@dataclass(frozen=True, slots=True)
class FixedRow:
    path: Path
    line: int
    content: str
    fields: Mapping[str, slice]

    def text(self, field: str) -> str:
        return self.content[self.fields[field]].strip()

    def number(self, field: str) -> float:
        if not _NUMBER.fullmatch(text := self.text(field)):
            raise self.refusal(field, "is not a number with a decimal point")
        return float(text)

    def whole(self, field: str) -> int:
        if not (text := self.text(field)).isdecimal():
            raise self.refusal(field, "is not a whole number")
        return int(text)

    def refusal(self, field: str, reason: str) -> InputError:
        return refusal(self.path, self.line, FieldError(field, self.text(field), reason))


def read_fixed(path: Path, widths: Mapping[str, int]) -> Iterator[FixedRow]:
    """A line of any other length is refused, as a shifted field would still read as a number."""
    ends = list(accumulate(widths.values()))
    fields = {name: slice(end - width, end) for (name, width), end in zip(widths.items(), ends, strict=True)}
    lines = read_text(path, "latin-1").split("\n")
    if not any(map(str.strip, lines)):
        raise refusal(path, None, "is empty")
    for number, line in enumerate(lines, 1):
        if not (line := line.rstrip()):
            continue
        if len(line) != ends[-1]:
            raise refusal(path, number, f"has {len(line)} characters, and this layout has {ends[-1]}")
        yield FixedRow(path, number, line, fields)
