"""Unit commitment: one gate for a horizon of periods. docs/mechanisms/commitment.md states the model."""

from collections.abc import Sequence
from datetime import timedelta

from gridclear.engine.auctions.commitment.bids import gather_bids
from gridclear.engine.auctions.commitment.decision import decide
from gridclear.engine.auctions.commitment.formulation import formulate
from gridclear.engine.auctions.commitment.report import HorizonReport
from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules

MAX_PERIODS = 10_000


def clear(
    rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None = None
) -> list[Dispatch]:
    """Units state how they start, so `before` is not used."""
    horizon = _without_gaps(rules, books)
    periods = [book.period for book in horizon]
    bids = gather_bids(rules, grid, horizon)
    model = formulate(rules, grid, periods, bids)
    report = HorizonReport(rules, grid, horizon, bids, model, decide(rules, grid, periods, model))
    dispatches = dict(zip(periods, report.dispatches(), strict=True))
    return [dispatches[book.period] for book in books]


def _without_gaps(rules: Rules, books: Sequence[Book]) -> list[Book]:
    """A period with no bids still passes, and every unit is off in it."""
    length = timedelta(minutes=rules.period_minutes)
    if (count := (books[-1].period - books[0].period) // length + 1) > MAX_PERIODS:
        raise ClearingError(f"the horizon spans {count:,} periods, over {MAX_PERIODS:,}: set horizon_periods")
    horizon = [books[0]]
    for book in books[1:]:
        while horizon[-1].period + 2 * length <= book.period:
            horizon.append(Book(horizon[-1].period + length))
        horizon.append(book)
    return horizon
