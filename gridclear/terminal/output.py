"""The ways to print a result: a table, a line, or JSON. Users' text is never read as markup."""

import re
import sys
from collections.abc import Iterable, Sequence

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridclear.terminal.text import printable

_FIGURE = re.compile(r"(?<!\S)[-+]?\d[\d,.:%-]*(?!\S)")
_NARROWEST = 4  # of a column of words
_BETWEEN_COLUMNS = 3


def print_table(
    console: Console, headings: Sequence[str], rows: Iterable[Sequence[str]], gap: bool = True
) -> None:
    """Words fold to fit. Figures never do: the table rather runs past the edge of a narrow terminal."""
    cells = [[printable(cell) for cell in row] for row in rows]
    least = [min(_NARROWEST, len(heading)) or 1 for heading in headings]
    for row in cells:
        for index, cell in enumerate(row):
            least[index] = max([least[index], *map(len, _FIGURE.findall(cell))])
    needed = sum(least) + _BETWEEN_COLUMNS * (len(least) - 1)
    too_narrow = needed > console.width
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, width=needed if too_narrow else None)
    for index, heading in enumerate(headings):
        table.add_column(
            heading,
            justify="right" if index else "left",
            overflow="fold",
            min_width=least[index],
            width=least[index] if too_narrow else None,
        )
    for row in cells:
        table.add_row(*map(Text, row))
    console.print(table, crop=False)
    if gap:
        console.print()


def print_line(console: Console, text: str, style: str = "") -> None:
    console.print(Text(printable(text), style), soft_wrap=True)


def print_json(records: Iterable[object]) -> None:
    """One line for each record."""
    sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(records))
    sys.stdout.buffer.flush()
