"""The one interface of every mechanism: `engine.auctions.<name>.clear(rules, grid, books, before)`.

A mechanism gives unrounded arrays. Common code charges the fees, rounds, settles and publishes.
A fee is a cost that a trade must cover, so a mechanism adds it to offers and takes it from bids as it clears.
A market whose own terms allow no dispatch raises `InfeasibleError`.
"""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple, Protocol, cast

from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.model.bids import Bid, Book, PeriodBefore
from gridclear.engine.model.errors import InfeasibleError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.results import LedgerItem
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.reliability.proof import Proof
from gridclear.engine.settlement.close_out import Claims
from gridclear.engine.settlement.steps import ClassSteps

Money = Mapping[LedgerItem, Floats]  # by bid, for the whole period, and positive when paid to the bidder


class Stopwatch:
    """For `--timings` alone. No result depends on it."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = perf_counter()
        yield
        self.seconds += perf_counter() - start


@dataclass(frozen=True, kw_only=True)
class ClassDispatch:
    """One class's part of a period."""

    award_mw: Floats  # by bid
    prices: Floats  # by bus
    welfare: float
    shown: Flags | None = None  # the bids that could trade in it; None: all
    energy: Floats | None = None  # money by bid; None: all the period's
    steps: ClassSteps | None = None
    limited: Flags | None = None  # the bids that cost more to back than they add
    rounds: int = 1
    cut_back_welfare: float = 0.0
    trimmed_steps: int = 0
    # By line. None: as the period's flows end.
    overloaded: Flags | None = None
    binding: Flags | None = None


class Held(NamedTuple):
    """By contingency bid, where they are held before any failure."""

    mw: Floats
    price: Floats  # per MW and hour


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """One period, in the order of `book.bids`, `grid.buses` and `grid.lines`."""

    award_mw: Floats
    prices: Floats  # NaN: the bus has no price
    flow_mw: Floats
    # Parts that add up, such as one for each class. With no `fee` in them, it is charged on the awards.
    # Make-whole goes on close_out, and bundled reserves on remedial_income and remedial_share.
    money: Sequence[Money]
    welfare: float  # bids less offers and usage; fixed demand names no value, and adds none
    cost: float
    unique: bool
    price_range: tuple[float, float] | None = None  # of the price, where it is the same at every bus
    claims: Claims | None = None  # for the common close-out; None: `money` has all of it already
    rent_to_network: bool = True  # or else the operator keeps what is left of the energy money
    unserved_mw: float = 0.0
    contracted: Flags | None = None  # the bids that only declare a deal made elsewhere, and pay no energy
    horizon_cost: float | None = None
    classes: Mapping[str, ClassDispatch] = field(default_factory=dict)  # empty: one class holds it all
    # It gives LOLP and EES, pays the contingency bids, and instructs after an outage. None: none is examined.
    assessment: Assessment | None = None
    proof: Proof | None = None  # LOLP and EES, where they are not the assessment's own
    # With it, the prices cover the holds and all that the plans use, so those are paid before the rent.
    held: Held | None = None
    barred: Flags | None = None  # the bids that were left out, to keep their own bidders' promises
    secure_welfare: float | None = None
    gap: float | None = None
    # Plain figures for the operator and the auditor, never public. Floats are rounded to 1e-6.
    # Those under details["participants"][name] also go on that participant's statement.
    details: Mapping[str, Any] = field(default_factory=dict)
    carry: Mapping[str, Any] = field(default_factory=dict)  # plain figures for the next `PeriodBefore.carry`
    seconds: tuple[float, float] | None = None  # in the auction, and in remedial plans


class Mechanism(Protocol):
    def clear(
        self, rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None
    ) -> list[Dispatch]:
        """One dispatch for each book. There is one book unless the design asks for a horizon."""


def mechanism_of(rules: Rules) -> Mechanism:
    return cast(Mechanism, importlib.import_module(f"{__package__}.{rules.mechanism}"))


def infeasible(book: Book, cause: str) -> InfeasibleError:
    return InfeasibleError(f"period {iso(book.period)} is infeasible: {cause}")


def megawatts(mw: float) -> str:
    return f"{abs(mw):.6f}".rstrip("0").rstrip(".") + " MW"


def by_participant(bids: Sequence[Bid], figures: Floats, shown: Flags) -> dict[str, dict[str, float]]:
    """For `details`: sorted by name, so that arrival order does not show."""
    named: dict[str, dict[str, float]] = {}
    for participant, bid, index in sorted(
        (bids[i].participant, bids[i].id, i) for i in shown.nonzero()[0].tolist()
    ):
        named.setdefault(participant, {})[bid] = figures[index]
    return named
