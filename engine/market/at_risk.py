"""Running sums of the most that open bids could cost, for the participants that have a credit limit."""

from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from gridclear.engine.model.bids import AnyBid, Bid
from gridclear.engine.model.credit import most_owed_micros
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import unit_name


class _Cost(NamedTuple):
    """Of one bid, for one period."""

    unit: tuple[str, str | None]  # with its owner
    holds_unit_in: bool
    free_micros: int
    held_micros: int


@dataclass(slots=True)
class _UnitSums:
    """A term such as a ramp, on any one of a unit's bids, can hold them all in. So both sums are kept."""

    bids: int = 0
    holding: int = 0  # the bids with such a term
    free_micros: list[int] = field(default_factory=lambda: [0, 0])  # these two: dated, then standing
    held_micros: list[int] = field(default_factory=lambda: [0, 0])

    @property
    def at_risk(self) -> list[int]:
        return self.held_micros if self.holding else self.free_micros


class BidsAtRisk:
    """By participant, in millionths."""

    def __init__(self, rules: Rules, register: Register, periods_per_gate: int = 1) -> None:
        self.dated: Counter[str] = Counter()  # of the bids for one period
        self.standing: Counter[str] = Counter()  # for one gate
        self._rules = rules
        self._register = register
        self._periods_per_gate = periods_per_gate
        self._units: dict[tuple[str, str | None], _UnitSums] = {}
        self._cost = lru_cache(maxsize=2)(self._work_out_cost)  # a bid is tried before it is put

    def total(self, participant: str) -> int:
        return self.dated[participant] + self.standing[participant]

    def rise(self, old: AnyBid | None, new: AnyBid, stands: bool = False) -> int:
        """Of its owner's total, if `new` took the place of `old`."""
        before = self.total(new.participant)
        self.swap(old, new, stands)
        after = self.total(new.participant)
        self.swap(new, old, stands)
        return after - before

    def swap(self, old: AnyBid | None, new: AnyBid | None, stands: bool = False) -> None:
        for bid, sign in ((old, -1), (new, 1)):
            if bid is not None:
                self._count(bid, sign, stands)

    def _count(self, bid: AnyBid, sign: int, stands: bool) -> None:
        cost = self._cost(bid)
        unit = self._units.get(cost.unit) or self._units.setdefault(cost.unit, _UnitSums())
        dated, standing = unit.at_risk
        periods = self._periods_per_gate if stands else 1
        unit.bids += sign
        unit.holding += sign * cost.holds_unit_in
        unit.free_micros[stands] += sign * periods * cost.free_micros
        unit.held_micros[stands] += sign * periods * cost.held_micros
        self.dated[bid.participant] += unit.at_risk[0] - dated
        self.standing[bid.participant] += unit.at_risk[1] - standing
        if not unit.bids:
            del self._units[cost.unit]

    def _work_out_cost(self, bid: AnyBid) -> _Cost:
        amounts = (most_owed_micros(bid, self._rules, is_held) for is_held in (False, True))
        if not isinstance(bid, Bid):
            return _Cost((bid.participant, None), False, *amounts)
        unit = bid.participant, unit_name(self._register.completed(bid))
        return _Cost(unit, design_of(self._rules).holds_unit_in(bid), *amounts)
