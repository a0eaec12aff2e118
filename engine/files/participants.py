"""Who may bid: those in participants.csv, or else those named in the bid files and the register."""

from pathlib import Path

from gridclear.engine.files.bids import BidTables
from gridclear.engine.files.columns import layout_of
from gridclear.engine.files.problems import Problems
from gridclear.engine.files.records import read_records, records_of, table_of
from gridclear.engine.files.register import register_table
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table, find_table
from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.credit import CreditAmount, CreditLimit
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import Frozen, Name
from gridclear.engine.model.names import slug


class Participant(Frozen, frozen=True):
    name: Name
    credit_limit: CreditAmount | None = None


def read_participants(
    folder: Path, reading: Reading, problems: Problems, bid_tables: BidTables | None = None
) -> tuple[str, ...]:
    """`bid_tables` is for a caller that goes on to read the bids."""
    bid_tables = bid_tables or BidTables(folder, reading, problems)
    if listed := find_table(folder, "participants"):
        tables = [table_of(listed, layout_of(Participant), reading, problems)]
    else:
        problems = bid_tables.problems
        tables = [
            _names(table) for table in (bid_tables.table(Bid), bid_tables.table(ContingencyBid)) if table
        ]
        # With no bids anyone may bid, and a register of sellers must not shut out every buyer.
        if any(table.lines for table in tables):
            with problems.collecting():
                if register := register_table(folder, reading, problems):
                    tables.append(_names(register))
    by_slug: dict[str, str] = {}
    names: dict[str, None] = {}
    for table in tables:
        for line, row in records_of(table, Participant, reading, problems):
            if (other := by_slug.setdefault(slug(row.name), row.name)) != row.name:
                reason = f"and {other!r} would share the topic name {slug(other)!r}: rename one"
                problems.error(table.path, line, FieldError("participant", row.name, reason))
            elif listed and row.name in names:
                problems.error(table.path, line, FieldError("participant", row.name, "is listed twice"))
            names[row.name] = None
    return tuple(names)


def read_credit_limits(folder: Path, reading: Reading) -> tuple[CreditLimit, ...]:
    """They hold only in a running market. Raises `InputError`, as a bad cell must not mean no limit."""
    if (listed := find_table(folder, "participants")) is None:
        return ()
    problems = Problems()
    rows = [row for _, row in read_records(listed, Participant, reading, problems)]
    problems.raise_errors()
    return tuple(CreditLimit(row.name, row.credit_limit) for row in rows if row.credit_limit is not None)


def _names(table: Table) -> Table:
    """The first mention of each participant, as a table of its own."""
    first = dict(zip(reversed(table.columns["participant"]), reversed(table.lines), strict=True))
    names = sorted(first, key=first.__getitem__)
    return Table(table.path, table.delimiter, columns={"participant": names}, lines=[first[n] for n in names])
