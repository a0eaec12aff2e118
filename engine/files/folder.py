"""A market folder: its set-up and its bids."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from gridclear.engine.files.bid_advice import NOT_A_BUS, Advice, BusNaming, has_no_grid
from gridclear.engine.files.bids import BidKind, BidTables, UnitTermCheck, consistent
from gridclear.engine.files.columns import columns_of
from gridclear.engine.files.contingencies import read_contingencies
from gridclear.engine.files.network import read_grid
from gridclear.engine.files.participants import read_participants
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import records_of
from gridclear.engine.files.register import read_units
from gridclear.engine.files.settings import read_settings
from gridclear.engine.files.table import Table, find_table
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.garbage import no_garbage_collection
from gridclear.engine.model.register import Register
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.validation import Validator


def read_setup(folder: Path | str) -> Setup:
    """The rules, grid, contingencies, participants and units. Raises `InputError` with all that is wrong."""
    folder = Path(folder)
    problems = Problems()
    with problems.collecting():
        settings = read_settings(folder, problems)
        network = read_grid(folder, settings, problems)
        contingencies = read_contingencies(folder, settings, network, problems).listed
        participants = read_participants(folder, settings.reading, problems)
        setup = Setup(settings.rules, network.grid, contingencies, participants)
        units = read_units(folder, setup, settings.reading, problems)
    problems.raise_errors()
    return msgspec.structs.replace(setup, units=units)


def read_bids(folder: Path | str, setup: Setup) -> tuple[list[Bid], list[ContingencyBid]]:
    """The bids and contingency bids, in file order. Raises `InputError` with all that is wrong."""
    folder = Path(folder)
    problems = Problems()
    require_bids(folder)
    tables = BidTables(folder, read_settings(folder, problems).reading, problems)
    found = read_bid_tables(tables, setup, BusNaming())
    problems.raise_errors()
    return found


def require_bids(folder: Path) -> None:
    if find_table(folder, "bids") is None:
        raise refusal(folder, None, "holds no bids.csv (or bids.tsv, or bids.xlsx)")


def read_bid_tables(
    tables: BidTables, setup: Setup, naming: BusNaming
) -> tuple[list[Bid], list[ContingencyBid]]:
    problems = tables.problems
    participants = set(setup.participants)
    classes = {c.name.casefold(): c.name for c in setup.rules.class_sequence}
    register = Register(setup.units)
    capacities = CapacityTally(setup.rules, register)
    unit_terms = UnitTermCheck(setup.rules)
    advice = Advice(tables.folder, setup, naming)

    def valid(table: Table, record: type[BidKind]) -> list[BidKind]:
        """With each class spelt as market.toml spells it, and with what the register gives each bid."""
        absent = [column.attribute for name, column in columns_of(Bid).items() if name not in table.columns]
        validator = Validator(setup.rules, setup.grid, setup.units, absent)
        check: Callable[[Any], None] = (
            validator.check_bid if record is Bid else validator.check_contingency_bid
        )
        has_unit_terms = not unit_terms.columns.isdisjoint(table.columns)
        rows = records_of(table, record, tables.reading, problems)
        bids = []
        for line, as_written in consistent(table.path, rows, problems, registered=bool(setup.units)):
            bid = as_written
            try:
                if participants and bid.participant not in participants:
                    raise FieldError("participant", bid.participant, "is not in participants.csv")
                if (name := bid.class_name) and (spelt := classes.get(name.casefold(), name)) != name:
                    bid = msgspec.structs.replace(bid, class_name=spelt)
                check(bid)
                if register.units:
                    bid = register.completed(bid)
                if has_unit_terms:
                    unit_terms.check(bid)
                if register.units:
                    capacities.check(bid)
                    capacities.put(bid)
                bids.append(bid)
            except FieldError as error:
                # With no grid, every bus is unknown for one reason, which is told once.
                is_for_all = error.reason == NOT_A_BUS and has_no_grid(setup)
                tell = problems.cell_error if is_for_all else problems.error
                tell(table.path, line, advice.reworded(error, as_written))
        return bids

    def read(record: type[BidKind]) -> list[BidKind]:
        with problems.collecting(), no_garbage_collection():
            if table := tables.table(record):
                return valid(table, record)
        return []

    return read(Bid), read(ContingencyBid)
