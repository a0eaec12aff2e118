"""Holds each participant to its credit limit. Amounts are in millionths."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import NamedTuple

from gridclear.engine.market.at_risk import BidsAtRisk
from gridclear.engine.market.gate import Gate
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, StandingBid
from gridclear.engine.model.credit import MICROS
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.names import slug
from gridclear.engine.model.register import Register

_CENT = MICROS // 100


class CreditPosition(NamedTuple):
    limit: int
    open_bids: int
    clearing: int  # bids whose gates have closed, and that have no statement yet
    unbilled: int

    @property
    def owed(self) -> int:
        return self.open_bids + self.clearing + self.unbilled

    def check(self, rise: int) -> None:
        """What adds nothing always passes, so that one who is over its limit can still trade down."""
        if rise > 0 and in_currency(self.owed + rise) > in_currency(self.limit):
            limit, adds, owed = map(in_currency, (self.limit, rise, self.owed + rise))
            reason = f"of {limit:.2f} would be passed by {owed - limit:.2f}: this bid adds {adds:.2f}"
            raise FieldError("credit_limit", None, f"{reason}, and its sender could then owe {owed:.2f}")


def in_currency(micros: int) -> float:
    """To the cent, as money is paid."""
    return (micros + _CENT // 2) // _CENT / 100


class CreditControl:
    def __init__(
        self, standing: Standing, periods: Periods, unbilled: Callable[[], Mapping[str, int]]
    ) -> None:
        """`unbilled` gives the cents that each slug owes on its statements."""
        self._standing = standing
        self._periods = periods
        self._unbilled = unbilled
        self._of_gates: dict[datetime, dict[str, int]] = {}  # by slug. For speed alone.

    def position(self, name: str) -> CreditPosition | None:
        """None for one who has no limit."""
        if (limit := self._standing.credit_limits.get(name)) is None:
            return None
        unbilled = _CENT * self._unbilled().get(slug(name), 0)
        return CreditPosition(limit, self._standing.at_risk.total(name), self._clearing(slug(name)), unbilled)

    def check(self, old: AnyBid | None, new: AnyBid, stands: bool = False) -> None:
        """Raises `FieldError` if `new` may not take the place of `old`."""
        if position := self.position(new.participant):
            position.check(self._standing.at_risk.rise(old, new, stands))

    def check_joining(self, bid: AnyBid) -> None:
        """For a standing bid as it joins a period. It may use the room that standing bids hold."""
        if position := self.position(bid.participant):
            at_risk = self._standing.at_risk
            position._replace(open_bids=at_risk.dated[bid.participant]).check(at_risk.rise(None, bid))

    def unaffordable(self) -> list[tuple[StandingBid, FieldError]]:
        """The standing bids for which there is no room even once the waiting cycles are done.

        Those count for nothing here, as their statements are likely to be far below their bids.
        """
        owners = (name for name in self._standing.credit_limits if self._standing.bids.count(name))
        positions = {name: self.position(name) for name in owners}
        return [
            unfit
            for name, position in positions.items()
            if position and position.owed - position.clearing > position.limit
            for unfit in self._beyond(name, position._replace(clearing=0))
        ]

    def _beyond(self, name: str, position: CreditPosition) -> list[tuple[StandingBid, FieldError]]:
        """The earliest that fit stay."""
        at_risk, own, unfit = self._standing.at_risk, self._standing.bids.of(name), []
        for each in own:
            at_risk.swap(each.bid, None, stands=True)
        for each in own:
            try:
                rise = at_risk.rise(None, each.bid, stands=True)
                position._replace(open_bids=at_risk.total(name)).check(rise)
                at_risk.swap(None, each.bid, stands=True)
            except FieldError as fault:
                unfit.append((each, fault))
        for each, _ in unfit:  # they count until they are removed
            at_risk.swap(None, each.bid, stands=True)
        return unfit

    def _clearing(self, party: str) -> int:
        gates = self._periods.waiting | self._periods.failed
        for cleared in self._of_gates.keys() - gates.keys():
            del self._of_gates[cleared]
        total = 0
        for first, gate in gates.items():
            if party not in (known := self._of_gates.get(first, {})):
                known = self._of_gates[first] = _most_owed(gate, set(map(slug, self._standing.credit_limits)))
            total += known[party]
        return total


def _most_owed(gate: Gate, parties: set[str]) -> dict[str, int]:
    at_risk = BidsAtRisk(gate.setup.rules, Register(gate.setup.units))
    for book in gate.books:
        for bid in book.all_bids:
            if slug(bid.participant) in parties:
                at_risk.swap(None, bid)
    return dict.fromkeys(parties, 0) | {slug(name): owed for name, owed in at_risk.dated.items()}
