"""Every problem of a market folder, found in one pass."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

from gridclear.engine.files.bids import read_any_bids
from gridclear.engine.files.folder import read_bid_tables, read_contingencies
from gridclear.engine.files.network import read_grid
from gridclear.engine.files.participants import read_participants
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.settings import Settings, read_settings
from gridclear.engine.files.table import SUFFIXES, find_table
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup

TABLES = ("buses", "lines", "bids", "contingency_bids", "contingencies", "participants")
OVERLOAD_MW = 1e-6


@dataclass
class Findings:
    errors: list[str]
    warnings: list[str]
    counts: dict[str, int]


def check_folder(folder: Path) -> Findings:
    problems = Problems()
    counts: dict[str, int] = {}
    with problems.collecting():
        counts = _check(folder, read_settings(folder, problems), problems)
    return Findings(problems.errors, problems.warnings, counts)


def _check(folder: Path, settings: Settings, problems: Problems) -> dict[str, int]:
    grid: Grid | None = None
    contingencies: tuple[Contingency, ...] = ()
    participants: tuple[str, ...] = ()
    warnings = list(_stray_files(folder))
    with problems.collecting():
        known_errors = len(problems.errors)
        grid = read_grid(folder, settings, problems)
        if len(problems.errors) == known_errors:
            warnings += _grid_warnings(grid, folder)
    if grid is not None:
        with problems.collecting():
            contingencies = read_contingencies(folder, settings, grid, problems)
    with problems.collecting():
        participants = read_participants(folder, settings.reading, problems)
    if grid is None:
        warnings.append("buses and lines named in other files are not checked, as the grid cannot be read")
        for path in filter(None, [find_table(folder, "bids"), find_table(folder, "contingency_bids")]):
            with problems.collecting():
                read_any_bids(path, settings.reading, problems)
        counts = {}
    else:
        setup = Setup(rules=settings.rules, grid=grid, contingencies=contingencies, participants=participants)
        bids, contingency_bids = read_bid_tables(folder, setup, settings.reading, problems)
        if bids or not problems.errors:
            warnings += _bid_warnings(bids, settings.rules)
        counts = {"buses": len(grid.buses), "lines": len(grid.lines), "contingencies": len(contingencies)}
        counts |= {"participants": len(participants), "periods": len({bid.period for bid in bids})}
        counts |= {"bids": len(bids), "contingency bids": len(contingency_bids)}
    for warning in warnings:
        problems.warn(folder, warning)
    return counts


def _stray_files(folder: Path) -> Iterator[str]:
    for path in sorted(folder.iterdir()):
        if path.suffix.casefold() in SUFFIXES and path.stem.casefold() not in TABLES:
            near = difflib.get_close_matches(path.stem.casefold(), TABLES, n=1)
            yield f"{path.name} is not read" + (f": did you mean {near[0]}{path.suffix}?" if near else "")


def _grid_warnings(grid: Grid, folder: Path) -> Iterator[str]:
    if len(grid.buses) == 1 or not all(line.reactance_pu for line in grid.lines):
        return
    from gridclear.engine.grid.network import Network  # the numeric stack is slow to start

    try:
        network = Network(grid)
    except (InputError, ClearingError) as error:
        raise refusal(folder, None, error) from None
    islands: dict[int, list[str]] = {}
    for bus, island in zip(grid.buses, network.island.tolist(), strict=True):
        islands.setdefault(island, []).append(bus.name)
    for names in sorted(islands.values(), key=len, reverse=True)[1:]:
        yield f"no line joins the rest of the grid to the island of bus {_first_few(names)}"
    for line, flow_mw in zip(grid.lines, network.base_flow_mw.tolist(), strict=True):
        limit_mw, emergency_mw = line.limit_mw, line.emergency_limit_mw
        if limit_mw is not None and abs(flow_mw) > limit_mw + OVERLOAD_MW:
            yield f"line {line.name!r} is overloaded before any trade: {abs(flow_mw):.2f} MW of {limit_mw:g}"
        if limit_mw is not None and emergency_mw is not None and emergency_mw < limit_mw:
            yield f"line {line.name!r} has an emergency limit below its limit"


def _bid_warnings(bids: list[Bid], rules: Rules) -> Iterator[str]:
    if not bids:
        yield "there are no bids: the market can be served, but `clear` has nothing to do"
        return
    periods = sorted({bid.period for bid in bids})
    offered = {(bid.period, bid.class_name) for bid in bids if bid.side == "sell"}
    wanted = {bid.class_name for bid in bids if bid.side == "buy"}
    for name in (c.name for c in rules.class_sequence):
        if bare := [p.isoformat() for p in periods if offered.isdisjoint([(p, name), (p, None)])]:
            yield f"nobody offers into class {name!r} in period {_first_few(bare)}"
        if wanted.isdisjoint([name, None]):
            yield f"nobody bids to buy in class {name!r}"
    counterparties = {bid.counterparty for bid in bids if bid.counterparty}
    if absent := sorted(counterparties - {bid.participant for bid in bids}):
        yield f"counterparty {_first_few(absent)} has no bid, so nothing that names it can trade"
    length = timedelta(minutes=rules.period_minutes)
    if close := [later.isoformat() for earlier, later in pairwise(periods) if later - earlier < length]:
        yield f"period {_first_few(close)} starts within period_minutes of the one before"


def _first_few(names: list[str]) -> str:
    return ", ".join(map(repr, names[:3])) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
