"""The books before their gates, for a viewer. Each answer looks at a bounded part of them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import islice
from typing import Any

from gridclear.engine.market.own_bids import as_sent
from gridclear.engine.market.state import Market
from gridclear.engine.model.bids import AnyBid, Bid, RegisteredUnit, StandingBid, key_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import EPOCH
from gridclear.engine.model.viewing import BookPage, OpenBidder

COMING_PERIODS = 24
MOST_PERIODS = 400
LOOKED_AT_PER_PAGE = 5000  # bids and units. A page ends with the participant that passes this.
BIDS_PER_PAGE = 500


def open_periods(market: Market, now: datetime, last_closed: datetime | None) -> list[datetime]:
    """Those with bids, and those that come next, in which there may be only standing bids or none."""
    standing, schedule = market.standing, market.standing.schedule
    if standing.by_clock:
        first = schedule.next_period(now)
    elif last_closed:
        first = last_closed + schedule.length
    else:
        first = _first_named(market) or now - (now - EPOCH) % schedule.length
    coming = (first + n * schedule.length for n in range(max(COMING_PERIODS, schedule.periods_per_gate)))
    still_open = (period for period in coming if period not in standing.closed)
    return heapq.nsmallest(MOST_PERIODS, {*market.periods.open, *still_open})


def _first_named(market: Market) -> datetime | None:
    """Before any manual gate has closed, only the bids tell when the market is to begin."""
    bids = market.standing.bids
    some = islice((each for name in bids.owners() for each in bids.of(name)), LOOKED_AT_PER_PAGE)
    ends = (each.first_period or each.last_period for each in some)
    return min([*market.periods.open, *filter(None, ends)], default=None)


def book_page(market: Market, period: datetime, now: datetime, start: str | None) -> tuple[BookPage, int]:
    """From the participant `start` on, with how many bids and units were looked at."""
    standing, book = market.standing, market.periods.open.get(period)
    is_past = standing.by_clock and standing.schedule.gate(period) <= now
    if book is None and (is_past or period in standing.closed):
        return BookPage(False, [], [], None), 0
    units: dict[str, list[RegisteredUnit]] = defaultdict(list)
    for unit in standing.terms.setup.units:
        units[standing.participant(slug(unit.participant)) or unit.participant].append(unit)
    names = {*units, *standing.bids.owners(), *(book.seqs if book else ())}
    bidders: list[OpenBidder] = []
    rows: list[dict[str, Any]] = []
    looked_at = 0
    for name in sorted(name for name in names if name >= (start or "")):
        if looked_at >= LOOKED_AT_PER_PAGE:
            return BookPage(True, bidders, rows, name), looked_at
        dated = book.of(name) if book else []
        holding = [
            each
            for each in standing.bids.of(name)
            if each.holds_in(period) and not (book and book.get(key_of(each.bid)))
        ]
        looked_at += 1 + len(dated) + standing.bids.count(name) + len(units[name])
        bidders.append(_bidder(market, name, dated, holding, units[name]))
        own: list[AnyBid | StandingBid] = [*holding, *dated]
        rows += (as_sent(bid) | {"participant": name} for bid in own[: BIDS_PER_PAGE - len(rows)])
    return BookPage(True, bidders, rows, None), looked_at


def _bidder(
    market: Market,
    name: str,
    dated: Sequence[AnyBid],
    holding: Sequence[StandingBid],
    units: Sequence[RegisteredUnit],
) -> OpenBidder:
    bids = [*dated, *(each.bid for each in holding)]
    energy = [bid for bid in bids if isinstance(bid, Bid)]
    bidding = set(map(market.standing.validator.register.find, energy)) if units else set()
    return OpenBidder(
        name,
        len(bids),
        len(holding),
        sell_mw=math.fsum(bid.quantity_mw for bid in energy if bid.side == "sell"),
        buy_mw=math.fsum(bid.quantity_mw for bid in energy if bid.side == "buy"),
        contingency_mw=math.fsum(bid.quantity_mw for bid in bids if not isinstance(bid, Bid)),
        idle_units=[unit.name for unit in units if unit not in bidding],
    )
