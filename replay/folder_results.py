"""Clear a market folder from Python."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, overload

import msgspec

from gridclear.engine.files.check import FolderContents, read_to_clear
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.market.gate import Clearing
from gridclear.engine.model.results import Result
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.period import ClearedPeriod, by_period
from gridclear.replay.history.tables import ResultTable, tables

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {str: "string", float: "float64", int: "int64", bool: "bool"}


class Results(Sequence[Result]):
    """Each period's result, in time order."""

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
        return f"<Results of {len(self)} periods>"

    def frames(self) -> "dict[str, pd.DataFrame]":
        """The tables that `gridclear export` writes for cleared periods, as pandas frames by name."""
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
    `gridclear check` is issued as a `UserWarning`.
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
