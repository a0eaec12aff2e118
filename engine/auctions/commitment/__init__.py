"""Unit commitment: one gate for a horizon of periods. docs/mechanisms/commitment.md states the model."""

import dataclasses
from collections.abc import Sequence
from datetime import timedelta

from gridclear.engine.auctions.commitment.bids import gather_bids
from gridclear.engine.auctions.commitment.decision import decide
from gridclear.engine.auctions.commitment.formulation import formulate
from gridclear.engine.auctions.commitment.handover import carry_of, standings_at, starting_from
from gridclear.engine.auctions.commitment.report import HorizonReport
from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError, InfeasibleError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules

MAX_PERIODS = 10_000


def clear(
    rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None = None
) -> list[Dispatch]:
    horizon = _without_gaps(rules, books)
    periods = [book.period for book in horizon]
    standings = standings_at(before, periods[0])
    # What the last horizon left can clash with these bids, as when demand falls below a unit that is held
    # on. Its owner stated nothing wrong, so that must not stop the market.
    for released in (False, True):
        bids = gather_bids(rules, grid, horizon)
        bids.units = [starting_from(standings, unit, rules, grid, released) for unit in bids.units]
        model = formulate(rules, grid, periods, bids)
        try:
            decision = decide(rules, grid, periods, model)
            break
        except InfeasibleError:
            if released or not standings:
                raise
    if released:
        decision.details["released"] = True
    dispatches = HorizonReport(rules, grid, horizon, bids, model, decision).dispatches()
    if rules.has(Change.HORIZON_HANDOVER):
        carry = carry_of(standings, model, grid, decision.point.values)
        dispatches[-1] = dataclasses.replace(dispatches[-1], carry=carry)
    by_period = dict(zip(periods, dispatches, strict=True))
    return [by_period[book.period] for book in books]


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
