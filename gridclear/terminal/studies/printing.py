"""Print a study's rows as they come."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console

from gridclear.replay.views.spelling import decimal, money, mw, paid_differs
from gridclear.terminal.output import print_json
from gridclear.terminal.progress import Bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = TypeVar("Row")
ROWS_PER_PAGE = 288
NAMES_SHOWN = 6
NO_LOLP = "none examined"
_WIDTH_IN_A_FILE = 160


def printed(
    rows: Iterable[Row], bar: Bar, as_json: bool, show: Callable[[Console, list[Row]], None]
) -> Iterator[Row]:
    """Each row, after it has been printed. Only a page of them is held."""
    on_terminal = sys.stdout.isatty()
    console = Console(width=None if on_terminal else _WIDTH_IN_A_FILE)
    rows = iter(rows)
    if as_json and not on_terminal:  # a pipe or a file does not share the bar's line, so no row waits
        for row in rows:
            print_json([row])
            yield row
        return
    while page := list(islice(rows, ROWS_PER_PAGE)):
        with bar.aside():
            if as_json:
                print_json(page)
            else:
                show(console, page)
        yield from page


def figure(value: object, spell: Callable[[float], str] = money) -> str:
    return spell(value) if isinstance(value, float | int) else "-"


def power(value: float) -> str:
    return mw(value, 1)


def signed(spell: Callable[[float], str]) -> Callable[[float], str]:
    return lambda value: spelled if (spelled := spell(value)).startswith("-") else f"+{spelled}"


def to_decimals(decimals: int, *apart_from: float) -> Callable[[float], str]:
    """Never as 0, or as one of these marks, unless it is."""
    return lambda value: decimal(value, decimals, (0, *apart_from))


def listed(names: Iterable[str]) -> str:
    names = list(names)
    if len(names) > NAMES_SHOWN:
        names[NAMES_SHOWN:] = [f"{len(names) - NAMES_SHOWN} more"]
    return ", ".join(names) or "-"


def largest(amounts: dict[str, float], spell: Callable[[float], str] = power) -> str:
    by_size = sorted(amounts, key=lambda name: -abs(amounts[name]))
    return listed(f"{name} {figure(amounts[name], spell)}" for name in by_size)


def when(period: datetime) -> str:
    return f"{period.astimezone(UTC):%Y-%m-%d %H:%M}"


def over_time(panel: "Axes", periods: Sequence[datetime], values: Iterable[object], label: str = "") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

    known = [value if isinstance(value, float) else float("nan") for value in values]
    panel.plot(date2num(periods), known, marker=".", label=label or None)  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_locator(ticks := AutoDateLocator())  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]


def paid_over_time(
    panel: "Axes",
    periods: Sequence[datetime],
    prices: Sequence[float | None],
    paid: Sequence[object],
    label: str,
) -> None:
    """Drawn only if it ever differs from the price."""
    if any(paid_differs(each, [price]) for each, price in zip(paid, prices, strict=True)):
        over_time(panel, periods, paid, label)
