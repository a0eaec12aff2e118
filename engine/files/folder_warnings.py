"""What a folder's files and grid allow, but may not be meant."""

import difflib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from gridclear.engine.files.bid_advice import has_no_grid, ways_to_use_a_case
from gridclear.engine.files.problems import first_few, refusal
from gridclear.engine.files.settings import Settings
from gridclear.engine.files.table import SUFFIXES, keyword
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.setup import Setup

TABLES = ("buses", "lines", "bids", "contingency_bids", "contingencies", "participants", "units")
OVERLOAD_MW = 1e-6


def unread_files(folder: Path, settings: Settings, change_tables: Sequence[Path] = ()) -> Iterator[str]:
    """Files in a table's format or with a table's name. Scripts and notes may lie beside them."""
    named = [path for path in (settings.case.path_in(folder), *change_tables) if path and path.is_file()]
    for path in sorted(folder.iterdir()):
        is_table = path.suffix.casefold() in SUFFIXES
        if (is_table and path.stem.casefold() in TABLES) or not path.is_file():
            continue
        if any(map(path.samefile, named)):
            continue
        stem = keyword(path.name.partition(".")[0])
        if path.suffix == ".m" and stem.startswith(("contab", "contingencies")):
            yield f"{path.name} is not read: name a change table under `lines` in contingencies.csv"
        elif near := difflib.get_close_matches(stem, TABLES, n=1, cutoff=0.6 if is_table else 0.8):
            yield f"{path.name} is not read: did you mean {near[0]}{path.suffix if is_table else '.csv'}?"
        elif is_table or any(stem.startswith(table) for table in TABLES):
            yield f"{path.name} is not read"


def unread_grids(folder: Path, setup: Setup) -> Iterator[str]:
    for way in ways_to_use_a_case(folder, setup.rules) if has_no_grid(setup) else ():
        yield f"a grid's file is not read, so the market has one bus: {way}"


def outage_warnings(setup: Setup) -> Iterator[str]:
    expected = math.fsum(each.probability for each in setup.contingencies)
    expected += math.fsum(1 - unit.availability for unit in setup.units if unit.availability is not None)
    if expected > 1 and not setup.rules.reliability.are_independent:
        yield (
            f"the probabilities of outages add up to {expected:.3g}, so several are likely at once, but they"
            ' are examined one at a time: set outages = "independent" under [reliability]'
        )


def grid_warnings(grid: Grid, folder: Path, has_dc_lines: bool) -> Iterator[str]:
    """Raises `InputError` if the reactances give no flows."""
    if len(grid.buses) == 1 or not (has_dc_lines or all(line.reactance_pu for line in grid.lines)):
        return
    for names in sorted(_joined_buses(grid), key=len, reverse=True)[1:]:
        yield f"no line joins the rest of the grid to the island of bus {first_few(names)}"
    from gridclear.engine.grid.network import network_of  # the numeric stack is slow to start

    lines = tuple(line for line in grid.lines if line.reactance_pu)
    try:
        network = network_of(grid)
    except (InputError, ClearingError) as error:
        raise refusal(folder, None, error) from None
    for line, flow_mw in zip(lines, network.base_flow_mw.tolist(), strict=True):
        least_mw, most_mw = line.flow_range_mw
        if not least_mw - OVERLOAD_MW <= flow_mw <= most_mw + OVERLOAD_MW:
            load = f"{abs(flow_mw):.2f} MW of {most_mw if flow_mw > most_mw else -least_mw:g}"
            if not least_mw <= 0 <= most_mw:
                load = f"{flow_mw:.2f} MW, where it must carry {least_mw:g} to {most_mw:g}"
            yield f"line {line.name!r} is overloaded before any trade: {load}"
        if line.limit_mw and line.emergency_limit_mw is not None and line.emergency_limit_mw < line.limit_mw:
            yield f"line {line.name!r} has an emergency limit below its limit"


def _joined_buses(grid: Grid) -> list[list[str]]:
    """The sets of buses that can trade with each other, over lines of either kind."""
    neighbours: dict[str, list[str]] = {bus.name: [] for bus in grid.buses}
    for line in grid.lines:
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)
    island_of: dict[str, str] = {}
    islands: dict[str, list[str]] = {}
    for name in neighbours:
        waiting = [name]
        while waiting:
            if (bus := waiting.pop()) not in island_of:
                island_of[bus] = name
                waiting += neighbours[bus]
        islands.setdefault(island_of[name], []).append(name)
    return list(islands.values())
