"""A market folder's register of units."""

from collections.abc import Iterator
from pathlib import Path

from gridclear.engine.files.columns import layout_of
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import records_of, table_of
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table, find_table
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.validation import Validator


def register_table(folder: Path, reading: Reading, problems: Problems) -> Table | None:
    path = find_table(folder, "units")
    return table_of(path, layout_of(RegisteredUnit), reading, problems) if path else None


def read_units(
    folder: Path, setup: Setup, reading: Reading, problems: Problems, serving: bool = False
) -> tuple[RegisteredUnit, ...]:
    """The register of a market that is otherwise set up. Empty if the folder has none.

    An owner who is not a participant only warns when `serving`: `participant remove` leaves its units.
    """
    known_errors = len(problems.errors)
    if (table := register_table(folder, reading, problems)) is None:
        return ()
    if not table.lines and len(problems.errors) == known_errors:
        cause = "lists no unit: add the market's units, or delete the file to run with no register"
        raise refusal(table.path, None, cause)
    validator = Validator(setup.rules, setup.grid)
    participants = set(setup.participants)
    units = []
    for line, unit in _distinct(table, reading, problems):
        try:
            validator.check_unit(unit)
        except FieldError as fault:
            problems.error(table.path, line, fault)
        if participants and unit.participant not in participants:
            stranger = FieldError("participant", unit.participant, "is not in participants.csv")
            if serving:
                problems.warn(table.path, str(stranger))
            else:
                problems.error(table.path, line, stranger)
        units.append(unit)
    return tuple(units)


def _distinct(table: Table, reading: Reading, problems: Problems) -> Iterator[tuple[int, RegisteredUnit]]:
    """A battery has one name on both sides."""
    lines: dict[tuple[str, str, str], int] = {}
    for line, unit in records_of(table, RegisteredUnit, reading, problems):
        if (first := lines.setdefault((slug(unit.participant), unit.name, unit.side), line)) == line:
            yield line, unit
        else:
            reason = f"is already on line {first}, for the same participant and side"
            problems.error(table.path, line, FieldError("unit", unit.name, reason))
