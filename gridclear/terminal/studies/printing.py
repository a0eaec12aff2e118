"""Print a study's rows as they come."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import msgspec
from rich.console import Console
from rich.text import Text

from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable
from gridclear.terminal.views import text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = TypeVar("Row")
ROWS_PER_PAGE = 288
NAMES_SHOWN = 6
_WIDTH_IN_A_FILE = 160


def printed(
    rows: Iterable[Row], bar: Bar, as_json: bool, show: Callable[[Console, list[Row]], None]
) -> Iterator[Row]:
    """Each row, after it has been printed. Only a page of them is held."""
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_IN_A_FILE)
    rows = iter(rows)
    while page := list(islice(rows, 1 if as_json and not sys.stdout.isatty() else ROWS_PER_PAGE)):
        if as_json and not sys.stdout.isatty():
            sys.stdout.buffer.write(msgspec.json.encode(page[0]) + b"\n")
        else:
            with bar.aside():
                _print_json(page) if as_json else show(console, page)
        yield from page


def _print_json(page: Sequence[object]) -> None:
    sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(page))
    sys.stdout.buffer.flush()


def table(console: Console, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    console.print(text_table(headings, rows), "")


def line(console: Console, text: str, style: str = "") -> None:
    console.print(Text(printable(text), style), soft_wrap=True)


def figure(value: object, spec: str = ",.2f") -> str:
    sign = "+" * spec.startswith("+")
    return format(value, f"{sign}z{spec.removeprefix(sign)}") if isinstance(value, float | int) else "-"


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = [f"{len(names) - NAMES_SHOWN} more"] * (len(names) > NAMES_SHOWN)
    return ", ".join(names[:NAMES_SHOWN] + more) or "-"


def largest(amounts: dict[str, float], spec: str = ",.1f") -> str:
    return listed(
        f"{name} {figure(amounts[name], spec)}" for name in sorted(amounts, key=lambda n: -abs(amounts[n]))
    )


def when(period: datetime) -> str:
    return f"{period.astimezone(UTC):%Y-%m-%d %H:%M}"


def over_time(panel: "Axes", periods: Sequence[datetime], values: Iterable[object], label: str = "") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    known = [value if isinstance(value, float) else float("nan") for value in values]
    panel.plot(date2num(periods), known, marker=".", label=label or None)  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_locator(ticks := AutoDateLocator())  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
