"""A period's expected welfare and LOLP over its contingencies, each of which is cleared as an auction.

The joint market gives both itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.delivery.in_service import OutOfService, out_of_service
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.bids import Book
from gridclear.engine.model.delivery import Unit
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.results import Result
from gridclear.engine.model.times import iso
from gridclear.engine.model.units import unit_of

SHORT_MW = 1e-3


class Expected(NamedTuple):
    welfare: float  # for the period
    lolp: float


@dataclass(frozen=True)
class Outlook:
    lost_load_value: float
    contingencies: tuple[Contingency, ...] = ()  # for the mechanisms that keep no list

    def worth(self, gate: Gate, result: Result) -> float:
        """Fixed demand adds nothing to welfare, so leaving it unserved would otherwise count as a saving."""
        if result.secure_welfare is not None:  # it counts fixed demand already, but takes fees for a cost
            rules = gate.setup.rules
            awarded_mw = sum(mw for own in result.awards.values() for mw in own.values())
            return result.secure_welfare + rules.fee * rules.period_hours * awarded_mw
        unserved_mw = result.unserved or 0.0
        return result.welfare - self.lost_load_value * gate.setup.rules.period_hours * unserved_mw

    def expected(self, gate: Gate, results: tuple[Result, ...]) -> list[Expected]:
        """For each of a gate's periods, given its results with nothing lost."""
        # Secure welfare is an expectation already. To clear again without a line would foresee its loss.
        outages = [] if gate.setup.rules.mechanism == "joint" else list(self._outages(gate))
        scale = max(sum(probability for probability, _ in outages), 1.0)
        intact = [Expected(self.worth(gate, result), _short(result)) for result in results]
        totals = intact
        for probability, out in outages:
            weight = probability / scale
            totals = [
                Expected(*(t + weight * (lost - whole) for t, whole, lost in zip(*each, strict=True)))
                for each in zip(totals, intact, self._without(gate, out), strict=True)
            ]
        return [
            Expected(total.welfare, max(total.lolp, _curtailment_lolp(result)))
            for total, result in zip(totals, results, strict=True)
        ]

    def examined(self, gate: Gate) -> int:
        return sum(1 for _ in self._outages(gate))

    def _outages(self, gate: Gate) -> Iterator[tuple[float, OutOfService]]:
        book = gate.books[0]
        for each in (*book.contingencies, *self.contingencies):
            if each.probability:
                yield each.probability, out_of_service(each.lines, ())
        if design_of(gate.setup.rules).contingencies:
            units: dict[Unit, float] = {}
            for bid in book.bids:
                if bid.availability is not None and bid.availability < 1 and (name := unit_of(bid)):
                    unit = Unit(slug(bid.participant), name)
                    units[unit] = max(units.get(unit, 0.0), 1 - bid.availability)
            yield from ((chance, out_of_service((), [unit])) for unit, chance in units.items())

    def _without(self, gate: Gate, out: OutOfService) -> list[Expected]:
        books = tuple(map(_certain, gate.books)) if design_of(gate.setup.rules).contingencies else gate.books
        clearing = clear_gate(gate._replace(books=books, out=out), announce=False)
        if clearing.infeasible:
            lost = -self.lost_load_value * gate.setup.rules.period_hours
            asked_mw = (sum(b.quantity_mw for b in book.bids if b.is_fixed_demand) for book in gate.books)
            return [Expected(lost * mw, 1.0) for mw in asked_mw]
        if clearing.error:
            names = ", ".join([*out.lines, *(each.unit for each in out.units)])
            raise ClearingError(f"period {iso(gate.period)} does not clear without {names}: {clearing.error}")
        return [Expected(self.worth(gate, result), _short(result)) for result in clearing.results]


def _certain(book: Book) -> Book:
    """A period with one outage examines no second one."""
    bids = (bid if bid.availability is None else replace(bid, availability=None) for bid in book.bids)
    units = (replace(unit, availability=None) for unit in book.units)
    return Book(book.period, tuple(bids), units=tuple(units))


def _short(result: Result) -> float:
    return float((result.unserved or 0.0) > SHORT_MW)


def _curtailment_lolp(result: Result) -> float:
    """The probability that the market's own remedial plans curtail any class."""
    curtailing = {name: p for part in result.classes.values() for name, p in part.curtailing.items()}
    # Where outages coincide, only the weightiest causes are named.
    return min(max(sum(curtailing.values()), *(part.lolp for part in result.classes.values())), 1.0)
