"""The table of true costs, which studies and strategies share."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

from msgspec import field

from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.files.records import read_records
from gridclear.engine.files.spelling import Reading
from gridclear.engine.model.bids import Side
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_MW, MAX_PRICE, Frozen
from gridclear.engine.model.names import slug
from gridclear.engine.model.rules import Rules

Key = tuple[str, Side, str | None, str | None, datetime | None]


class TrueCost(Frozen, frozen=True):
    """The marginal cost, or a buyer's value, over all the bids that this row covers."""

    participant: str
    cost: float  # of the first MW
    slope: float = 0.0
    side: Side = "sell"
    bid: str | None = None
    unit: str | None = None
    period: datetime | None = None
    capacity_mw: float | None = field(default=None, name="capacity")

    @property
    def key(self) -> Key:
        return slug(self.participant), self.side, self.bid, self.unit, self.period


def read_cost_rows(path: Path, rules: Rules, warn: Callable[[list[str]], None]) -> dict[TrueCost, int]:
    """Each row, with its line. Raises `InputError` with all that is wrong."""
    problems = Problems()
    lines = dict[Key, int]()
    rows = {}
    reading = Reading(time_zone=rules.time_zone, period_minutes=rules.period_minutes)
    for line, row in read_records(path, TrueCost, reading, problems):
        for fault in _faults(row):
            problems.error(path, line, fault)
        if (first := lines.setdefault(row.key, line)) != line:
            problems.error(path, line, f"covers the same bids as line {first}")
        rows[row] = line
    problems.raise_errors()
    warn(problems.warnings)
    if not rows:
        raise refusal(path, None, "holds no costs")
    return rows


def _faults(row: TrueCost) -> Iterator[FieldError]:
    for name, value in (("cost", row.cost), ("slope", row.slope)):
        if not abs(value) <= MAX_PRICE:
            yield FieldError(name, value, f"must be within ±{MAX_PRICE:,.0f}")
    if row.slope * (1 if row.side == "sell" else -1) < 0:
        yield FieldError("slope", row.slope, "must make a seller's cost rise, or a buyer's value fall")
    if row.capacity_mw is not None and not 0 < row.capacity_mw <= MAX_MW:
        yield FieldError("capacity", row.capacity_mw, f"must be above zero, and at most {MAX_MW:,.0f}")
