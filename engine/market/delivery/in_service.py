"""The grid and the bids that are left while lines and units are out."""

from collections.abc import Iterable

from msgspec.structs import replace

from gridclear.engine.model.bids import AnyBid, Bid, Book
from gridclear.engine.model.delivery import Unit
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.names import slug
from gridclear.engine.model.units import unit_of


class OutOfService(Frozen, frozen=True):
    """Both are sorted. A unit's owner is given by its slug, which outlasts a change of spelling."""

    lines: tuple[str, ...] = ()
    units: tuple[Unit, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.lines or self.units)

    def __or__(self, other: "OutOfService") -> "OutOfService":
        return out_of_service({*self.lines, *other.lines}, {*self.units, *other.units})

    def __sub__(self, other: "OutOfService") -> "OutOfService":
        return out_of_service(set(self.lines) - set(other.lines), set(self.units) - set(other.units))

    def has_unit(self, participant: str, unit: str | None) -> bool:
        return any(each.unit == unit and each.participant == slug(participant) for each in self.units)

    def stops(self, bid: AnyBid) -> str | None:
        """Why this bid cannot take part, if it cannot."""
        if self.has_unit(bid.participant, unit_of(bid)):
            return f"unit {unit_of(bid)!r} is out of service"
        if isinstance(bid, Bid) and bid.link in self.lines:
            return f"link {bid.link!r} is out of service"
        return None


def out_of_service(lines: Iterable[str], units: Iterable[Unit]) -> OutOfService:
    return OutOfService(tuple(sorted(set(lines))), tuple(sorted(set(units))))


def grid_without(grid: Grid, lines: Iterable[str]) -> Grid:
    out = set(lines)
    return replace(grid, lines=tuple(line for line in grid.lines if line.name not in out)) if out else grid


def book_without(book: Book, out: OutOfService) -> Book:
    if not out:
        return book
    bids = tuple(bid for bid in book.bids if not out.stops(bid))
    contingency_bids = tuple(bid for bid in book.contingency_bids if not out.stops(bid))
    contingencies = _contingencies_without(book.contingencies, set(out.lines))
    return replace(book, bids=bids, contingency_bids=contingency_bids, contingencies=contingencies)


def _contingencies_without(listed: tuple[Contingency, ...], out: set[str]) -> tuple[Contingency, ...]:
    """Each keeps its lines that are in service. One that then equals another adds its probability to it."""
    kept = [each for each in listed if out.isdisjoint(each.lines)]
    place = {frozenset(each.lines): index for index, each in enumerate(kept)}
    for each in listed:
        lines = tuple(line for line in each.lines if line not in out)
        if not 0 < len(lines) < len(each.lines):
            continue
        index = place.setdefault(frozenset(lines), len(kept))
        if index == len(kept):
            kept.append(replace(each, lines=lines))
        else:
            kept[index] = replace(
                kept[index], probability=min(kept[index].probability + each.probability, 1.0)
            )
    return tuple(kept)
