"""Holds each participant to its credit limit. Amounts are in millionths."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from gridclear.engine.market.gate import Gate
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.standing import Standing
from gridclear.engine.model.bids import AnyBid, StandingBid
from gridclear.engine.model.credit import MICROS, most_owed_micros
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.names import slug

_CENT = MICROS // 100


class CreditPosition(NamedTuple):
    limit: int
    open_bids: int
    clearing: int  # bids whose gates have closed, and that have no statement yet
    unbilled: int

    @property
    def owed(self) -> int:
        return self.open_bids + self.clearing + self.unbilled

    def allows(self, rise: int) -> bool:
        """What adds nothing is always allowed, so that one who is over its limit can still trade down."""
        return rise <= 0 or in_currency(self.owed + rise) <= in_currency(self.limit)

    def excess(self, rise: int) -> FieldError:
        limit, adds, owed = map(in_currency, (self.limit, rise, self.owed + rise))
        reason = f"of {limit:.2f} would be passed by {owed - limit:.2f}: this bid adds {adds:.2f}"
        return FieldError("credit_limit", None, f"{reason}, and its sender could then owe {owed:.2f}")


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
        self._of_gates: dict[datetime, Counter[str]] = {}  # by slug. For speed alone.

    def position(self, name: str) -> CreditPosition | None:
        """None for one who has no limit."""
        at_risk = self._standing.at_risk
        if (limit := at_risk.limits.get(name)) is None:
            return None
        party = slug(name)
        return CreditPosition(
            limit, at_risk.total[name], self._clearing(party), _CENT * self._unbilled().get(party, 0)
        )

    def check(self, old: AnyBid | None, new: AnyBid, stands: bool = False) -> None:
        """Raises `FieldError` if `new` may not take the place of `old`."""
        if position := self.position(new.participant):
            rise = self._standing.at_risk.rise(old, new, stands)
            if not position.allows(rise):
                raise position.excess(rise)

    def unaffordable(
        self, needs: Callable[[StandingBid], int] | None = None
    ) -> list[tuple[StandingBid, FieldError]]:
        """The standing bids that do not fit beside all else. Of each owner's, the earliest that fit stay.

        `needs` gives what each would add, and by default that is the room that it holds for a gate.
        """
        at_risk = self._standing.at_risk
        needs = needs or (lambda standing: at_risk.beyond_overrides(standing.bid))
        found: list[tuple[StandingBid, FieldError]] = []
        for name in at_risk.limits:
            if (own := self._standing.bids.of(name)) and (position := self.position(name)):
                found += _beyond(position._replace(open_bids=at_risk.dated[name]), own, needs)
        return found

    def _clearing(self, party: str) -> int:
        gates = self._periods.waiting | self._periods.failed
        if gates.keys() != self._of_gates.keys():
            known = self._of_gates
            self._of_gates = {
                first: known[first] if first in known else _most_owed(gates[first]) for first in gates
            }
        return sum(owed[party] for owed in self._of_gates.values())


def _beyond(
    position: CreditPosition, own: Iterable[StandingBid], needs: Callable[[StandingBid], int]
) -> Iterator[tuple[StandingBid, FieldError]]:
    for standing in own:
        if position.allows(rise := needs(standing)):
            position = position._replace(open_bids=position.open_bids + rise)
        else:
            yield standing, position.excess(rise)


def _most_owed(gate: Gate) -> Counter[str]:
    by_name: Counter[str] = Counter()
    for book in gate.books:
        for bid in book.all_bids:
            by_name[bid.participant] += most_owed_micros(bid, gate.setup.rules)
    return Counter({slug(name): owed for name, owed in by_name.items()})
