"""The register of units: which unit or site a bid comes from, and what it takes from there."""

from collections.abc import Iterable
from typing import TypeVar

from msgspec.structs import replace

from gridclear.engine.model.bids import AnyBid, Bid, Book, RegisteredUnit, Side
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.names import slug

BidKind = TypeVar("BidKind", bound=AnyBid)


def side_of(bid: AnyBid) -> Side:
    """Reserve comes from a plant, and shed load from a site."""
    if isinstance(bid, Bid):
        return bid.side
    return "buy" if bid.action == "shed" else "sell"


class Register:
    """Only the sender's own units are ever looked at, so no refusal can tell of a rival's."""

    def __init__(self, units: Iterable[RegisteredUnit] = ()) -> None:
        self.units = tuple(units)
        # By slug, which is all that a market with no list of participants knows of a sender.
        self._owned: dict[tuple[str, Side], dict[str, RegisteredUnit]] = {}
        self._sites: dict[tuple[str, str | None], list[RegisteredUnit]] = {}
        for unit in self.units:
            owner = slug(unit.participant)
            self._owned.setdefault((owner, unit.side), {})[unit.name] = unit
            for bus in {unit.bus, None} if unit.side == "buy" else ():
                self._sites.setdefault((owner, bus), []).append(unit)

    def find(self, bid: AnyBid) -> RegisteredUnit | None:
        """A buyer need not name its site where only one can be meant."""
        if not self.units or _offers_transport(bid):
            return None
        owner = slug(bid.participant)
        side = side_of(bid)
        named = self._owned.get((owner, side), {}).get(bid.id if bid.unit is None else bid.unit)
        if named or side == "sell" or bid.unit is not None:
            return named
        sites = self._sites.get((owner, bid.bus)) or self._sites.get((owner, None), [])
        return sites[0] if len(sites) == 1 else None

    def check(self, bid: AnyBid) -> None:
        if not self.units or _offers_transport(bid):
            return
        if unit := self.find(bid):
            _check_against(unit, bid)
        elif side_of(bid) == "sell":
            raise _unregistered(bid, "units")
        elif (slug(bid.participant), "buy") in self._owned:
            raise _unregistered(bid, "sites")

    def completed(self, bid: BidKind) -> BidKind:
        """The bid with its unit's name, bus and availability."""
        if (unit := self.find(bid)) is None:
            return bid
        bus = unit.bus or bid.bus
        if isinstance(bid, Bid) and bid.side == "sell":
            return replace(bid, bus=bus, availability=unit.availability)  # `unit_name` names it as it is
        return replace(bid, bus=bus, unit=unit.name)

    def completed_book(self, book: Book) -> Book:
        """The book as a mechanism takes it. Each unit's owner is spelt as in its bids."""
        if not self.units:
            return book
        spelt = {slug(name): name for name in book.participants}
        return replace(
            book,
            bids=tuple(map(self.completed, book.bids)),
            contingency_bids=tuple(map(self.completed, book.contingency_bids)),
            units=tuple(
                replace(unit, participant=spelt.get(slug(unit.participant), unit.participant))
                for unit in self.units
            ),
        )


def _offers_transport(bid: AnyBid) -> bool:
    return isinstance(bid, Bid) and bid.link is not None


def _unregistered(bid: AnyBid, kind: str) -> FieldError:
    if bid.unit is None:
        reason = f"is needed, as bid {bid.id[:60]!r} is not named after one of its sender's registered {kind}"
        return FieldError("unit", None, reason)
    return FieldError("unit", bid.unit, f"is not one of its sender's registered {kind}")


def _check_against(unit: RegisteredUnit, bid: AnyBid) -> None:
    if unit.bus is not None and bid.bus not in (None, unit.bus):
        raise FieldError(
            "bus", bid.bus, f"differs from the register, which has {unit.name!r} at {unit.bus!r}"
        )
    availability = 1.0 if unit.availability is None else unit.availability
    if isinstance(bid, Bid) and bid.side == "sell" and bid.availability not in (None, availability):
        reason = f"differs from the register, which gives {unit.name!r} {availability:.15g}"
        raise FieldError("availability", bid.availability, reason)
