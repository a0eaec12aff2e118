"""A strategy as a gateway. It is an ordinary `Client`, so it hears only its own and the public topics."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import msgspec
from msgspec.structs import replace

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Failed, Statement, Withdrawn
from gridclear.engine.model.times import iso, parse_time
from gridclear.gateways.client import Client, without_participant
from gridclear.gateways.strategies.learning import Bidder
from gridclear.gateways.strategies.sellers import Seller
from gridclear.gateways.strategies.trial import settled_profit

Report = Callable[[dict[str, Any]], None]
_MOST_MISSED = 5


class LiveGateway:
    """Reports each period as `offered` once it has the receipt, and then as `settled` or `failed`."""

    def __init__(self, client: Client, report: Report) -> None:
        self.rejected = 0
        self._client, self._report = client, report
        self._events = client.events()

    async def follow_plan(self, offers: Sequence[Bid], sellers: Mapping[datetime, Seller]) -> None:
        """Send all offers now, and stay for their statements. `sellers` has the true costs, where known."""
        waiting: dict[str, set[str]] = {}
        planned = {(offer.period, offer.id) for offer in offers}
        for period, seller in sellers.items():  # an earlier run may have sent what this plan withholds
            if withheld := [offer.id for offer in seller.offers if (period, offer.id) not in planned]:
                await self._client.cancel(period, withheld)
        for period in sorted({offer.period for offer in offers}):
            if ids := await self._offer([offer for offer in offers if offer.period == period]):
                waiting[iso(period)] = ids
        while waiting:
            await self._next_outcome(waiting, sellers)

    async def learn(self, bidder: Bidder, first: datetime, periods: int) -> None:
        """One trial a period. A period that is missed or fails teaches nothing, and its trial is repeated."""
        period, missed = first, 0
        for number in range(periods):
            status = self._client.status
            if status.gates == "clock" and status.next_period:
                upcoming = parse_time("next_period", status.next_period)
                period = max(period, upcoming) if number else upcoming
            rows = [*bidder.seller.marked_up(bidder.markup), *bidder.seller.contracts]
            ids = await self._offer([replace(row, period=period) for row in rows], markup=bidder.markup)
            missed = 0 if ids else missed + 1
            if missed == _MOST_MISSED:
                raise InputError(f"the market took no offer for {missed} periods in a row")
            waiting = {iso(period): ids} if ids else {}
            profit = None
            while waiting:
                profit = await self._next_outcome(waiting, {period: bidder.seller})
            if profit is not None:
                bidder.earned(profit)
            period += timedelta(minutes=status.period_minutes)

    async def _offer(self, offers: Sequence[Bid], **more: float) -> set[str]:
        """The ids of the priced offers that count."""
        receipt = await self._client.bid(map(without_participant, msgspec.to_builtins(offers)))
        refused = {
            offer.id: rejection.reason
            for rejection in receipt.rejected
            for offer in (offers if rejection.index is None else [offers[rejection.index]])
        }
        self.rejected += len(refused)
        prices = {
            offer.id: offer.price for offer in offers if offer.id not in refused and offer.price is not None
        }
        period = iso(offers[0].period)
        self._report({"type": "offered", "period": period, "offers": prices, "rejected": refused, **more})
        return set(prices)

    async def _next_outcome(
        self, waiting: dict[str, set[str]], sellers: Mapping[datetime, Seller]
    ) -> float | None:
        """Read one event. If it ends a period, take that from `waiting`, and return any profit."""
        event = await anext(self._events)
        if event.period not in waiting:
            return None
        if isinstance(event, Withdrawn):
            waiting[event.period] -= set(event.bids)
        if isinstance(event, Failed) or not waiting[event.period]:
            del waiting[event.period]
            reason = event.reason if isinstance(event, Failed) else "the market withdrew the offers"
            self._report({"type": "failed", "period": event.period, "reason": reason})
        elif isinstance(event, Statement):
            del waiting[event.period]
            seller = sellers.get(parse_time("period", event.period))
            hours = self._client.status.period_minutes / 60
            profit = None if seller is None else settled_profit(event, seller, hours)
            figures = {"awards": event.awards, "net": event.net, "profit": profit}
            self._report({"type": "settled", "period": event.period, **figures})
            return profit
        return None
