"""A period's book before its gate, put together from the engine's pages, with those who are not in it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from gridclear.engine.model.names import slug
from gridclear.engine.model.viewing import OpenBidder
from gridclear.replay.console.board import PackedPeriod
from gridclear.replay.console.feed import Feed

RECENT_PERIODS = 24


class Regular(NamedTuple):
    participant: str
    periods: int  # of the recent ones, in which it had a bid


class BookView(NamedTuple):
    is_open: bool
    bidders: list[OpenBidder]
    bids: list[dict[str, Any]]  # the first few

    def absent(self, cleared: Sequence[PackedPeriod]) -> list[Regular]:
        """A regular bidder had a bid in at least half of the recent periods."""
        recent = cleared[-RECENT_PERIODS:]
        counts = Counter(name for held in recent for name in held.bidders)
        present = {slug(bidder.participant) for bidder in self.bidders if bidder.bids}
        regulars = (Regular(*each) for each in sorted(counts.items()) if 2 * each[1] >= len(recent))
        return [each for each in regulars if slug(each.participant) not in present]


async def fetch_book(feed: Feed, period: str, participant: str | None) -> BookView:
    """With everyone's sums, and with the bids of one participant if it is named."""
    first = page = await feed.book_page(period, None)
    bidders = list(page.bidders)
    while page.next is not None:
        page = await feed.book_page(period, page.next)
        bidders += page.bidders
    bids = first.bids
    if any(bidder.participant == participant for bidder in bidders):
        bids = [
            row
            for row in (await feed.book_page(period, participant)).bids
            if row["participant"] == participant
        ]
    return BookView(page.is_open, bidders, bids)
