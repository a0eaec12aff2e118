"""`gridclear.Market`: tables and settings to change, clear and save."""

import copy
import difflib
import warnings
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from gridclear.engine.files.check import read_to_clear
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.settings import read_settings
from gridclear.engine.model.errors import InputError
from gridclear.replay.folder_results import Results, clear_contents
from gridclear.replay.notebook.draft import case_file, drafted
from gridclear.replay.notebook.loading import (
    RECORDS,
    LoadedMarket,
    Rows,
    least_columns,
    load,
    load_case,
    read_checked,
)
from gridclear.replay.notebook.saving import save_draft
from gridclear.replay.notebook.sheets import own_copy

DEFAULT_NAME = "market"


class Market:
    """A market in memory: tables and settings that you can change, clear and save.

    Give each table by its name, as a pandas frame or as a list of dicts: `bids`, `contingency_bids`,
    `buses`, `lines`, `contingencies`, `participants` and `units`. Any other keyword is a setting of
    market.toml, with a dict for a section: `mechanism="joint"`, `reliability={"promise": "buyer"}`.

    With a `folder`, the market starts as that folder's, and the keywords change it. Its tables are
    frames, or lists of dicts where pandas is not installed.

    Each table is an attribute, which is None where the market has no such table, and `settings` is a
    dict. They are the market's own copies. Change them, and clear again:

    >>> import gridclear
    >>> hour = "2026-01-05 09:00"
    >>> market = gridclear.Market(bids=[
    ...     dict(period=hour, participant="wind", bid=1, side="sell", price=10, quantity=60),
    ...     dict(period=hour, participant="gas", bid=1, side="sell", price=30, quantity=80),
    ...     dict(period=hour, participant="town", bid=1, side="buy", price=50, quantity=100),
    ... ])
    >>> market.clear()[0].prices
    {'system': 30.0}
    >>> market.bids[0]["quantity"] = 120
    >>> market.clear()[0].prices
    {'system': 10.0}
    """

    bids: Any = None
    contingency_bids: Any = None
    buses: Any = None
    lines: Any = None
    contingencies: Any = None
    participants: Any = None
    units: Any = None
    settings: dict[str, Any]
    _is_of_a_case = False

    def __init__(self, folder: str | PathLike[str] | None = None, **tables_and_settings: Any) -> None:
        self.settings = {"name": DEFAULT_NAME}
        if isinstance(folder, str | PathLike):
            loaded = load(Path(folder))
            self._take(loaded, loaded.settings)
            _warn(loaded.warnings)
        elif folder is not None:
            raise InputError("only a folder goes without a name: give a table as in Market(bids=...)")
        for name, value in tables_and_settings.items():
            if name in RECORDS:
                setattr(self, name, value)
            elif near := difflib.get_close_matches(name, RECORDS, n=1, cutoff=0.75):
                raise InputError(f"{name} is not a table: did you mean {near[0]!r}?")
            elif isinstance(value, Mapping) and isinstance(self.settings.get(name), Mapping):
                self.settings[name] |= copy.deepcopy(value)
            else:
                self.settings[name] = copy.deepcopy(value)
        with drafted(self.settings, {}) as draft:
            read_settings(draft.folder, problems := Problems())
            problems.raise_errors()
            if case_file(self.settings) and self.buses is None and self.lines is None:
                case = load_case(draft.folder)  # as tables, so that its lines can be changed
                self._take(case, self.settings | {"network": case.settings["network"]})
                _warn(map(draft.reworded, case.warnings))

    def __setattr__(self, name: str, value: Any) -> None:
        """`market.fee = 1` must not pass, and change nothing."""
        if name in RECORDS:
            value = None if value is None else own_copy(name, value)
        elif name not in ("settings", "_is_of_a_case"):
            tables = ", ".join(RECORDS)
            raise AttributeError(f"{name} is not a table ({tables}). For a setting, use settings[{name!r}]")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(table):,}" for name, table in self._tables().items())
        return f"<Market {self.settings.get('name')!r} ({sizes or 'no tables'})>"

    def clear(self, *, state: str | PathLike[str] | None = None) -> Results:
        """Clear the bids as they now stand. With `state`, a journal is kept in that new folder.

        Raises `InputError`, which names the table and row of each fault, and `RuntimeError` if a cycle
        fails. Each warning of `gridclear check` is issued as a `UserWarning`.
        """
        if self.bids is None:
            raise InputError("the market has no bids: give Market(bids=...), or set its `bids`")
        with drafted(self.settings, self._tables(), self._is_of_a_case) as draft:
            contents = read_to_clear(draft.folder)
        _warn(map(draft.reworded, contents.warnings))
        return clear_contents(contents, state)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the market as a folder of CSV files, which `gridclear clear` clears to the same results.

        The folder must be new or empty. With `overwrite`, the market in it is replaced: that removes a
        table that this market has not, and leaves all other files. A market with errors is not saved.
        """
        with drafted(self.settings, self._tables(), self._is_of_a_case) as draft:
            read_checked(draft.folder)
            save_draft(draft.folder, Path(folder), overwrite)

    def _tables(self) -> dict[str, Any]:
        return {name: table for name in RECORDS if (table := getattr(self, name)) is not None}

    def _take(self, loaded: LoadedMarket, settings: dict[str, Any]) -> None:
        self.settings = settings
        self._is_of_a_case = loaded.is_of_a_case
        for name, rows in loaded.tables.items():
            setattr(self, name, _frame(name, rows) if find_spec("pandas") else rows)


def _frame(name: str, rows: Rows) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=None if rows else least_columns(name))


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
