"""What a market that holds its reserves can hold of each contingency bid, and whose MW stand behind it."""

from collections import defaultdict
from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.grid.bids import buses_of, classes_of
from gridclear.engine.model.bids import Book, ContingencyBid
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import unit_name


class Hold(NamedTuple):
    """A contingency bid, or its part on one unit or site."""

    origin: int  # its place in the book
    bid: ContingencyBid  # with the unit that it is lost with
    backing: tuple[int, ...] | None  # the bids whose awards it must stay within; None: reserve_up needs none


def holds_of(rules: Rules, grid: Grid, book: Book) -> list[Hold]:
    """A `reserve_down` that names no unit has a part on each of its bidder's, since they fail one by one."""
    sites = {(unit.participant, unit.name) for unit in book.units if unit.side == "buy"}
    own: dict[tuple[str, str, int], dict[tuple[int, str], list[int]]] = defaultdict(lambda: defaultdict(list))
    places = zip(
        book.bids, buses_of(grid, book.bids).tolist(), classes_of(rules, book.bids).tolist(), strict=True
    )
    for index, (bid, bus, place) in enumerate(places):
        if bid.quantity_mw:
            name = unit_name(bid)
            apart = bid.side == "sell" or (bid.participant, name) in sites
            own[bid.participant, bid.side, bus][max(place, 0), name if apart else ""].append(index)

    holds = []
    offers = book.contingency_bids
    places_offered = zip(
        offers, buses_of(grid, offers).tolist(), classes_of(rules, offers).tolist(), strict=True
    )
    for origin, (offer, bus, place) in enumerate(places_offered):
        if offer.action == "reserve_up":
            holds.append(Hold(origin, offer, None))
            continue
        sheds = offer.action == "shed"
        named = offer.unit if not sheds or (offer.participant, offer.unit) in sites else None
        found = own[offer.participant, "buy" if sheds else "sell", bus]
        keys = [key for key in found if named in (None, key[1])]
        place = place if place >= 0 else min(keys, default=(0, ""))[0]
        parts = [
            Hold(origin, replace(offer, unit=None if sheds else key[1]), tuple(found[key]))
            for key in keys
            if key[0] == place
        ]
        holds += parts or [Hold(origin, offer, ())]
    return holds
