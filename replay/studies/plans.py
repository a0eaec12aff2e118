"""A plan: other rules, lines or generators for the recorded days, as a TOML file."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from gridclear.engine.files.columns import columns_of
from gridclear.engine.files.grid_checks import bus_faults, line_checker
from gridclear.engine.files.problems import Problems, refusal, suggestion
from gridclear.engine.files.text import decode, read_bytes
from gridclear.engine.market.delivery.in_service import book_without, grid_without, out_of_service
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.bids import AnyBid, Bid, Book, ContingencyBid, RegisteredUnit
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.delivery import Unit
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.frozen import MAX_COST, MAX_MW, Frozen
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.register import Register, side_of
from gridclear.engine.model.revisions import LATEST_REVISION
from gridclear.engine.model.rules import RemedialRules, Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso
from gridclear.engine.model.units import unit_name, unit_of
from gridclear.engine.model.usage import UnusedFields, not_used
from gridclear.engine.model.validation import Validator
from gridclear.replay.studies.capacities import as_line_limits, under_new_limits, with_capacities
from gridclear.replay.studies.run import Run

Record = TypeVar("Record", bound=Struct)
Named = TypeVar("Named", Bus, Line, Contingency)
BidKind = TypeVar("BidKind", Bid, ContingencyBid)
Rows = tuple[dict[str, Any], ...]

_ANY_MECHANISM = ("mechanism", "fee", "price_floor", "price_cap")


class Changes(Frozen, frozen=True):
    cost_per_hour: Annotated[float, Meta(ge=-MAX_COST, le=MAX_COST)] = 0.0
    remove_lines: tuple[str, ...] = ()
    remove_units: tuple[Unit, ...] = ()
    rules: dict[str, Any] = msgspec.field(default_factory=dict)
    buses: Rows = ()
    lines: Rows = ()
    generators: Rows = ()
    contingencies: Rows = ()


@dataclass(frozen=True, eq=False)
class StudyPlan:
    name: str
    changes: Changes
    twin: tuple[str, str] | None = None  # a line, and a new one that has its limits in every period

    def apply(self, gate: Gate) -> Gate:
        """The gate under this plan, with every bid judged as the market would judge it."""
        try:
            same_mechanism = self.changes.rules.get("mechanism") in (None, gate.setup.rules.mechanism)
            setup = _setup_under(self, gate.setup if same_mechanism else as_line_limits(gate), gate.out.lines)
            books = tuple(self._book(book, setup, gate.out.lines) for book in gate.books)
        except (FieldError, msgspec.ValidationError) as error:
            raise InputError(f"plan {self.name!r}, in period {iso(gate.period)}: {error}") from None
        return Gate(gate.period, setup, books, gate.before if same_mechanism else None)

    def _book(self, book: Book, setup: Setup, lost: tuple[str, ...]) -> Book:
        changes = self.changes
        rules = setup.rules
        units = (Unit(slug(each.participant), each.unit) for each in changes.remove_units)
        book = replace(book, contingencies=_changed(Contingency, book.contingencies, changes.contingencies))
        book = book_without(book, out_of_service((*changes.remove_lines, *lost), units))
        bids = [_within_limits(_carried_over(bid, rules), rules) for bid in book.bids]
        taken = {(bid.participant, bid.id) for bid in bids}
        for row in changes.generators:
            bids.append(_record(Bid, {"period": book.period, "side": "sell"} | row))
            if (key := (bids[-1].participant, bids[-1].id)) in taken:
                raise FieldError("bid", key[1], f"of {key[0]!r} is in the book already")
            taken.add(key)
        contingency_bids = [_within_limits(_carried_over(bid, rules), rules) for bid in book.contingency_bids]
        validator = Validator(rules, setup.grid, _with_new_units(setup.units, bids[len(book.bids) :]))
        _check([*bids, *contingency_bids], rules, validator)
        for contingency in book.contingencies:
            validator.check_contingency(contingency)
        planned = Book(book.period, tuple(bids), tuple(contingency_bids), book.contingencies)
        return validator.register.completed_book(planned)


def read_plan(path: Path, run: Run) -> StudyPlan:
    try:
        document = tomllib.loads(decode(path, read_bytes(path), None, Problems()))
        changes = msgspec.convert(document, Changes)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise refusal(path, None, f"is not valid TOML: {error}") from None
    except msgspec.ValidationError as error:
        raise refusal(path, None, f"{error}. A plan holds {', '.join(Changes.__struct_fields__)}") from None
    if changes == Changes(changes.cost_per_hour):
        raise refusal(path, None, "changes nothing")
    for name in changes.remove_lines:
        run.require_line(name)
    for each in changes.remove_units:
        run.require("unit", f"{slug(each.participant)}/{each.unit}", _units)
    return StudyPlan(path.stem, changes)


def _units(gate: Gate) -> Iterator[str]:
    return (f"{slug(b.participant)}/{unit_of(b)}" for book in gate.books for b in book.bids if unit_of(b))


@lru_cache(maxsize=16)
def _setup_under(plan: StudyPlan, setup: Setup, lost: tuple[str, ...]) -> Setup:
    changes = plan.changes
    grid = setup.grid
    # A change to a line that was out of service in a period does not put it back.
    rows = tuple(row for row in changes.lines if row.get("line") not in lost)
    buses = _changed(Bus, grid.buses, changes.buses)
    lines = _changed(Line, grid.lines, rows)
    grid = grid_without(replace(grid, buses=buses, lines=lines), changes.remove_lines)
    capacities = list(under_new_limits(setup.rules.commitment.capacities, grid, rows))
    if plan.twin:
        original, new = plan.twin
        capacities += [replace(each, line=new) for each in capacities if each.line == original]
    rules = _rules_under(setup.rules, changes.rules)
    if "capacities" not in changes.rules.get("commitment", ()):  # the plan's own replace all of these
        rules = with_capacities(rules, capacities)
    # A reactance that a plan forgets must not make a DC line of a new one.
    dc_lines = {line.name for line in setup.grid.lines if not line.reactance_pu}
    if plan.twin and plan.twin[0] in dc_lines:
        dc_lines.add(plan.twin[1])
    dc_lines &= {line.name for line in grid.lines if not line.reactance_pu}
    for fault in _grid_faults(rules, grid, dc_lines if design_of(rules).optional_reactance else set()):
        raise fault
    return replace(setup, rules=rules, grid=grid)


def _rules_under(rules: Rules, given: dict[str, Any]) -> Rules:
    old = msgspec.to_builtins(_carried_rules(rules, given.get("mechanism", rules.mechanism)))
    merged = {
        k: old[k] | v if isinstance(v, dict) and isinstance(old.get(k), dict) else v for k, v in given.items()
    }
    if "reliability" in given:  # earlier revisions would leave out its bounds
        merged["revision"] = LATEST_REVISION
    new = msgspec.convert(old | merged, Rules)
    for key in given:
        if key not in (*_ANY_MECHANISM, *design_of(new).settings) or key == "horizon_periods":
            raise FieldError("rule", key, f"changes nothing in recorded {new.mechanism} periods")
    if "pricing" in given and new.pricing not in design_of(new).pricings:
        raise FieldError("pricing", new.pricing, not_used(new.mechanism))
    if new.price_floor >= new.price_cap:
        raise FieldError("price_floor", new.price_floor, "must be below price_cap")
    if len({each.name for each in new.classes}) < len(new.classes):
        raise FieldError("classes", None, "must have different names")
    return new


def _carried_rules(rules: Rules, mechanism: object) -> Rules:
    """The joint market and the others each refuse the other's settings for remedial actions."""
    if (rules.mechanism == "joint") == (mechanism == "joint"):
        return rules
    classes = tuple(replace(each, lost_load_price=None) for each in rules.classes)
    return replace(rules, classes=classes, remedial=RemedialRules())


def _grid_faults(rules: Rules, grid: Grid, dc_lines: set[str]) -> Iterator[FieldError]:
    design = design_of(rules)
    in_buses = UnusedFields(Bus, design.bus_fields, rules.mechanism)
    faults_of_line = line_checker(rules, {bus.name for bus in grid.buses}, dc_lines)
    for bus in grid.buses:
        for fault in (*in_buses.faults(bus), *bus_faults(bus)):
            yield FieldError("bus", bus.name, f"is refused: {fault}")
    for line in grid.lines:
        for fault in faults_of_line(line):
            yield FieldError("line", line.name, f"is refused: {fault}")
    if design.setting_faults:
        yield from design.setting_faults(rules, grid)


def _changed(kind: type[Named], records: tuple[Named, ...], rows: Rows) -> tuple[Named, ...]:
    """A row with a known name changes the fields that it gives. Any other adds a record."""
    named = {record.name: record for record in records}
    seen = set()
    column = kind.__name__.lower()
    for row in rows:
        if not isinstance(name := row.get(column), str):
            raise FieldError(column, name, "must be a name in quotes")
        if name in seen:
            raise FieldError(column, name, "is given twice")
        seen.add(name)
        named[name] = _record(kind, row, named.get(name))
    return tuple(named.values())


def _record(kind: type[Record], row: dict[str, Any], old: Record | None = None) -> Record:
    """From keys that are the columns of a market folder's table."""
    columns = columns_of(kind)
    for key in row:
        if key not in columns:
            raise FieldError("key", key, f"is unknown: {suggestion(key, columns)}")
    for column in columns.values():
        if old is None and column.required and column.name not in row:
            raise FieldError(column.name, None, f"is needed for a new {kind.__name__.lower()}: {row}")
    fields = msgspec.to_builtins(old) if old else {}
    return msgspec.convert(fields | {columns[key].key: value for key, value in row.items()}, kind)


def _carried_over(bid: BidKind, rules: Rules) -> BidKind:
    """Only the joint market holds reserve at a price, and its plant serves every class."""
    if rules.mechanism != "joint":
        return replace(bid, hold_price=0.0) if isinstance(bid, ContingencyBid) and bid.hold_price else bid
    return replace(bid, class_name=None) if bid.class_name and side_of(bid) == "sell" else bid


def _within_limits(bid: BidKind, rules: Rules) -> BidKind:
    if isinstance(bid, ContingencyBid) and bid.hold_price > rules.price_cap:
        bid = replace(bid, hold_price=rules.price_cap)
    if bid.price is None or rules.price_floor <= bid.price <= rules.price_cap:
        return bid
    return replace(bid, price=min(max(bid.price, rules.price_floor), rules.price_cap))


def _with_new_units(units: tuple[RegisteredUnit, ...], generators: list[Bid]) -> list[RegisteredUnit]:
    """Where there is a register, a plan's new plant joins it, with no limit but its own offers."""
    known = list(units)
    for bid in generators if units else ():
        if bid.sells_power and Register(known).find(bid) is None:
            known.append(RegisteredUnit(bid.participant, unit_name(bid), MAX_MW, bid.bus, bid.availability))
    return known


def _check(bids: list[AnyBid], rules: Rules, validator: Validator) -> None:
    capacities = CapacityTally(rules, validator.register)
    for bid in bids:
        try:
            validator.check(bid)
            capacities.check(bid)
            capacities.put(bid)
        except FieldError as error:
            raise FieldError("bid", bid.id, f"of {bid.participant!r} is refused: {error}") from None
