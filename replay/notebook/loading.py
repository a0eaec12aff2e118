"""A folder's market as plain settings and rows, whatever its files' formats and layouts."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from gridclear.engine.files.bids import BidTables
from gridclear.engine.files.check import FolderContents, read_to_clear, read_to_serve
from gridclear.engine.files.columns import columns_of
from gridclear.engine.files.contingencies import read_contingencies
from gridclear.engine.files.grid_checks import takes_lossy_dc_lines
from gridclear.engine.files.network import OUTAGE_COLUMN, read_grid
from gridclear.engine.files.participants import Participant
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.records import read_records, records_of
from gridclear.engine.files.settings import Settings, read_settings
from gridclear.engine.files.table import find_table, keyword
from gridclear.engine.files.writing import as_rows
from gridclear.engine.model.bids import Bid, ContingencyBid, RegisteredUnit
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line

Rows = list[dict[str, Any]]

RECORDS: dict[str, type[Struct]] = {
    "bids": Bid,
    "contingency_bids": ContingencyBid,
    "buses": Bus,
    "lines": Line,
    "contingencies": Contingency,
    "participants": Participant,
    "units": RegisteredUnit,
}


class LoadedMarket(NamedTuple):
    settings: dict[str, Any]
    tables: dict[str, Rows]
    warnings: list[str]
    is_of_a_case: bool  # its grid is from another program's file


def least_columns(table: str) -> list[str]:
    """The header of a table with no rows."""
    return [c.name for c in columns_of(RECORDS[table]).values() if c.required or c.name == "reactance"]


def read_checked(folder: Path) -> FolderContents:
    """A market may have no bids yet, as one that is served has none."""
    if find_table(folder, "bids") if folder.is_dir() else None:
        return read_to_clear(folder)
    setup, warnings = read_to_serve(folder)
    return FolderContents(setup, [], [], warnings)


def load(folder: Path) -> LoadedMarket:
    contents = read_checked(folder)
    setup = contents.setup
    settings = read_settings(folder, Problems())
    contingencies, outage_probability = _outages_as_stated(folder, settings)
    records: dict[str, Sequence[Struct]] = {
        "bids": contents.bids,
        "contingency_bids": contents.contingency_bids,
        "buses": setup.grid.buses if settings.case.file or find_table(folder, "buses") else (),
        "lines": setup.grid.lines,
        "contingencies": contingencies,
        # Where the bids name the participants, a list of them would shut out a newcomer.
        "participants": _as_stated(folder, "participants", settings),
        "units": setup.units,
    }
    if setup.units or not contents.bids:
        records |= _bids_as_stated(folder, settings)
    marked = takes_lossy_dc_lines(setup.rules)
    tables = {
        name: as_rows(each, marked) for name, each in records.items() if each or find_table(folder, name)
    }
    for row in tables.get("lines", ()) if outage_probability else ():
        row[OUTAGE_COLUMN] = outage_probability.get(row["line"])
    return LoadedMarket(
        _plain_settings(settings, setup.grid), tables, contents.warnings, bool(settings.case.file)
    )


def load_case(folder: Path) -> LoadedMarket:
    """Only the grid that the settings name. The rest of the market is not there yet, to be warned of."""
    problems = Problems()
    settings = read_settings(folder, problems)
    grid = read_grid(folder, settings, problems).grid
    problems.raise_errors()
    tables = {"buses": as_rows(grid.buses)}
    if grid.lines:
        tables["lines"] = as_rows(grid.lines, takes_lossy_dc_lines(settings.rules))
    return LoadedMarket(_plain_settings(settings, grid), tables, problems.warnings, True)


def _outages_as_stated(folder: Path, settings: Settings) -> tuple[Sequence[Struct], dict[str, float]]:
    """The contingencies, and the lines' own probabilities. "Every line" stays, to cover a new one."""
    network = read_grid(folder, settings, Problems())
    found = read_contingencies(folder, settings, network, Problems())
    if found.change_tables:  # their files are left behind, so all is spelt out
        return found.listed, {}
    return _as_stated(folder, "contingencies", settings), network.outage_probability


def _as_stated(folder: Path, table: str, settings: Settings) -> list[Struct]:
    """The rows of a table that has been checked."""
    path = find_table(folder, table)
    return (
        [row for _, row in read_records(path, RECORDS[table], settings.reading, Problems())] if path else []
    )


def _bids_as_stated(folder: Path, settings: Settings) -> dict[str, Sequence[Struct]]:
    """Without the bus and availability that the register adds, which a change to a unit would contradict."""
    problems = Problems()
    files = BidTables(folder, settings.reading, problems)
    bids: dict[str, Sequence[Struct]] = {}
    for name in ("bids", "contingency_bids"):
        if table := files.table(RECORDS[name]):
            bids[name] = [bid for _, bid in records_of(table, RECORDS[name], settings.reading, problems)]
    problems.raise_errors()
    return bids


def _plain_settings(settings: Settings, grid: Grid) -> dict[str, Any]:
    """Those that the file sets, less those about its files' headings and bytes, and where its grid is."""
    given: dict[str, Any] = _with_plain_keys(tomllib.loads(settings.text))
    files = given.pop("files", {})
    network = given.pop("network", {})
    if settings.case.file:
        network = {key: value for key, value in network.items() if key not in ("file", "susceptance")}
        network["reference_bus"] = grid.reference_bus
        if grid.base_mva != Grid().base_mva:
            network["base_mva"] = grid.base_mva
    # The rest leave a plain table alone, and still hold for a frame that is laid out as the files were.
    spelling = {key: value for key, value in files.items() if key not in ("columns", "encoding")}
    return given | {name: each for name, each in (("network", network), ("files", spelling)) if each}


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {keyword(key): _with_plain_keys(each) for key, each in value.items()}
    return list(map(_with_plain_keys, value)) if isinstance(value, list) else value
