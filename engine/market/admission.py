"""Whether the market, as it stands, can take an item of a message."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from gridclear.engine.market.book import KINDS
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.requests import Cancel, Close, ContingencyList, Fetch, Item
from gridclear.engine.model.times import iso


class Admission:
    """Raises `FieldError`, and changes nothing."""

    def __init__(self, standing: Standing, periods: Periods) -> None:
        self._standing = standing
        self._periods = periods

    def check(self, name: str, item: Item, now: datetime, fitting: bool = False) -> None:
        """`fitting` says that its message's bids `fit_together`."""
        match item:
            case Bid() | ContingencyBid():
                self._standing.validator.check(item)
                self._check_open(item.period, now)
                self._check_room(item)
                if not fitting:
                    self.check_capacity(item)
            case Cancel():
                self._check_open(item.period, now)
                book = self._periods.open.get(item.period)
                if book is None or not any(book.holds(kind, name, item.bid) for kind in KINDS):
                    raise FieldError("bid", item.bid, "is not one of your bids in this period")
            case Close() if item.period not in self._periods.failed:
                self._check_open(item.period, now)
            case ContingencyList():
                self._check_contingencies(item)
            case Fetch():
                raise FieldError("type", "fetch", "is never journalled")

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
        bids = [item for item in items if isinstance(item, Bid | ContingencyBid)]
        if not any(map(self._replaces, bids)):
            return False
        valid: dict[datetime, list[AnyBid]] = defaultdict(list)
        for bid in bids:
            with suppress(FieldError):
                self._standing.validator.check(bid)
                valid[bid.period].append(bid)
        try:
            for of_period in valid.values():
                self.check_capacity(*of_period)
        except FieldError:
            return False
        return True

    def _replaces(self, bid: AnyBid) -> bool:
        book = self._periods.open.get(bid.period)
        return book is not None and book.holds(type(bid), bid.participant, bid.id)

    def _check_contingencies(self, listed: ContingencyList) -> None:
        seen = set()
        for contingency in listed.contingencies:
            if contingency.name in seen:
                raise FieldError("contingency", contingency.name, "is named twice")
            seen.add(contingency.name)
            self._standing.validator.check_contingency(contingency)

    def check_alignment(self, period: datetime) -> None:
        if self._standing.by_clock and not self._standing.schedule.starts_a_period(period):
            minutes = self._standing.rules.period_minutes
            raise FieldError("period", iso(period), f"is not the start of a {minutes}-minute period")

    def _check_open(self, period: datetime, now: datetime) -> None:
        by_clock, schedule = self._standing.by_clock, self._standing.schedule
        known = period in self._periods.open
        if (by_clock and schedule.gate(period) <= now) or (not known and period in self._standing.closed):
            raise FieldError("period", iso(period), "is too late: its gate has closed")
        if by_clock:
            self.check_alignment(period)
            ahead = self._standing.rules.limits.periods_ahead
            if not known and (schedule.gate(period) - now) / schedule.length > ahead:
                raise FieldError("period", iso(period), f"is over the limit of {ahead} periods ahead")

    def _check_room(self, bid: AnyBid) -> None:
        limits, name = self._standing.rules.limits, bid.participant
        book = self._periods.open.get(bid.period)
        if book is None or name not in book.counts:
            if self._periods.open_count[name] >= limits.periods_ahead:
                reason = f"is over the limit of {limits.periods_ahead} open periods for one participant"
                raise FieldError("period", iso(bid.period), reason)
        elif book.counts[name] >= limits.bids_per_participant and not book.holds(type(bid), name, bid.id):
            reason = f"is over the limit of {limits.bids_per_participant} bids per participant and period"
            raise FieldError("bid", bid.id, reason)
