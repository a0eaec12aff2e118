"""A folder's contingencies. "Every line" and a MATPOWER table are spelt out here, so a market sees a list."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gridclear.engine.files.matpower_changes import read_outages
from gridclear.engine.files.matpower_lines import REVERSE
from gridclear.engine.files.network import FolderGrid, read_named
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.settings import CaseFile, Settings
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import find_table, keyword
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.validation import Validator

EVERY_LINE = "every line"


@dataclass
class FolderContingencies:
    listed: tuple[Contingency, ...] = ()
    change_tables: list[Path] = field(default_factory=list)  # the files that its rows name


def circuits(grid: Grid) -> dict[str, tuple[str, ...]]:
    """The lines that fail as one. That is each by itself, but for the two directions of a DC line."""
    found: dict[str, tuple[str, ...]] = {line.name: (line.name,) for line in grid.lines}
    dc_ends = {line.name: (line.from_bus, line.to_bus) for line in grid.lines if not line.reactance_pu}
    for name, (from_bus, to_bus) in dc_ends.items():
        if name in found and dc_ends.get(name + REVERSE) == (to_bus, from_bus):
            found[name] += found.pop(name + REVERSE)
    return found


def read_contingencies(
    folder: Path, settings: Settings, network: FolderGrid, problems: Problems
) -> FolderContingencies:
    path = find_table(folder, "contingencies")
    return contingencies_of(path, folder, settings.rules, settings.reading, network, problems)


def contingencies_of(
    path: Path | None, folder: Path, rules: Rules, reading: Reading, network: FolderGrid, problems: Problems
) -> FolderContingencies:
    """Each outage counts once. Its own row comes first, then a change table, its column, and every line."""
    rows = _Rows(rules, reading, network.grid)
    if path:
        rows.read(path, problems)
    found = dict(rows.named)
    taken = {frozenset(each.lines) for each in found.values()}

    def add(contingency: Contingency) -> None:
        if frozenset(contingency.lines) in taken:
            return
        taken.add(frozenset(contingency.lines))
        if found.setdefault(contingency.name, contingency) != contingency:
            reason = f"is also the name of the outage of line {'+'.join(contingency.lines)!r}: rename it"
            problems.error(path or folder, None, FieldError("contingency", contingency.name, reason))

    tables = [CaseFile(row.lines[0]).path_in(folder) or folder for row in rows.of_tables]
    for table, row in zip(tables, rows.of_tables, strict=True):
        for contingency in _of_change_table(table, row, network.grid, problems):
            add(contingency)
    for name, lines in circuits(network.grid).items():
        stated = [network.outage_probability[line] for line in lines if line in network.outage_probability]
        if probability := max(stated, default=rows.every_line.probability if rows.every_line else 0.0):
            add(Contingency(f"{name}-out", lines, probability))
    return FolderContingencies(tuple(found.values()), tables)


class _Rows:
    """The table's rows, by what their `lines` stand for."""

    def __init__(self, rules: Rules, reading: Reading, grid: Grid) -> None:
        self.named: dict[str, Contingency] = {}
        self.of_tables: list[Contingency] = []
        self.every_line: Contingency | None = None
        self._reading = reading
        self._validator = Validator(rules, grid)
        self._lines = [line.name for line in grid.lines]
        self._known = set(self._lines)

    def read(self, path: Path, problems: Problems) -> None:
        read_named(path, Contingency, self._take, self._reading, problems)

    def _take(self, row: Contingency) -> Iterator[FieldError]:
        # A line that is really called "every line" is still that line.
        word = keyword(row.lines[0]) if len(row.lines) == 1 and row.lines[0] not in self._known else ""
        is_every_line = word in (keyword(EVERY_LINE), "*")
        if not is_every_line and not word.endswith(".m"):
            self.named.setdefault(row.name, row)
            yield from self._faults(row)
        elif not self._lines:
            yield FieldError("lines", row.lines[0], "needs a grid that has lines")
        elif faults := list(self._faults(Contingency(row.name, (self._lines[0],), row.probability))):
            yield from faults
        elif not is_every_line:
            self.of_tables.append(row)
        elif self.every_line:
            yield FieldError("lines", row.lines[0], f"is already in {self.every_line.name!r}: keep one")
        elif not row.probability:
            yield FieldError("probability", 0, f"must be above zero for {EVERY_LINE}")
        else:
            self.every_line = row

    def _faults(self, contingency: Contingency) -> Iterator[FieldError]:
        try:
            self._validator.check_contingency(contingency)
        except FieldError as error:
            yield error


def _of_change_table(path: Path, row: Contingency, grid: Grid, problems: Problems) -> list[Contingency]:
    table = read_outages(path)
    notes = Notes()
    found = table.contingencies(grid, row.probability or None, f"the row {row.name!r}", notes)
    for generator in table.generators(0.0, ""):
        notes.count("outages of generators are left out, as a unit fails by its availability", generator)
    if not found:
        problems.error(
            path, None, "names no line of this grid, whose lines must be named by their rows, from 1"
        )
    for note in notes:
        problems.warn(path, note)
    return found
