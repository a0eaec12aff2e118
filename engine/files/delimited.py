"""Splits delimited text into rows of stripped cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, compress, islice, repeat
from pathlib import Path
from typing import NamedTuple

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.rows import FileRows

_BATCH_ROWS = 500  # their cells are still in the processor's cache when they are stripped
_SHARED_CELLS = 20_000  # beyond this many, to look for a cell costs more than to keep it twice
_SMALL_TEXT = 10_000_000  # characters, whose cells take under 100 MB unshared


class _Batch(NamedTuple):
    lines: list[int]  # on which each row starts
    lengths: list[int]
    cells: list[str]  # end to end


def text_rows(path: Path, text: str, delimiter: str) -> FileRows:
    texts = [] if '"' in text or "\r" in text else text.split("\n")
    is_plain = texts and max(map(len, texts)) <= csv.field_size_limit()
    shared: dict[str, str] = {}  # most cells repeat, so one copy of each saves most of the memory
    rows = FileRows()
    for batch in _plain_batches(texts, delimiter) if is_plain else _quoted_batches(path, text, delimiter):
        lines, lengths, cells = _without_blank_rows(batch)
        if len(shared) > _SHARED_CELLS:
            shared.clear()
        rows.lines += lines
        rows.lengths += lengths
        rows.cells += map(shared.setdefault, cells, cells) if len(text) > _SMALL_TEXT else cells
    return rows


def _plain_batches(texts: list[str], delimiter: str) -> Iterator[_Batch]:
    """With no quotes, each line is a row. To split many at once is quicker than the csv module."""
    for first in range(0, len(texts), _BATCH_ROWS):
        batch = texts[first : first + _BATCH_ROWS]
        lengths = [marks + 1 for marks in map(str.count, batch, repeat(delimiter))]
        whole = delimiter.join(batch)
        cells = whole.split(delimiter)
        if whole.split(maxsplit=1) != [whole]:  # it has white space
            cells = list(map(str.strip, cells))
        yield _Batch(list(range(first + 1, first + 1 + len(batch))), lengths, cells)


def _quoted_batches(path: Path, text: str, delimiter: str) -> Iterator[_Batch]:
    if '" ' in text:  # a strict reader refuses spaces after a closing quote
        padded = re.compile(rf'("(?:[^"]|"")*")(?!")(?: +(?=[{delimiter}\n]|\Z))?')
        text = padded.sub(r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        while True:
            lines, lengths, cells = _Batch([], [], [])
            for row in islice(reader, _BATCH_ROWS):
                lines.append(line)
                lengths.append(len(row))
                cells += row
                line = reader.line_num + 1
            if not lines:
                return
            yield _Batch(lines, lengths, list(map(str.strip, cells)))
    except csv.Error as error:
        raise refusal(path, line, f"has a quote that is not closed where its cell ends ({error})") from None


def _without_blank_rows(batch: _Batch) -> _Batch:
    lines, lengths, cells = batch
    starts = list(accumulate(lengths[:-1], initial=0))
    if all(lengths) and all(map(cells.__getitem__, starts)):
        return batch
    rows = [cells[start : start + length] for start, length in zip(starts, lengths, strict=True)]
    kept = list(map(any, rows))
    cells = [cell for row in compress(rows, kept) for cell in row]
    return _Batch(list(compress(lines, kept)), list(compress(lengths, kept)), cells)
