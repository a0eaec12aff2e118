"""The one interface of every mechanism: `engine.auctions.<name>.clear(rules, grid, books, before)`.

A mechanism gives unrounded arrays. Common code charges the fees, rounds, settles and publishes.
A fee is a cost that a trade must cover, so a mechanism adds it to offers and takes it from bids as it clears.
An infeasible market raises `ClearingError` with its period, the words "is infeasible", its cause and the MW.
"""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast

from engine.grid.compiled import Flags, Floats
from engine.model.bids import Before, Book
from engine.model.grid import Grid
from engine.model.results import LedgerItem
from engine.model.rules import Rules


@dataclass(frozen=True, kw_only=True)
class ClassDispatch:
    """One class's part of a period."""

    award_mw: Floats  # by bid
    prices: Floats  # by bus
    welfare: float
    shown: Flags | None = None  # the bids that could trade in it; None: all


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """One period, in the order of `book.bids`, `grid.buses` and `grid.lines`.

    Money is for the whole period, not per hour, and positive when paid to the bidder.
    """

    award_mw: Floats
    prices: Floats  # NaN: the bus has no price
    flow_mw: Floats
    # Make-whole goes on close_out, and reserves on remedial_income and remedial_share.
    money: Mapping[LedgerItem, Floats]
    welfare: float  # bids less offers and usage; fixed demand names no value, and adds none
    cost: float
    unique: bool
    price_range: tuple[float, float] | None = None  # of the price, where it is the same at every bus
    rent_to_network: bool = True  # or else the operator keeps what is left of the energy money
    unserved_mw: float = 0.0
    horizon_cost: float | None = None
    classes: Mapping[str, ClassDispatch] = field(default_factory=dict)  # empty: one class holds it all
    # Plain figures for the operator and the auditor, never public. Floats are rounded to 1e-6.
    # Those under details["participants"][name] also go on that participant's statement.
    details: Mapping[str, Any] = field(default_factory=dict)
    # In the order of `book.contingency_bids`, for a mechanism that takes them. Income is remedial_income.
    offer_award_mw: Floats | None = None
    offer_income: Floats | None = None
    carry: Mapping[str, Any] = field(default_factory=dict)  # plain figures for the next `Before.carry`


class Mechanism(Protocol):
    def clear(self, rules: Rules, grid: Grid, books: Sequence[Book], before: Before | None) -> list[Dispatch]:
        """One dispatch for each book. There is one book unless the design asks for a horizon."""


def mechanism_of(name: str) -> Mechanism:
    return cast(Mechanism, importlib.import_module(f"engine.auctions.{name}"))
