"""Clear a market folder from Python."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, SupportsIndex, overload

import msgspec

from gridclear.engine.files.check import FolderContents, read_to_clear
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.market.gate import Clearing
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.results import Result
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.period import ClearedPeriod, by_period
from gridclear.replay.history.tables import ResultTable, tables
from gridclear.replay.views import standalone
from gridclear.replay.views.overview import overview
from gridclear.replay.views.pages import render

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_DTYPES = {str: "string", float: "float64", int: "int64", bool: "bool"}


class Results(Sequence[Result]):
    """Each period's `Result`, in time order, as `clear` and `Market.clear` give them.

    An index gives one period's `Result`, and a slice gives `Results`. Printed, or at the end of a
    notebook's cell, they show a summary. Each plot is a plotly figure: a notebook draws it, and its
    `write_html` saves it. Where there is nothing to draw, the figure says why.

    >>> import gridclear
    >>> results = gridclear.clear("examples/pool")
    >>> len(results), results[0].period.isoformat()
    (3, '2026-01-05T06:00:00+00:00')
    >>> list(results.frames()["prices"].columns)
    ['period', 'class', 'bus', 'price', 'paid']
    >>> results.plot_grid(period=1).layout.title.text
    'Grid, 2026-01-05 07:00 UTC'
    """

    def __init__(self, periods: Sequence[ClearedPeriod]) -> None:
        self._periods = periods

    def __len__(self) -> int:
        return len(self._periods)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "Result | Results":
        return Results(self._periods[index]) if isinstance(index, slice) else self._periods[index].result

    def __iter__(self) -> Iterator[Result]:
        return (period.result for period in self._periods)

    def __repr__(self) -> str:
        return overview(self._periods).as_text()

    def _repr_html_(self) -> str:
        return render("overview", overview=overview(self._periods))

    def plot_prices(self) -> "Figure":
        """Each class's price over time, and what its buyers paid where that differs."""
        return standalone.prices(self._periods)

    def plot_curves(self, period: int = 0, class_name: str | None = None) -> "Figure":
        """Supply and demand in `results[period]`, of the class that traded most unless one is named.

        A joint market has one pair of curves for all its classes.
        """
        return standalone.curves(self._period(period), class_name)

    def plot_reliability(self) -> "Figure":
        """Each class's LOLP and EES over time, with their bounds, against its promise."""
        return standalone.reliability(self._periods)

    def plot_grid(self, period: int = 0) -> "Figure":
        """Line loading and bus prices in `results[period]`. Of a large grid, the most loaded part."""
        return standalone.grid(self._period(period))

    def _period(self, index: int) -> ClearedPeriod:
        if not isinstance(index, SupportsIndex) or not -len(self) <= index < len(self):
            raise InputError(f"period {index!r} is no index of these {len(self):,} periods: the first is 0")
        return self._periods[index]

    def frames(self) -> "dict[str, pd.DataFrame]":
        """The tables that `gridclear export` writes for cleared periods, as pandas frames by name.

        Among them are `awards`, `prices`, `flows`, `statements` and `reliability`. It needs pandas.
        """
        return {table.name: self._frame(table) for table in tables(period.setup for period in self._periods)}

    def _frame(self, table: ResultTable) -> "pd.DataFrame":
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("frames() needs pandas: install it, or gridclear's `pandas` extra") from None
        rows = [(period.start, *row) for period in self._periods for row in table.rows(period, None)]
        frame = pd.DataFrame(rows, columns=["period", *table.columns])
        dtypes = {column: _DTYPES[kind] for column, kind in table.columns.items()}
        return frame.astype(dtypes | {"period": "datetime64[us, UTC]"})


def clear(folder: str | PathLike[str], *, state: str | PathLike[str] | None = None) -> Results:
    """Clear a market folder's bids, with no broker. With `state`, a journal is kept in that new folder.

    Raises `InputError` for a bad folder, and `RuntimeError` if a cycle fails. Each warning of
    `gridclear check` is issued as a `UserWarning`. To change the market first, use `Market`.

    >>> import gridclear
    >>> results = gridclear.clear("examples/pool")
    >>> results[0].awards["coal"]
    {'1': 80.0}
    """
    contents = read_to_clear(Path(folder))
    for warning in contents.warnings:
        warnings.warn(warning, stacklevel=2)
    return clear_contents(contents, state)


def clear_contents(contents: FolderContents, state: str | PathLike[str] | None) -> Results:
    setup = contents.setup
    state_folder = None if state is None else Path(state)
    periods = []
    failed = []
    for clearing in clear_bids(setup, contents.bids, contents.contingency_bids, state_folder, announce=True):
        if clearing.error:
            failed.append(clearing)
        periods += periods_of(setup, clearing)
    raise_failures(failed)
    return Results(periods)


def periods_of(setup: Setup, clearing: Clearing) -> list[ClearedPeriod]:
    events = (msgspec.msgpack.decode(n.payload) for n in clearing.notices if n.party == OPERATOR)
    return [ClearedPeriod.of(setup, own) for own in by_period(events).values()]
