"""Keeps what is bid from each registered unit within its capacity, over any number of bids and messages."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import NamedTuple

from gridclear.engine.model.bids import AnyBid, Bid, RegisteredUnit, key_of
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.register import Register
from gridclear.engine.model.rules import Rules

# Sums are of whole milliwatts, so that they do not depend on the bids that came and went before.
_PER_MW = 10**9
_MARGIN = 500  # half of the last digit that is published

_BidKey = tuple[datetime, str, str, str]  # period, kind, participant and id


class _Total:
    """What one unit's bids can trade together. Of the options in a choice, only one is taken."""

    def __init__(self, unit: RegisteredUnit) -> None:
        self.unit = unit
        self.amount = 0
        self._options: dict[str | None, Counter[str | None]] = defaultdict(Counter)
        self._largest: Counter[str | None] = Counter()

    @property
    def fits(self) -> bool:
        return self.amount <= round(self.unit.capacity_mw * _PER_MW) + _MARGIN

    def add(self, choice: str | None, option: str | None, amount: int) -> None:
        options = self._options[choice]
        options[option] += amount
        was = self._largest[choice]
        self._largest[choice] = max(options.values()) if amount < 0 else max(was, options[option])
        self.amount += self._largest[choice] - was


class _Entry(NamedTuple):
    total: _Total
    choice: str | None
    option: str | None
    amount: int


class CapacityTally:
    """A bid replaces the one with its period, owner and id. With no register, this keeps nothing."""

    def __init__(self, rules: Rules, register: Register) -> None:
        self._rules = rules
        self._design = design_of(rules)
        self._register = register
        self._totals: dict[tuple[datetime, RegisteredUnit, str], _Total] = {}
        self._entries: dict[_BidKey, _Entry] = {}

    @property
    def is_empty(self) -> bool:
        return not self._entries

    def put(self, bid: AnyBid) -> None:
        if self._register.units:
            self._swap(_key(bid), self._entry(bid))

    def remove(self, bid: AnyBid) -> None:
        self._swap(_key(bid), None)

    def check(self, *bids: AnyBid) -> None:
        """Raises `FieldError` if these bids would leave a unit above its capacity, and changes nothing."""
        if not self._register.units:
            return
        entries = [self._entry(bid) for bid in bids]
        replaced = [(_key(bid), self._swap(_key(bid), new)) for bid, new in zip(bids, entries, strict=True)]
        try:
            for bid, entry in zip(bids, entries, strict=True):
                if entry and not entry.total.fits:
                    raise self._excess(bid, entry.total)
        finally:
            for key, old in reversed(replaced):
                self._swap(key, old)

    def _entry(self, bid: AnyBid) -> _Entry | None:
        mw = self._counted_mw(bid)
        if not mw or (unit := self._register.find(bid)) is None:
            return None
        key = (bid.period, unit, bid.side if isinstance(bid, Bid) else bid.action)
        total = self._totals.get(key) or self._totals.setdefault(key, _Total(unit))
        return _Entry(total, *_choice_of(bid), round(mw * _PER_MW))

    def _counted_mw(self, bid: AnyBid) -> float:
        """The MW that the mechanism would not itself keep within the capacity."""
        enforced = self._design.enforces_capacities
        if isinstance(bid, Bid):
            return self._design.forced_mw(bid, self._rules) if enforced else bid.quantity_mw
        # A plan calls `reserve_up` only as far as its unit's sales leave room.
        return 0.0 if enforced or bid.action == "reserve_up" else bid.quantity_mw

    def _swap(self, key: _BidKey, new: _Entry | None) -> _Entry | None:
        if old := self._entries.pop(key, None):
            old.total.add(old.choice, old.option, -old.amount)
        if new:
            new.total.add(new.choice, new.option, new.amount)
            self._entries[key] = new
        return old

    def _excess(self, bid: AnyBid, total: _Total) -> FieldError:
        unit = total.unit
        what = "the least that is taken" if self._design.enforces_capacities else "what is bid"
        reason = (
            f"brings {what} for {unit.name[:60]!r} in this period to {total.amount / _PER_MW:.15g} MW,"
            f" above its registered capacity of {unit.capacity_mw:.15g}"
        )
        if self._design.enforces_capacities and isinstance(bid, Bid) and bid.min_quantity_mw:
            return FieldError("min_quantity", bid.min_quantity_mw, reason)
        return FieldError("quantity", bid.quantity_mw, reason)


def _key(bid: AnyBid) -> _BidKey:
    return bid.period, *key_of(bid)


def _choice_of(bid: AnyBid) -> tuple[str | None, str | None]:
    """A unit is in one state, and an exclusive group gives one block. Other blocks all add up."""
    if not isinstance(bid, Bid):
        return None, None
    if bid.block is None:
        return None, bid.state
    return (bid.exclusive_group, bid.block) if bid.exclusive_group else ("", None)
