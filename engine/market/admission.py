"""Whether the market, as it stands, can take an item of a message."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from gridclear.engine.market.credit import CreditControl
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid, StandingBid, key_of
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.items import (
    Cancel,
    CancelAll,
    CancelStanding,
    Close,
    ContingencyList,
    Fetch,
    Item,
)
from gridclear.engine.model.times import iso


class Admission:
    """Raises `FieldError`, and changes nothing."""

    def __init__(self, standing: Standing, periods: Periods, credit: CreditControl) -> None:
        self._standing = standing
        self._periods = periods
        self._credit = credit

    def check(self, name: str, item: Item, now: datetime, fitting: bool = False) -> None:
        """`fitting` says that its message's bids `fit_together`."""
        match item:
            case Bid() | ContingencyBid():
                self._standing.validator.check(item)
                self._check_open(item.period, now)
                self._check_room(item)
                if not fitting:
                    self.check_capacity(item)
                if self._standing.credit_limits:
                    self._credit.check(self._periods.get(item.period, key_of(item)), item)
            case StandingBid():
                self._check_standing(item, now, fitting)
            case Cancel():
                self._check_open(item.period, now)
                self._check_cancel(name, item)
            case CancelStanding() if not self._standing.bids.named(name, item.bid):
                raise FieldError("bid", item.bid, "is not one of your standing bids")
            case CancelAll(period=datetime() as period):
                self._check_open(period, now)
            case Close() if item.period not in self._periods.failed:
                self._check_open(item.period, now)
            case ContingencyList():
                self._check_contingencies(item)
            case Fetch():
                raise FieldError("type", "fetch", "is never journalled")

    def _check_cancel(self, name: str, cancel: Cancel) -> None:
        if not self._periods.named(cancel.period, name, cancel.bid):
            reason = "is not one of your bids in this period"
            if self._standing.bids.named(name, cancel.bid):
                reason = "is a standing bid: cancel it with the period '*', or bid 0 MW to skip this period"
            raise FieldError("bid", cancel.bid, reason)

    def _check_standing(self, standing: StandingBid, now: datetime, fitting: bool) -> None:
        bids, bid = self._standing.bids, standing.bid
        self.check_terms(standing)
        if (last := standing.last_period) is not None:
            if last < (standing.first_period or last):
                raise FieldError("last_period", iso(last), "is before first_period")
            if self._gate_has_come(last, now) or last in self._standing.closed:
                raise FieldError("last_period", iso(last), "is too late: its gate has closed")
        replaced = bids.get(key_of(bid))
        if replaced is None and bids.count(bid.participant) >= (
            most := self._standing.rules.limits.standing_bids
        ):
            raise FieldError("bid", bid.id, f"is over the limit of {most} standing bids for one participant")
        if not fitting:
            bids.capacities(standing).check(bid)
        self._credit.check(replaced.bid if replaced else None, bid, stands=True)

    def check_terms(self, standing: StandingBid) -> None:
        self._standing.validator.check(standing.bid)
        for field in ("first_period", "last_period"):
            if (period := getattr(standing, field)) is not None:
                self.check_alignment(period, field)

    def check_joining(self, bid: AnyBid) -> None:
        """For a standing bid that is about to join a period. A mistyped manual gate overlaps another."""
        if not self._standing.schedule.is_regular(bid.period):
            raise self._misaligned("period", bid.period)
        self._check_count(bid)
        self.check_capacity(bid)
        self._credit.check_joining(bid)

    def check_capacity(self, *bids: AnyBid) -> None:
        """For bids of one period."""
        if self._standing.terms.setup.units:
            book = self._periods.open.get(bids[0].period) or self._periods.new_book()
            book.capacities.check(*bids)

    def fit_together(self, items: Sequence[Item | FieldError]) -> bool:
        """Whether a message that replaces bids leaves every unit within its capacity.

        Steps of 40 and 60 MW can then become 60 and 40, though the first alone would pass 100.
        """
        if not self._standing.terms.setup.units:
            return False
        bids = [item for item in items if isinstance(item, Bid | ContingencyBid | StandingBid)]
        if not any(map(self._replaces, bids)):
            return False
        dated: dict[datetime, list[AnyBid]] = defaultdict(list)
        standing: dict[object, list[StandingBid]] = defaultdict(list)
        for bid in bids:
            with suppress(FieldError):
                if isinstance(bid, StandingBid):
                    self.check_terms(bid)
                    standing[bid.first_period, bid.last_period].append(bid)
                else:
                    self._standing.validator.check(bid)
                    dated[bid.period].append(bid)
        try:
            for of_period in dated.values():
                self.check_capacity(*of_period)
            for alike in standing.values():
                self._standing.bids.capacities(alike[0]).check(*(each.bid for each in alike))
        except FieldError:
            return False
        return True

    def _replaces(self, bid: AnyBid | StandingBid) -> bool:
        if isinstance(bid, StandingBid):
            return self._standing.bids.get(key_of(bid.bid)) is not None
        return self._periods.get(bid.period, key_of(bid)) is not None

    def _check_contingencies(self, listed: ContingencyList) -> None:
        seen = set()
        for contingency in listed.contingencies:
            if contingency.name in seen:
                raise FieldError("contingency", contingency.name, "is named twice")
            seen.add(contingency.name)
            self._standing.validator.check_contingency(contingency)

    def check_alignment(self, period: datetime, field: str = "period") -> None:
        if self._standing.by_clock and not self._standing.schedule.starts_a_period(period):
            raise self._misaligned(field, period)

    def _misaligned(self, field: str, period: datetime) -> FieldError:
        minutes = self._standing.rules.period_minutes
        return FieldError(field, iso(period), f"is not the start of a {minutes}-minute period")

    def _gate_has_come(self, period: datetime, now: datetime) -> bool:
        return self._standing.by_clock and self._standing.schedule.gate(period) <= now

    def _check_open(self, period: datetime, now: datetime) -> None:
        by_clock, schedule = self._standing.by_clock, self._standing.schedule
        known = period in self._periods.open
        if self._gate_has_come(period, now) or (not known and period in self._standing.closed):
            raise FieldError("period", iso(period), "is too late: its gate has closed")
        if by_clock:
            self.check_alignment(period)
            ahead = self._standing.rules.limits.periods_ahead
            if not known and (schedule.gate(period) - now) / schedule.length > ahead:
                raise FieldError("period", iso(period), f"is over the limit of {ahead} periods ahead")

    def _check_room(self, bid: AnyBid) -> None:
        limits, name = self._standing.rules.limits, bid.participant
        book = self._periods.open.get(bid.period)
        if book is None or name not in book.seqs:
            if self._periods.open_count[name] >= limits.periods_ahead:
                reason = f"is over the limit of {limits.periods_ahead} open periods for one participant"
                raise FieldError("period", iso(bid.period), reason)
        elif len(book.seqs[name]) >= limits.bids_per_participant:
            self._check_count(bid)

    def _check_count(self, bid: AnyBid) -> None:
        most = self._standing.rules.limits.bids_per_participant
        book = self._periods.open.get(bid.period)
        if book and len(own := book.seqs.get(bid.participant, ())) >= most and key_of(bid) not in own:
            raise FieldError("bid", bid.id, f"is over the limit of {most} bids per participant and period")
