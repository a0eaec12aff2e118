"""What a cleared period binds each participant to, and what became of it."""

from collections import defaultdict

from gridclear.engine.model.bids import Book
from gridclear.engine.model.delivery import Role
from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.results import Result
from gridclear.engine.model.units import unit_of

ContractKey = tuple[str, Role, str]


class Contract(Frozen, frozen=True, array_like=True, gc=False):
    """A buyer's purchases in one class, a unit's sales, or a contingency bid."""

    participant: str
    role: Role
    name: str  # of the class, the unit or the bid
    mw: float  # for a contingency bid, the most that was called
    availability: float = 1.0  # that a seller stated
    unit: str | None = None
    excused_mw: float = 0.0  # taken back, or given up under its own contingency bids
    withheld_mw: float = 0.0  # curtailed, or lost with its unit
    delivered_mw: float | None = None  # as reported

    @property
    def key(self) -> ContractKey:
        return self.participant, self.role, self.name

    @property
    def short_mw(self) -> float:
        """With no report, the instructions are taken to have been followed."""
        due_mw = self.mw - self.excused_mw
        short_mw = min(self.withheld_mw, due_mw) if self.delivered_mw is None else due_mw - self.delivered_mw
        return max(round(short_mw, 6), 0.0)


def whole_cents(amount: float) -> int:
    """Of an amount that is already rounded to the cent. Sums of these are exact."""
    return round(amount * 100)


def contracts_of(book: Book, result: Result) -> list[Contract]:
    total_mw: dict[ContractKey, float] = defaultdict(float)
    stated: dict[ContractKey, float] = {}
    for bid in book.bids:
        if bid.side == "buy":
            for name, part in result.classes.items():
                if award_mw := part.awards.get(bid.participant, {}).get(bid.id):
                    total_mw[bid.participant, "buyer", name] += award_mw
        elif unit := unit_of(bid):
            key: ContractKey = (bid.participant, "seller", unit)
            total_mw[key] += result.awards[bid.participant][bid.id]
            if bid.availability is not None:
                stated[key] = min(stated.get(key, 1.0), bid.availability)
    traded = [
        Contract(*key, round(mw, 6), stated.get(key, 1.0), key[2] if key[1] == "seller" else None)
        for key, mw in total_mw.items()
    ]
    return traded + [
        Contract(b.participant, "reserve", b.id, 0.0, unit=b.unit) for b in book.contingency_bids
    ]
