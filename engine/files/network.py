"""A market folder's grid: buses and lines as tables, or a MATPOWER case."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec

from gridclear.engine.files.columns import layout_of
from gridclear.engine.files.grid_checks import bus_faults, line_faults
from gridclear.engine.files.matpower import case_grid, left_out_of_grid, read_case
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import name_reader, records_of, whole_name
from gridclear.engine.files.settings import Settings
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import find_table, read_table
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.usage import UnusedFields, not_used

Named = TypeVar("Named", Bus, Line, Contingency)


def read_grid(folder: Path, settings: Settings, problems: Problems) -> Grid:
    """Bad rows go to `problems`. Their names stay in the grid, so that one slip is reported once."""
    design = design_of(settings.rules)
    buses = find_table(folder, "buses")
    lines = find_table(folder, "lines")
    if settings.case.file is not None:
        if table := buses or lines:
            reason = f"gives the grid, and so does {table.name}: keep one"
            settings.report(problems, ("network", "file"), settings.case.file, reason)
        case = read_case(folder / settings.case.file.replace("\\", "/"))
        grid = case_grid(case, settings.case.susceptance)
        for note in left_out_of_grid(case, settings.case.susceptance):
            problems.warn(case.path, note)
        if (base := settings.grid_fields.get("base_mva", grid.base_mva)) != grid.base_mva:
            reason = f"differs from the case's own, {grid.base_mva:g}"
            settings.report(problems, ("network", "base_mva"), base, reason)
    elif buses and "bus" not in design.bid_fields:
        raise refusal(buses, None, f"{not_used(settings.rules.mechanism)}, which has no network")
    elif buses:
        grid = _read_tables(buses, lines, settings, problems)
    elif lines:
        raise refusal(lines, None, "needs buses.csv beside it")
    else:
        grid = Grid()
    if settings.case.file is None and settings.case.susceptance != "matpower":
        settings.report(problems, ("network", "susceptance"), settings.case.susceptance, "needs a case file")
    if design.setting_faults:
        for fault in design.setting_faults(settings.rules, grid):
            settings.report(problems, tuple(fault.field.split(".")), fault.value, fault.reason)
    return _with_settings(grid, settings, problems)


def read_named(
    path: Path,
    record: type[Named],
    faults: Callable[[Named], Iterable[FieldError]],
    reading: Reading,
    problems: Problems,
    also_required: Sequence[str] = (),
) -> tuple[dict[str, Named], list[str]]:
    """A table's readable rows by name, and the names of those that could not be read."""
    layout = layout_of(record, also_required=also_required)
    table = read_table(path, layout, problems, reading.spelling.encoding)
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


def _read_tables(bus_path: Path, line_path: Path | None, settings: Settings, problems: Problems) -> Grid:
    reading = settings.reading
    design = design_of(settings.rules)
    mechanism = settings.rules.mechanism
    unused_in_buses = UnusedFields(Bus, design.bus_fields, mechanism)
    unused_in_lines = UnusedFields(Line, design.line_fields, mechanism)
    needs_reactance = "reactance_pu" in design.line_fields and not design.optional_reactance

    def faults_of_bus(bus: Bus) -> Iterator[FieldError]:
        yield from unused_in_buses.faults(bus)
        yield from bus_faults(bus)

    def faults_of_line(line: Line) -> Iterator[FieldError]:
        yield from unused_in_lines.faults(line)
        yield from line_faults(line, buses, needs_reactance or line.reactance_pu != 0)
        if line.phase_shift_deg and not line.reactance_pu and design.optional_reactance:
            yield FieldError("phase_shift", line.phase_shift_deg, "needs a reactance")

    buses, unread = read_named(bus_path, Bus, faults_of_bus, reading, problems)
    buses |= {name: Bus(name) for name in unread}
    if not buses:
        raise refusal(bus_path, None, "names no bus")
    lines: dict[str, Line] = {}
    if line_path:
        required = ["reactance"] if needs_reactance else []
        lines, unread = read_named(line_path, Line, faults_of_line, reading, problems, required)
        first = next(iter(buses))
        lines |= {name: Line(name, first, first, 1.0) for name in unread}
    return Grid(tuple(buses.values()), tuple(lines.values()))


def _with_settings(grid: Grid, settings: Settings, problems: Problems) -> Grid:
    typed = msgspec.convert(settings.grid_fields, Grid)
    grid = msgspec.structs.replace(grid, **{key: getattr(typed, key) for key in settings.grid_fields})
    if not 1e-6 <= grid.base_mva <= 1e9:
        settings.report(problems, ("network", "base_mva"), grid.base_mva, "must be a number above zero")
    if grid.reference_bus is None:
        return grid
    if (reference := whole_name(grid.reference_bus)) not in {bus.name for bus in grid.buses}:
        settings.report(problems, ("network", "reference_bus"), reference, "is not a bus of this grid")
    return msgspec.structs.replace(grid, reference_bus=reference)
