"""Unit commitment: one gate for a horizon of periods. docs/mechanisms/commitment.md states the model."""

from collections.abc import Sequence
from datetime import timedelta

from engine.auctions.commitment.decision import decide
from engine.auctions.commitment.formulation import formulate
from engine.auctions.commitment.offers import offers_of
from engine.auctions.commitment.report import Report
from engine.auctions.mechanism import Dispatch
from engine.model.bids import Before, Book
from engine.model.errors import ClearingError
from engine.model.grid import Grid
from engine.model.rules import Rules

MAX_PERIODS = 10_000


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: Before | None = None) -> list[Dispatch]:
    """Units state how they start, so `before` is not used."""
    horizon = _without_gaps(rules, books)
    periods = [book.period for book in horizon]
    offers = offers_of(rules, grid, horizon)
    model = formulate(rules, grid, periods, offers)
    report = Report(rules, grid, horizon, offers, model, decide(rules, grid, periods, model))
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
