"""A MATPOWER case as a market: its generators offer their costs, and its loads are demand."""

from collections.abc import Iterator
from pathlib import Path

from gridclear.engine.files import matpower
from gridclear.engine.files.grid_checks import CarriedDcLines, carried_dc_lines
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.matpower import ISOLATED, Case
from gridclear.engine.files.matpower_changes import read_outages
from gridclear.engine.files.matpower_lines import Susceptance
from gridclear.engine.files.power_system import UNDATED_NOTE, Load, Notes, Plant, PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.secure_market import ListedOutages
from gridclear.engine.files.system_market import write_system
from gridclear.engine.files.writing import Imported
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.validation import MIN_QUANTITY_MW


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
    case = matpower.read_case(source)
    if not case.gencost:
        raise refusal(source, None, "has no mpc.gencost, so its generators have nothing to offer")
    carried = carried_dc_lines(Rules("draft", terms.mechanism))
    grid = matpower.case_grid(case, susceptance, carried)
    notes = Notes()
    notes.add(UNDATED_NOTE, *matpower.left_out_of_grid(case, carried))
    plants = list(_plants(case, notes))
    system = PowerSystem(
        source, grid, plants, [*_loads(case, notes), *_dc_losses(case, carried, notes)], notes
    )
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


def _dc_losses(case: Case, carried: CarriedDcLines, notes: Notes) -> Iterator[Load]:
    for row, link in case.dc_lines(carried).items():
        notes.count("DC lines carry whatever is scheduled, and are named dc-ROW", row)
        two_way = link.loss_per_mw > 0 and link.min_mw < 0 < link.max_mw
        notes.count("two-way DC lines with losses are two one-way lines each", row, two_way)
        if link.fixed_loss_mw < 0:
            fault = FieldError("dcline loss0", link.fixed_loss_mw, "is below zero")
            raise refusal(case.path, link.line, fault)
        if link.fixed_loss_mw >= MIN_QUANTITY_MW:
            notes.count("fixed losses of DC lines are load at the receiving bus", row)
            yield Load(f"loss-dc-{row}", link.to_bus, link.fixed_loss_mw)


def _listed_outages(path: Path, case: Case, system: PowerSystem, terms: ImportTerms) -> ListedOutages:
    table = read_outages(path)
    table.check_rows(len(case.branch), len(case.gen))
    notes = system.notes
    contingencies = table.contingencies(system.grid, terms.line_outage, "--line-outage", notes)
    notes.add(f"lines fail only as {path.name} lists them, in {len(contingencies):,} contingencies")
    rows = table.generators(terms.unit_outage, "--unit-outage")
    return ListedOutages(contingencies, {f"gen-{row}": probability for row, probability in rows.items()})
