"""One participant's open bids, as it sent them, a page at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from msgspec import json

from gridclear.engine.market.state import Market
from gridclear.engine.model.bids import EVERY_PERIOD, AnyBid, StandingBid, key_of
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.times import iso, to_us

PAGE_BIDS = 2000

# A page ends at a bid, and not at a count, so that no bid is missed because another came or went meanwhile.
Bookmark = tuple[int, str, str]  # the period in microseconds, the kind and the id
_STANDING_US = -1


class BidPage(NamedTuple):
    rows: list[dict[str, Any]]
    next: str | None
    looked_at: int  # bids


def own_bids_page(market: Market, name: str, after: str | None) -> BidPage:
    start = _read_bookmark(after)
    found: list[tuple[Bookmark, AnyBid | StandingBid]] = []
    looked_at = len(market.periods.open) // 10
    for period_us, bids in _by_period(market, name, start[0]):
        marked = ((_bookmark(period_us, bid), bid) for bid in bids)
        found += sorted((each for each in marked if each[0] > start), key=lambda each: each[0])
        looked_at += len(bids)
        if len(found) > PAGE_BIDS:
            break
    following = json.encode(found[PAGE_BIDS - 1][0]).decode() if len(found) > PAGE_BIDS else None
    return BidPage([as_sent(bid) for _, bid in found[:PAGE_BIDS]], following, looked_at)


def as_sent(bid: AnyBid | StandingBid) -> dict[str, Any]:
    if isinstance(bid, StandingBid):
        ends = {"first_period": bid.first_period, "last_period": bid.last_period}
        return as_sent(bid.bid) | {"period": EVERY_PERIOD} | {key: iso(at) for key, at in ends.items() if at}
    row = msgspec.to_builtins(bid)
    return {key: value for key, value in row.items() if key != "participant" and value is not None}


def _by_period(
    market: Market, name: str, from_us: int
) -> Iterator[tuple[int, Sequence[AnyBid | StandingBid]]]:
    if from_us <= _STANDING_US:
        yield _STANDING_US, market.standing.bids.of(name)
    for period in sorted(period for period, book in market.periods.open.items() if book.seqs.get(name)):
        if (period_us := to_us(period)) >= from_us:
            yield period_us, market.periods.open[period].of(name)


def _bookmark(period_us: int, bid: AnyBid | StandingBid) -> Bookmark:
    kind, _, bid_id = key_of(bid.bid if isinstance(bid, StandingBid) else bid)
    return period_us, kind, bid_id


def _read_bookmark(text: str | None) -> Bookmark:
    if text is None:
        return _STANDING_US, "", ""
    with suppress(ValueError, msgspec.DecodeError):
        return json.decode(text, type=Bookmark)
    raise FieldError("after", text[:60], "must be the `next` of an earlier answer")
