"""Files of bids and contingency bids. Imports nothing numeric, so that a gateway starts fast."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from gridclear.engine.files.columns import columns_of, layout_of
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import records_of, table_of
from gridclear.engine.files.remarks import tell_of_unused_titles
from gridclear.engine.files.settings import SETTINGS_FILE, reading_beside
from gridclear.engine.files.sheet import as_one_bid_a_row
from gridclear.engine.files.spelling import Reading
from gridclear.engine.files.table import Table, find_table
from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules

BidKind = TypeVar("BidKind", bound=AnyBid)


class BidTables:
    """A folder's two bid files. They give the participants as well as the bids, and are read only once."""

    def __init__(self, folder: Path, reading: Reading, problems: Problems) -> None:
        self.folder = folder
        self.reading = reading
        self.problems = problems
        self._tables: dict[type[Struct], Table | None] = {}

    def table(self, record: type[Struct]) -> Table | None:
        """None if the file is absent, or has an error that ends its reading."""
        if record not in self._tables:
            self._tables[record] = None
            with self.problems.collecting():
                if path := find_table(self.folder, "bids" if record is Bid else "contingency_bids"):
                    self._tables[record] = _bid_table(path, [record], self.reading, self.problems)
        return self._tables[record]


def _bid_table(path: Path, records: list[type[Struct]], reading: Reading, problems: Problems) -> Table:
    table = table_of(path, layout_of(*records), reading, problems)
    columns = {name: column for record in records for name, column in columns_of(record).items()}
    as_one_bid_a_row(table, columns, reading, problems)
    tell_of_unused_titles(table, problems)
    return table


def read_bid_rows(path: Path | str, problems: Problems | None = None) -> list[dict[str, Any]]:
    """Either kind of bid file, as messages spell its rows, with `participant` and no empty cells.

    A market.toml beside the file, if there is one, gives the time zone and the [files] settings.
    """
    path = Path(path)
    problems = problems or Problems()
    bids = read_any_bids(path, reading_beside(path, problems), problems)
    problems.raise_errors()
    rows: list[dict[str, Any]] = msgspec.to_builtins(bids)
    for row in rows:
        if row["price"] is None:
            del row["price"]
    return rows


def read_bid_files(paths: Iterable[Path], on_warning: Callable[[str], None]) -> list[dict[str, Any]]:
    """The rows of all of them, to be sent in this order."""
    problems = Problems()
    rows = []
    senders: dict[tuple[object, ...], Path] = {}
    for path in paths:
        for row in read_bid_rows(path, problems):
            rows.append(row)
            # Each sheet with no ids numbers its own bids from 1.
            known_by = (row["participant"], row["period"], row["bid"], "action" in row)
            if (earlier := senders.setdefault(known_by, path)) != path:
                fix = "if both are meant, put them in one file or give them ids that differ"
                problems.warn(path, f"replaces bids of {row['participant']!r} in {earlier}: {fix}")
    for warning in problems.warnings:
        on_warning(warning)
    return rows


def read_any_bids(path: Path, reading: Reading, problems: Problems) -> list[AnyBid]:
    """The file's bids, of the kind that its header shows, checked as far as they can be with no market."""
    table = _bid_table(path, [Bid, ContingencyBid], reading, problems)
    if ("side" in table.columns) == ("action" in table.columns):
        cause = "needs either the column 'side', for bids, or 'action', for contingency bids"
        raise refusal(path, table.header_line, cause)
    record: type[AnyBid] = Bid if "side" in table.columns else ContingencyBid
    for name in table.columns:
        if name not in columns_of(record):
            raise refusal(path, table.header_line, FieldError("column", name, "is not for this kind of bid"))
    rows = records_of(table, record, reading, problems)
    registered = (path.parent / SETTINGS_FILE).is_file() and find_table(path.parent, "units") is not None
    return [bid for _, bid in consistent(path, rows, problems, registered)]


def consistent(
    path: Path, rows: Iterable[tuple[int, BidKind]], problems: Problems, registered: bool
) -> Iterator[tuple[int, BidKind]]:
    """The rows that contradict no earlier one. In a file, a repeated id is a slip, not a replacement.

    Where units are `registered`, any row may leave its availability to the register.
    """
    ids: dict[tuple[str, datetime, str], int] = {}
    units: dict[tuple[str, datetime, str], tuple[int, float | None]] = {}
    for line, bid in rows:
        if (first := ids.setdefault((bid.participant, bid.period, bid.id), line)) != line:
            reason = f"is already on line {first}, for the same participant and period"
            problems.error(path, line, FieldError("bid", bid.id, reason))
            continue
        if not registered and isinstance(bid, Bid) and bid.side == "sell" and bid.unit is not None:
            unit = (bid.participant, bid.period, bid.unit)
            first, stated = units.setdefault(unit, (line, bid.availability))
            if stated != bid.availability:
                earlier = "none" if stated is None else stated
                reason = f"differs from line {first}, which gives unit {bid.unit!r} {earlier} in this period"
                value = "" if bid.availability is None else bid.availability
                problems.error(path, line, FieldError("availability", value, reason))
                continue
        yield line, bid


class UnitTermCheck:
    """Refuses a row that gives one of a unit's terms for the horizon a second value."""

    def __init__(self, rules: Rules) -> None:
        terms = design_of(rules).unit_terms
        self._terms = {c.attribute: c.name for c in columns_of(Bid).values() if c.attribute in terms}
        self.columns = set(self._terms.values())
        self._one_horizon = rules.horizon_periods is None
        self._stated: dict[tuple[object, ...], float] = {}

    def check(self, bid: AnyBid) -> None:
        for name, column in self._terms.items():
            if (value := getattr(bid, name)) is not None:
                key = (bid.participant, bid.unit, bid.bus, self._one_horizon or bid.period, name)
                if (first := self._stated.setdefault(key, value)) != value:
                    reason = f"differs from {first:.15g}, which an earlier row gives unit {bid.unit!r}"
                    raise FieldError(column, value, reason)
