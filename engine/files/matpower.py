"""MATPOWER cases (format versions 1 and 2), and the DC grid of one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from gridclear.engine.files.grid_checks import CarriedDcLines
from gridclear.engine.files.grid_formats import MAT_MARK
from gridclear.engine.files.matlab import Value, read_fields
from gridclear.engine.files.matlab_binary import read_binary_fields
from gridclear.engine.files.matpower_lines import Branch, DcLine, Susceptance, checked_lines
from gridclear.engine.files.power_system import CostCurve
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.text import read_bytes
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Bus, Grid

Link = TypeVar("Link", Branch, DcLine)
REFERENCE, ISOLATED = 3, 4  # bus types


class CaseBus(NamedTuple):
    line: int  # of the file, here and below
    name: str
    type: float
    load_mw: float
    shunt_mw: float  # Gs: a further load, in a DC model


class Generator(NamedTuple):
    line: int
    bus: str
    output_mw: float
    in_service: bool
    max_mw: float
    min_mw: float


@dataclass(frozen=True)
class Case:
    """Every row of the case, in file order, those out of service too."""

    path: Path
    base_mva: float
    bus: tuple[CaseBus, ...]
    gen: tuple[Generator, ...]
    branch: tuple[Branch, ...]
    gencost: tuple[CostCurve, ...]  # one for each generator, or none; reactive costs are left out
    dcline: tuple[DcLine, ...]
    other_fields: tuple[str, ...]

    @property
    def isolated_buses(self) -> set[str]:
        return {bus.name for bus in self.bus if bus.type == ISOLATED}

    def live(self, links: tuple[Link, ...]) -> dict[int, Link]:
        """Those in service and at no isolated bus, by row from 1."""
        isolated = self.isolated_buses
        rows = ((row, link) for row, link in enumerate(links, 1) if link.in_service)
        return {row: link for row, link in rows if isolated.isdisjoint((link.from_bus, link.to_bus))}

    def dc_lines(self, carried: CarriedDcLines) -> dict[str, DcLine]:
        return {f"dc-{row}": link for row, link in self.live(self.dcline).items() if link.is_among(carried)}


CaseRow = TypeVar("CaseRow", CaseBus, Generator, Branch, DcLine)

# Each row's fields after `line`, as MATPOWER's columns from 0.
_COLUMNS = {
    "bus": (0, 1, 2, 4),
    "gen": (0, 1, 7, 8, 9),
    "branch": (0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12),
    "dcline": (0, 1, 2, 3, 9, 10, 15, 16),
}
_READ = {*_COLUMNS, "gencost", "baseMVA", "version"}


def read_case(path: Path | str) -> Case:
    path = Path(path)
    data = read_bytes(path)
    fields = read_binary_fields(path, data) if data.startswith(MAT_MARK) else read_fields(path)
    for name in ("baseMVA", "bus", "branch"):
        if name not in fields or (name != "branch" and not fields[name].rows):
            raise refusal(path, None, f"is not a MATPOWER case: it sets no mpc.{name}")
    line, (base_mva, *_) = fields["baseMVA"].rows[0]
    if not 0 < base_mva < math.inf:
        raise refusal(path, line, FieldError("baseMVA", base_mva, "must be above zero"))
    is_version_1 = _is_version_1(fields)
    for _, row in fields["branch"].rows:
        # Version 1 has no angle limits. A solved case has its flows in those columns.
        if len(row) == 11 or (is_version_1 and len(row) > 11):
            row[11:11] = [-360, 360]
    gen = tuple(_rows(path, fields, "gen", Generator))
    case = Case(
        path,
        base_mva,
        tuple(_rows(path, fields, "bus", CaseBus)),
        gen,
        tuple(_rows(path, fields, "branch", Branch)),
        _costs(path, fields.get("gencost", Value(0)), len(gen)),
        tuple(_rows(path, fields, "dcline", DcLine)),
        tuple(name for name in fields if name not in _READ),
    )
    _check_buses(case)
    return case


def case_grid(case: Case, susceptance: Susceptance = "matpower", carried: CarriedDcLines = "none") -> Grid:
    """The buses, and the lines in service, named by row from 1. Loads and generators are left out."""
    buses = {bus.name: Bus(bus.name) for bus in case.bus}
    links: dict[str, Branch | DcLine] = {str(row): branch for row, branch in case.live(case.branch).items()}
    links |= case.dc_lines(carried)
    lines = checked_lines(case.path, links, buses, case.base_mva, susceptance)
    reference = next((bus.name for bus in case.bus if bus.type == REFERENCE), None)
    return Grid(tuple(buses.values()), lines, base_mva=case.base_mva, reference_bus=reference)


def left_out_of_grid(case: Case, carried: CarriedDcLines = "none") -> Iterator[str]:
    """What of the case's network `case_grid` does not carry over."""
    if count := sum(not branch.in_service for branch in case.branch):
        yield f"branches out of service are left out: {count}"
    if count := len(case.isolated_buses):
        yield f"buses marked isolated have their branches left out: {count}"
    if count := len(case.dcline) - len(case.dc_lines("all")):
        yield f"DC lines out of service or at isolated buses are left out: {count}"
    if count := len(case.dc_lines("all")) - len(case.dc_lines(carried)):
        yield f"DC lines {'with losses ' * (carried == 'lossless')}are left out: {count}"


def _is_version_1(fields: dict[str, Value]) -> bool:
    """With no version stated, go by the columns: a solved version 1 branch has 15 or 17."""
    if version := fields.get("version"):
        return version.strings == ["1"] or [row for _, row in version.rows] == [[1]]
    short_generators = all(len(row) < 21 for _, row in fields.get("gen", Value(0)).rows)
    return short_generators and all(len(row) in (15, 17) for _, row in fields["branch"].rows)


def _rows(path: Path, fields: dict[str, Value], table: str, kind: type[CaseRow]) -> Iterator[CaseRow]:
    rows = fields.get(table, Value(0)).rows
    columns = _COLUMNS[table]
    types = list(kind.__annotations__.items())[1:]
    for line, row in rows:
        if len(row) <= columns[-1] or len(row) != len(rows[0][1]):
            wanted = max(columns[-1] + 1, len(rows[0][1]))
            raise refusal(path, line, f"this row of mpc.{table} has {len(row)} numbers, not {wanted}")
        values: list[object] = [line]
        for (name, wanted_type), column in zip(types, columns, strict=True):
            number = row[column]
            if math.isnan(number) or (wanted_type is str and not number.is_integer()):
                reason = "is not a bus number" if wanted_type is str else "is not a number"
                raise refusal(path, line, FieldError(f"{table} {name}", number, reason))
            if wanted_type is str:
                values.append(str(int(number)))
            else:
                values.append(number > 0 if wanted_type is bool else number)
        yield kind._make(values)


def _costs(path: Path, table: Value, generators: int) -> tuple[CostCurve, ...]:
    if len(table.rows) not in (0, generators, 2 * generators):
        raise refusal(path, table.line, f"mpc.gencost has {len(table.rows)} rows for {generators} generators")
    return tuple(_cost(path, line, row) for line, row in table.rows[:generators])


def _cost(path: Path, line: int, row: list[float]) -> CostCurve:
    if len(row) < 4 or row[0] not in (1, 2) or not all(map(math.isfinite, row)):
        raise refusal(path, line, "a cost needs model 1 (piecewise) or 2 (polynomial), and finite numbers")
    model, start_cost, stop_cost, count, *rest = row
    length = int(count) * (2 if model == 1 else 1)
    if not count.is_integer() or not 0 <= length <= len(rest):
        reason = f"does not fit the {len(rest)} numbers after it"
        raise refusal(path, line, FieldError("gencost n", count, reason))
    if model == 2:
        return CostCurve(line, start_cost, stop_cost, tuple(reversed(rest[:length])), ())
    points = tuple(zip(rest[:length:2], rest[1:length:2], strict=True))
    return CostCurve(line, start_cost, stop_cost, (), points)


def _check_buses(case: Case) -> None:
    problems = Problems()
    lines: dict[str, int] = {}
    for bus in case.bus:
        if bus.name in lines:
            reason = f"is already on line {lines[bus.name]}" if bus.line else "is in mpc.bus twice"
            problems.error(case.path, bus.line, FieldError("bus", bus.name, reason))
        lines.setdefault(bus.name, bus.line)
    links: list[Branch | DcLine] = [*case.branch, *case.dcline]
    named = [(unit.line, unit.bus) for unit in case.gen]
    named += [(link.line, name) for link in links for name in (link.from_bus, link.to_bus)]
    for line, name in named:
        if name not in lines:
            problems.error(case.path, line, FieldError("bus", name, "is not in mpc.bus"))
    problems.raise_errors()
