"""The most that a set of bids can trade together."""

from collections import defaultdict
from collections.abc import Sequence

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.units import shared_capacities, unit_of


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
