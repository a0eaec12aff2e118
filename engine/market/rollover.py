"""Carries standing bids from gate to gate, until they end or no longer fit."""

from collections.abc import Iterable, Iterator, Sequence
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

    def in_force(self, period: datetime) -> list[PlacedBid]:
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
        closing = [period for period in closing if period not in self._standing.closed]

        def needs(each: StandingBid) -> int:
            return self._standing.at_risk.cost(each.bid) * sum(self._applies(each, p) for p in closing)

        events, joined = self.withdraw(self._credit.unaffordable(needs)), []
        for period in closing:
            events += withdrawals(period, self._fill(period, joined))
        if joined:
            bids.joined.put(first, joined)
        return events

    def _fill(self, period: datetime, joined: list[PlacedBid]) -> list[tuple[AnyBid, str]]:
        """Bids for this one period come first. Returns the standing ones for which they leave no room."""
        left_out = []
        for placed in self.in_force(period):
            try:
                self._admission.check_fits_book(placed.bid)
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
            if each.last_period and (each.last_period <= due if due else self._admission.has_run_out(each)):
                self._standing.bids.remove(each)

    def withdraw_unaffordable(self) -> list[Addressed]:
        """As soon as it is known, so that the owner has until the next gate to bid again."""
        return self.withdraw(self._credit.unaffordable())

    def withdraw(self, unfit: Iterable[tuple[StandingBid, FieldError]]) -> list[Addressed]:
        reasons = []
        for standing, fault in unfit:
            self._standing.bids.remove(standing)
            reasons.append((standing.bid, str(fault)))
        return withdrawals(None, reasons)
