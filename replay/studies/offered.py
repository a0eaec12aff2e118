"""The most that a set of bids can trade together."""

import math
from collections import defaultdict
from collections.abc import Sequence

from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.units import registered_capacities, shared_capacities, unit_of


def offered_by_seller(book: Book) -> dict[str, float]:
    """By seller, and within the capacities of its registered units."""
    offers: dict[str, list[Bid]] = defaultdict(list)
    for bid in (bid for bid in book.bids if bid.sells_power):
        offers[bid.participant].append(bid)
    registered_mw: dict[str, float] = defaultdict(float)
    for unit in registered_capacities(book):
        if own := [book.bids[index] for index in unit.bids if book.bids[index].sells_power]:
            registered_mw[own[0].participant] += min(offered_mw(own), unit.capacity_mw)
    return {name: min(offered_mw(own), registered_mw.get(name, math.inf)) for name, own in offers.items()}


def offered_mw(bids: Sequence[Bid]) -> float:
    """No mechanism takes both shared capacities and choices, so the smaller of the two is exact."""
    return min(_within_capacities_mw(bids), _best_choice_mw(bids))


def _within_capacities_mw(bids: Sequence[Bid]) -> float:
    return sum(
        min(sum(bids[index].quantity_mw for index in members), capacity_mw)
        for members, capacity_mw in shared_capacities(bids)
    )


def _best_choice_mw(bids: Sequence[Bid]) -> float:
    """Of a unit's states, or a group's blocks, only one."""
    choices: dict[tuple[bool, str | None], dict[str | None, float]] = defaultdict(lambda: defaultdict(float))
    for bid in bids:
        group = (True, bid.exclusive_group) if bid.exclusive_group else (False, unit_of(bid))
        choices[group][bid.block if bid.exclusive_group else bid.state] += bid.quantity_mw
    return sum(max(each.values()) for each in choices.values())
