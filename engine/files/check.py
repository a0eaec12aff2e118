"""A market folder with all its errors and warnings, found in one pass."""

from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from gridclear.engine.files.bid_advice import NOT_A_BUS, Advice
from gridclear.engine.files.bid_warnings import bid_warnings, reserve_warnings
from gridclear.engine.files.bids import BidTables, read_any_bids
from gridclear.engine.files.contingencies import FolderContingencies, read_contingencies
from gridclear.engine.files.folder import read_bid_tables, require_bids
from gridclear.engine.files.folder_warnings import grid_warnings, outage_warnings, unread_files, unread_grids
from gridclear.engine.files.grid_checks import takes_lossy_dc_lines
from gridclear.engine.files.network import FolderGrid, read_grid
from gridclear.engine.files.participants import read_participants
from gridclear.engine.files.problems import ERRORS_SHOWN, Problems
from gridclear.engine.files.register import read_units
from gridclear.engine.files.settings import Settings, read_settings
from gridclear.engine.files.table import find_table
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Setup


@dataclass
class Findings:
    errors: list[str]
    warnings: list[str]
    counts: dict[str, int]


@dataclass
class FolderContents:
    setup: Setup
    bids: list[Bid]
    contingency_bids: list[ContingencyBid]
    warnings: list[str] = field(default_factory=list)


def check_folder(folder: Path) -> Findings:
    problems = Problems()
    counts: dict[str, int] = {}
    if contents := _read(folder, problems, problems):
        setup = contents.setup
        counts = {
            "buses": len(setup.grid.buses),
            "lines": len(setup.grid.lines),
            "contingencies": len(setup.contingencies),
            "participants": len(setup.participants),
            **({"units": len(setup.units)} if setup.units else {}),
            "periods": len({bid.period for bid in contents.bids}),
            "bids": len(contents.bids),
            "contingency bids": len(contents.contingency_bids),
        }
    return Findings(problems.errors, problems.warnings, counts)


def read_to_clear(folder: Path) -> FolderContents:
    """Raises `InputError` with all that is wrong."""
    problems = Problems()
    contents = _read(folder, problems, problems)
    problems.raise_errors()
    assert contents
    require_bids(folder)
    contents.warnings = problems.warnings
    return contents


def read_to_serve(folder: Path) -> tuple[Setup, list[str]]:
    """The set-up and the warnings. A served market takes its bids over MQTT, so bad ones here only warn."""
    problems = Problems()
    in_bids = Problems()
    contents = _read(folder, problems, in_bids, serving=True)
    problems.raise_errors()
    assert contents
    errors = [line for error in in_bids.errors for line in error.split("\n")][:ERRORS_SHOWN]
    warnings = [f"{error} (`serve` does not use the folder's bids)" for error in errors]
    if errors and not contents.setup.participants:
        problems.warn(
            folder, "no participant could be read, so anyone may bid: list them in participants.csv"
        )
    # Of two names that share a topic, only the first can be served.
    by_slug = {slug(name): name for name in reversed(contents.setup.participants)}
    participants = tuple(name for name in contents.setup.participants if by_slug[slug(name)] == name)
    return replace(contents.setup, participants=participants), warnings + in_bids.warnings + problems.warnings


def _read(
    folder: Path, problems: Problems, in_bids: Problems, serving: bool = False
) -> FolderContents | None:
    """None if an error leaves no market to speak of. What is wrong in the bid files goes to `in_bids`."""
    with problems.collecting():
        settings = read_settings(folder, problems)
        network = _checked_grid(folder, settings, problems)
        contingencies = FolderContingencies()
        if network is not None:
            with problems.collecting():
                contingencies = read_contingencies(folder, settings, network, problems)
        for warning in unread_files(folder, settings, contingencies.change_tables):
            problems.warn(folder, warning)
        tables = BidTables(folder, settings.reading, in_bids)
        participants: tuple[str, ...] = ()
        with problems.collecting():
            participants = read_participants(folder, settings.reading, problems, tables)
        if network is None:
            in_bids.warn(
                folder, "buses and lines named in other files are not checked, as the grid cannot be read"
            )
            _check_bids_alone(folder, settings, in_bids)
            return None
        setup = Setup(settings.rules, network.grid, contingencies.listed, participants)
        for warning in unread_grids(folder, setup):
            problems.warn(folder, warning)
        known_errors = len(problems.errors)
        with problems.collecting():
            setup = replace(setup, units=read_units(folder, setup, settings.reading, problems, serving))
        if errors := problems.errors[known_errors:]:  # or one bad row would come back in each of its bids
            if any(NOT_A_BUS in e for e in errors) and (
                why := Advice(folder, setup, network.naming).on_buses
            ):
                problems.error(folder, None, why)
            problems.warn(folder, "bids are not checked against the market, as the register has errors")
            _check_bids_alone(folder, settings, in_bids)
            return None
        for warning in outage_warnings(setup):
            problems.warn(folder, warning)
        return _with_bids(setup, network, tables, problems)
    return None


def _with_bids(setup: Setup, network: FolderGrid, tables: BidTables, problems: Problems) -> FolderContents:
    bids, contingency_bids = read_bid_tables(tables, setup, network.naming)
    all_read = not tables.problems.errors
    warnings = list(bid_warnings(setup, bids, contingency_bids)) if bids or all_read else []
    if all_read:  # or the reserve may be in a row that was refused
        warnings += reserve_warnings(setup, bids, contingency_bids)
    for warning in warnings:
        problems.warn(tables.folder, warning)
    return FolderContents(setup, bids, contingency_bids)


def _checked_grid(folder: Path, settings: Settings, problems: Problems) -> FolderGrid | None:
    network = None
    with problems.collecting():
        known_errors = len(problems.errors)
        network = read_grid(folder, settings, problems)
        if len(problems.errors) == known_errors:
            for warning in grid_warnings(network.grid, folder, takes_lossy_dc_lines(settings.rules)):
                problems.warn(folder, warning)
    return network


def _check_bids_alone(folder: Path, settings: Settings, problems: Problems) -> None:
    for stem in ("bids", "contingency_bids"):
        with problems.collecting():
            if path := find_table(folder, stem):
                read_any_bids(path, settings.reading, problems)
