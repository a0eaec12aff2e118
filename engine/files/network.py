"""A market folder's grid: buses and lines as tables, or another program's file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import msgspec

from gridclear.engine.files.bid_advice import NOT_A_BUS, BusNaming
from gridclear.engine.files.columns import layout_of
from gridclear.engine.files.grid_checks import (
    DC_MARK,
    bus_faults,
    carried_dc_lines,
    line_checker,
    needs_reactances,
)
from gridclear.engine.files.grid_formats import grid_format
from gridclear.engine.files.matpower import case_grid, left_out_of_grid, read_case
from gridclear.engine.files.pandapower_grid import read_pandapower_grid
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.pypsa_grid import read_pypsa_grid
from gridclear.engine.files.records import name_reader, records_of, table_of, whole_name
from gridclear.engine.files.settings import Settings
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table, find_table, keyword
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import Frozen, Name, Probability
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.usage import UnusedFields, not_used

Named = TypeVar("Named", Bus, Line, Contingency)
OUTAGE_COLUMN = "outage_probability"  # of the lines table, but no part of a `Line`


@dataclass(frozen=True)
class FolderGrid:
    grid: Grid
    outage_probability: dict[str, float] = field(default_factory=dict)  # of the lines that state one
    naming: BusNaming = field(default_factory=BusNaming)


class _LineOutage(Frozen, frozen=True):
    line: Name
    probability: Probability | None = None


def read_grid(folder: Path, settings: Settings, problems: Problems) -> FolderGrid:
    """Bad rows go to `problems`. Their names stay in the grid, so that one slip is reported once."""
    design = design_of(settings.rules)
    buses = find_table(folder, "buses")
    lines = find_table(folder, "lines")
    outage_probability: dict[str, float] = {}
    naming = BusNaming()
    if case_path := settings.case.path_in(folder):
        if table := buses or lines:
            reason = f"gives the grid, and so does {table.name}: keep one"
            settings.report(problems, ("network", "file"), settings.case.file, reason)
        grid, naming = _read_case_grid(case_path, settings, problems)
        if (base := settings.grid_fields.get("base_mva", grid.base_mva)) != grid.base_mva:
            reason = f"differs from the case's own, {grid.base_mva:g}"
            settings.report(problems, ("network", "base_mva"), base, reason)
    elif buses and "bus" not in design.bid_fields:
        raise refusal(buses, None, f"{not_used(settings.rules.mechanism)}, which has no network")
    elif buses:
        grid, outage_probability = _read_tables(buses, lines, settings, problems)
    elif lines:
        raise refusal(lines, None, "needs buses.csv beside it")
    else:
        grid = Grid()
    if settings.case.file is None and settings.case.susceptance != "matpower":
        settings.report(problems, ("network", "susceptance"), settings.case.susceptance, "needs a case file")
    if design.setting_faults:
        for fault in design.setting_faults(settings.rules, grid):
            settings.report(problems, tuple(fault.field.split(".")), fault.value, fault.reason)
    return FolderGrid(_with_settings(grid, naming, settings, problems), outage_probability, naming)


def read_named(
    path: Path,
    record: type[Named],
    faults: Callable[[Named], Iterable[FieldError]],
    reading: Reading,
    problems: Problems,
) -> tuple[dict[str, Named], list[str]]:
    """A table's readable rows by name, and the names of those that could not be read."""
    table = table_of(path, layout_of(record), reading, problems)
    return _named_rows(table, record, faults, reading, problems)


def _named_rows(
    table: Table,
    record: type[Named],
    faults: Callable[[Named], Iterable[FieldError]],
    reading: Reading,
    problems: Problems,
) -> tuple[dict[str, Named], list[str]]:
    path = table.path
    column = record.__name__.lower()
    found: dict[str, Named] = {}
    lines: dict[str, int] = {}
    for line, row in records_of(table, record, reading, problems):
        if (first := lines.setdefault(row.name, line)) != line:
            problems.error(path, line, FieldError(column, row.name, f"is already on line {first}"))
        found.setdefault(row.name, row)
        for fault in faults(row):
            problems.error(path, line, fault)
    read = name_reader(column, set())
    names = [read(cell) for cell in table.columns[column] if "\n" not in str(cell)]
    return found, [name for name in names if name not in found]


def _read_case_grid(path: Path, settings: Settings, problems: Problems) -> tuple[Grid, BusNaming]:
    carried = carried_dc_lines(settings.rules)
    if (source := grid_format(path)) != "matpower":
        if (susceptance := settings.case.susceptance) != "matpower":
            settings.report(problems, ("network", "susceptance"), susceptance, "needs a MATPOWER case")
        notes = Notes()
        if source == "pypsa":
            grid = read_pypsa_grid(path, carried, notes)
            naming = BusNaming(f"the buses of {path.name} go by their name")
        else:
            grid, naming = read_pandapower_grid(path, carried, notes)
        for note in notes:
            problems.warn(path, note)
        return grid, naming
    case = read_case(path)
    for note in left_out_of_grid(case, carried):
        problems.warn(path, note)
    if count := sum(link.fixed_loss_mw != 0 for link in case.dc_lines(carried).values()):
        problems.warn(path, f"fixed losses of DC lines are left out, like the case's loads: {count}")
    naming = BusNaming(f"the buses of {path.name} go by their number, and isolated ones are left out")
    return case_grid(case, settings.case.susceptance, carried), naming


def _read_tables(
    bus_path: Path, line_path: Path | None, settings: Settings, problems: Problems
) -> tuple[Grid, dict[str, float]]:
    unused = UnusedFields(Bus, design_of(settings.rules).bus_fields, settings.rules.mechanism)

    def faults(bus: Bus) -> Iterator[FieldError]:
        yield from unused.faults(bus)
        yield from bus_faults(bus)

    buses, unread = read_named(bus_path, Bus, faults, settings.reading, problems)
    buses |= {name: Bus(name) for name in unread}
    if not buses:
        raise refusal(bus_path, None, "names no bus")
    if line_path is None:
        return Grid(tuple(buses.values())), {}
    layout = layout_of(Line, also_required=["reactance"] if needs_reactances(settings.rules) else [])
    layout = replace(layout, known=[*layout.known, OUTAGE_COLUMN])
    table = table_of(line_path, layout, settings.reading, problems)
    outage_probability = _take_outage_column(table, settings, problems)
    return Grid(tuple(buses.values()), _lines_of(table, buses, settings, problems)), outage_probability


def _take_outage_column(table: Table, settings: Settings, problems: Problems) -> dict[str, float]:
    if (cells := table.columns.pop(OUTAGE_COLUMN, None)) is None:
        return {}
    units = {"probability": table.units.pop(OUTAGE_COLUMN, "")}
    own = replace(table, columns={"line": table.columns["line"], "probability": cells}, units=units)
    rows = records_of(own, _LineOutage, settings.reading, problems)
    stated = {row.line: row.probability for _, row in rows if row.probability is not None}
    if stated and not design_of(settings.rules).contingencies:
        fault = FieldError("column", OUTAGE_COLUMN, not_used(settings.rules.mechanism))
        problems.error(table.path, table.header_line, fault)
    return stated


def _lines_of(
    table: Table, buses: dict[str, Bus], settings: Settings, problems: Problems
) -> tuple[Line, ...]:
    faults = line_checker(settings.rules, buses, _take_dc_marks(table))
    lines, unread = _named_rows(table, Line, faults, settings.reading, problems)
    first = next(iter(buses))
    lines |= {name: Line(name, first, first, 1.0) for name in unread}
    return tuple(lines.values())


def _take_dc_marks(table: Table) -> set[str]:
    """Empty the reactances that are marks, and return those lines' names."""
    read_name = name_reader("line", set())
    reactances = table.columns.get("reactance", [])
    marked = set()
    for index, cell in enumerate(reactances):
        name = table.columns["line"][index]
        if keyword(str(cell)) == DC_MARK and "\n" not in str(name):
            marked.add(read_name(name))
            reactances[index] = ""
    return marked


def _with_settings(grid: Grid, naming: BusNaming, settings: Settings, problems: Problems) -> Grid:
    typed = msgspec.convert(settings.grid_fields, Grid)
    grid = msgspec.structs.replace(grid, **{key: getattr(typed, key) for key in settings.grid_fields})
    if not 1e-6 <= grid.base_mva <= 1e9:
        settings.report(problems, ("network", "base_mva"), grid.base_mva, "must be a number above zero")
    if grid.reference_bus is None:
        return grid
    if (reference := whole_name(grid.reference_bus)) not in {bus.name for bus in grid.buses}:
        reason = f"{NOT_A_BUS}: {naming.advice_for(reference)}" if naming.rule else NOT_A_BUS
        settings.report(problems, ("network", "reference_bus"), reference, reason)
    return msgspec.structs.replace(grid, reference_bus=reference)
