"""Carries standing bids from gate to gate, until they end or no longer fit."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from gridclear.engine.market.admission import Admission
from gridclear.engine.market.book import PlacedBid, withdrawals
from gridclear.engine.market.credit import CreditControl
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, StandingBid, key_of
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.messages import Addressed


class Rollover:
    def __init__(
        self, standing: Standing, periods: Periods, admission: Admission, credit: CreditControl
    ) -> None:
        self._standing = standing
        self._periods = periods
        self._admission = admission
        self._credit = credit

    def _in_force(self, period: datetime) -> list[PlacedBid]:
        """The standing bids that hold in an open period and are not overridden, as bids for it."""
        holding = ((place, each) for place, each in self._standing.bids if self._applies(each, period))
        return [PlacedBid(place.seq, each.in_period(period)) for place, each in holding]

    def periods_between(self, since: datetime, now: datetime) -> Iterator[datetime]:
        """Those with a standing bid whose gates the clock has passed. They reach as far as other bids may."""
        standing, schedule = self._standing, self._standing.schedule
        ranges = {(each.first_period, each.last_period): each for _, each in standing.bids}
        period, coming = schedule.next_period(since), schedule.next_period(now)
        for _ in range(standing.rules.limits.periods_ahead if ranges else 0):
            if period >= coming:
                return
            if period not in standing.closed and any(each.holds_in(period) for each in ranges.values()):
                yield period
            period += schedule.length

    def join(self, first: datetime, closing: Sequence[datetime]) -> list[Addressed]:
        """Put the standing bids into the books of a gate that is closing."""
        bids = self._standing.bids
        if (joined := bids.joined.get(first)) is not None:  # a restart is closing this gate again
            for seq, bid in joined:
                self._periods.put(bid, seq)
            return []
        if not bids:
            return []
        events, joined = [], []
        for period in closing:
            if period not in self._standing.closed:
                events += withdrawals(period, self._fill(period, joined))
        if joined:
            bids.joined.put(first, joined)
        return events

    def _fill(self, period: datetime, joined: list[PlacedBid]) -> list[tuple[AnyBid, str]]:
        """Bids for this one period come first. Returns the standing ones for which they leave no room."""
        left_out = []
        for placed in self._in_force(period):
            try:
                self._admission.check_joining(placed.bid)
            except FieldError as fault:
                left_out.append((placed.bid, f"the standing bid is left out of this period: {fault}"))
            else:
                self._periods.put(placed.bid, placed.seq)
                joined.append(placed)
        return left_out

    def _applies(self, standing: StandingBid, period: datetime) -> bool:
        return standing.holds_in(period) and self._periods.get(period, key_of(standing.bid)) is None

    def drop_ended(self, due: datetime | None) -> None:
        """`due` is the last period whose gate the clock has just reached, if the clock closed it."""
        for _, each in self._standing.bids:
            if each.last_period and (each.last_period <= due if due else self._has_run_out(each)):
                self._standing.bids.remove(each)

    def _has_run_out(self, standing: StandingBid) -> bool:
        """Whether the operator has closed all its periods. Manual gates can close in any order."""
        closed, period = self._standing.closed, standing.last_period
        if period is None or period not in closed:
            return False
        if standing.first_period is None:
            return not self._standing.by_clock and all(other > period for other in self._periods.open)
        while period >= standing.first_period and period in closed:
            period -= self._standing.schedule.length
        return period < standing.first_period

    def withdraw_unaffordable(self) -> list[Addressed]:
        """As soon as it is known, so that the owner has until the next gate to bid again."""
        unfit = self._credit.unaffordable()
        for standing, _ in unfit:
            self._standing.bids.remove(standing)
        return withdrawals(None, [(standing.bid, str(fault)) for standing, fault in unfit])
