"""How far each unit may move from the period before, where periods clear one at a time."""

import math
from typing import Any, NamedTuple

from msgspec.structs import replace

from gridclear.engine.auctions.mechanism import infeasible, megawatts
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import Bid, Book, PeriodBefore
from gridclear.engine.model.units import unit_name

_Unit = tuple[str, str, str, str | None]  # participant, side, unit, bus


class UnitRange(NamedTuple):
    """Limits on the sum of one unit's awards."""

    name: str
    bids: list[int]
    low_mw: float
    high_mw: float


def started_from(book: Book, before: PeriodBefore | None) -> Book:
    """The book with each ramped unit's MW before as its `initial`, so that it clears by itself."""
    if before is None:
        return book
    left = {tuple(unit): mw for *unit, mw in before.carry.get("units", ())}
    bids = list(book.bids)
    for unit, members in _ramped_units(book).items():
        if unit in left or all(bids[index].initial_mw is None for index in members):
            bids[members[-1]] = replace(bids[members[-1]], initial_mw=left.get(unit, 0.0))
    return replace(book, bids=tuple(bids))


def unit_ranges(book: Book, hours: float, before: PeriodBefore | None) -> list[UnitRange]:
    """For the units that state a ramp, and whose MW before are known."""
    book = started_from(book, before)
    ranges = []
    for unit, members in _ramped_units(book).items():
        bids = [book.bids[index] for index in members]
        up = min((bid.ramp_up_mw for bid in bids if bid.ramp_up_mw is not None), default=math.inf)
        down = min((bid.ramp_down_mw for bid in bids if bid.ramp_down_mw is not None), default=math.inf)
        stated = [bid.initial_mw for bid in bids if bid.initial_mw is not None]
        start_mw = stated[-1] if stated else None
        if start_mw is None or up == down == math.inf:
            continue
        # Nothing is awarded that was not offered, however fast that takes a unit down.
        low_mw = min(max(start_mw - down * hours, 0.0), math.fsum(bid.quantity_mw for bid in bids))
        ranges.append(
            UnitRange(f"unit {unit[2]!r} of {unit[0]!r}", members, low_mw, max(start_mw + up * hours, 0.0))
        )
    return ranges


def check_reachable(book: Book, unit: UnitRange, least_mw: float) -> None:
    if (gap_mw := least_mw - unit.high_mw) > 1e-9:
        raise infeasible(
            book, f"the minimum of {unit.name} is {megawatts(gap_mw)} above what its ramp allows"
        )


def unit_outputs(book: Book, award_mw: Floats) -> dict[str, Any]:
    """What `unit_ranges` needs of this period in the next. Buyers have ramps too."""
    of_bid = award_mw.tolist().__getitem__
    return {"units": [[*unit, math.fsum(map(of_bid, members))] for unit, members in _units(book).items()]}


def _ramped_units(book: Book) -> dict[_Unit, list[int]]:
    ramped = {
        i for i, bid in enumerate(book.bids) if bid.ramp_up_mw is not None or bid.ramp_down_mw is not None
    }
    units = _units(book) if ramped else {}
    return {unit: members for unit, members in units.items() if not ramped.isdisjoint(members)}


def _units(book: Book) -> dict[_Unit, list[int]]:
    units: dict[_Unit, list[int]] = {}
    for index, bid in enumerate(book.bids):
        if _can_ramp(bid):
            units.setdefault((bid.participant, bid.side, unit_name(bid), bid.bus), []).append(index)
    return units


def _can_ramp(bid: Bid) -> bool:
    return bid.link is None and not (bid.is_fixed_demand and bid.counterparty is None)
