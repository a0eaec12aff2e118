"""Running sums of the most that open bids could cost, for the participants that have a credit limit."""

from collections import Counter
from dataclasses import dataclass, field

from gridclear.engine.model.bids import AnyBid, Bid
from gridclear.engine.model.credit import most_owed_micros
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.units import unit_name


@dataclass
class _UnitSums:
    """A term such as a ramp, on any one of a unit's bids, can hold them all in. So both sums are kept."""

    bids: int = 0
    holding: int = 0  # the bids with such a term
    micros: Counter[tuple[bool, bool]] = field(default_factory=Counter)  # by whether held, and standing

    def at_risk(self, stands: bool) -> int:
        return self.micros[self.holding > 0, stands]


class BidsAtRisk:
    """By participant, in millionths."""

    def __init__(self, rules: Rules, register: Register, periods_per_gate: int = 1) -> None:
        self.dated: Counter[str] = Counter()  # of the bids for one period
        self.standing: Counter[str] = Counter()  # for one gate
        self._rules = rules
        self._register = register
        self._periods_per_gate = periods_per_gate
        self._units: dict[tuple[str, str | None], _UnitSums] = {}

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
        name = bid.participant
        key = name, unit_name(self._register.completed(bid)) if isinstance(bid, Bid) else None
        unit = self._units.get(key) or self._units.setdefault(key, _UnitSums())
        self._add_unit(name, unit, -1)
        unit.bids += sign
        unit.holding += sign * (isinstance(bid, Bid) and design_of(self._rules).holds_unit_in(bid))
        periods = self._periods_per_gate if stands else 1
        for is_held in (False, True):
            unit.micros[is_held, stands] += sign * periods * most_owed_micros(bid, self._rules, is_held)
        self._add_unit(name, unit, 1)
        if not unit.bids:
            del self._units[key]

    def _add_unit(self, name: str, unit: _UnitSums, sign: int) -> None:
        self.dated[name] += sign * unit.at_risk(stands=False)
        self.standing[name] += sign * unit.at_risk(stands=True)
