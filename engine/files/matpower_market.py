"""A MATPOWER case as a market: its generators offer their costs, and its loads are demand."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gridclear.engine.files import matpower
from gridclear.engine.files.grid_formats import require_format
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.matpower import ISOLATED, Case
from gridclear.engine.files.matpower_changes import read_outages
from gridclear.engine.files.matpower_lines import Susceptance, dc_line_losses
from gridclear.engine.files.power_system import UNDATED_NOTE, Load, Notes, Plant, PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.secure_market import ListedOutages
from gridclear.engine.files.system_market import write_system
from gridclear.engine.files.writing import Imported
from gridclear.engine.model.errors import InputError

_TIE_PU = 1e-5


def import_matpower(
    source: Path,
    out: Path,
    susceptance: Susceptance = "matpower",
    terms: ImportTerms | None = None,
    contingencies: Path | None = None,
) -> Imported:
    """`contingencies` is a change table, whose outages stand in place of every line's."""
    terms = terms or ImportTerms()
    if contingencies and terms.mechanism == "pool":
        raise InputError("--contingencies needs --mechanism joint or traced")
    require_format(source, "matpower")
    case = matpower.read_case(source)
    if not case.gencost:
        raise refusal(source, None, "has no mpc.gencost, so its generators have nothing to offer")
    notes = Notes()
    notes.add(UNDATED_NOTE, *matpower.left_out_of_grid(case, terms.carried_dc_lines))
    if terms.mechanism != "pool":  # a pool is the case's own optimal power flow, or nothing
        case = _with_short_ties(case, notes)
    grid = matpower.case_grid(case, susceptance, terms.carried_dc_lines)
    dc_lines = case.dc_lines(terms.carried_dc_lines)
    for name in dc_lines:
        notes.count("DC lines carry whatever is scheduled, and are named dc-ROW", name)
    plants = list(_plants(case, notes))
    loads = [*_loads(case, notes), *dc_line_losses(source, dc_lines, notes)]
    system = PowerSystem(source, grid, plants, loads, notes)
    if case.other_fields:
        notes.add(f"these fields are left out: {', '.join(case.other_fields)}")
    listed = _listed_outages(contingencies, case, system, terms) if contingencies else None
    return write_system(system, out, terms, listed)


def _plants(case: Case, notes: Notes) -> Iterator[Plant]:
    isolated = case.isolated_buses
    for row, (unit, cost) in enumerate(zip(case.gen, case.gencost, strict=True), 1):
        if unit.in_service and unit.bus not in isolated:
            yield Plant(f"gen-{row}", unit.bus, unit.min_mw, unit.max_mw, cost, unit.line)
        else:
            notes.count("generators out of service or at isolated buses are left out", row)


def _loads(case: Case, notes: Notes) -> Iterator[Load]:
    for bus in case.bus:
        load_mw = round(bus.load_mw + bus.shunt_mw, 9)
        if bus.type == ISOLATED:
            notes.count("loads at isolated buses are left out", bus.name, load_mw)
        else:
            notes.count("shunt conductances count as load", bus.name, bus.shunt_mw)
            yield Load(f"load-{bus.name}", bus.name, load_mw)


def _with_short_ties(case: Case, notes: Notes) -> Case:
    """Cases tie two buses together with a reactance of zero, which leaves a DC flow undefined."""
    branches = list(case.branch)
    for row, branch in case.live(case.branch).items():
        if not branch.reactance_pu:
            notes.count(f"branches with no reactance are short ties, of {_TIE_PU:.5f} per unit", row)
            branches[row - 1] = branch._replace(reactance_pu=_TIE_PU, resistance_pu=0.0)
    return replace(case, branch=tuple(branches))


def _listed_outages(path: Path, case: Case, system: PowerSystem, terms: ImportTerms) -> ListedOutages:
    table = read_outages(path)
    table.check_rows(len(case.branch), len(case.gen))
    notes = system.notes
    contingencies = table.contingencies(system.grid, terms.line_outage, "--line-outage", notes)
    notes.add(f"lines fail only as {path.name} lists them, in {len(contingencies):,} contingencies")
    rows = table.generators(terms.unit_outage, "--unit-outage")
    return ListedOutages(contingencies, {f"gen-{row}": probability for row, probability in rows.items()})
