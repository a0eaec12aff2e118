"""Running sums of the most that open bids could cost, for the participants that have a credit limit."""

from collections import Counter

from gridclear.engine.model.bids import AnyBid, BidKey, key_of
from gridclear.engine.model.credit import MICROS, most_owed_micros
from gridclear.engine.model.setup import Setup


class BidsAtRisk:
    """In millionths. A standing bid counts for one gate, and its overrides use that room first."""

    def __init__(self, setup: Setup, periods_per_gate: int) -> None:
        self.limits = {each.participant: round(each.amount * MICROS) for each in setup.credit_limits}
        self.total: Counter[str] = Counter()  # these two by participant
        self.dated: Counter[str] = Counter()  # of the bids for one period alone
        self._rules = setup.rules
        self._periods_per_gate = periods_per_gate
        self._amounts: dict[
            BidKey, tuple[int, int]
        ] = {}  # of the dated bids with this id, and the standing one

    def cost(self, bid: AnyBid | None) -> int:
        return 0 if bid is None else most_owed_micros(bid, self._rules)

    def beyond_overrides(self, bid: AnyBid) -> int:
        """What a standing bid adds to the total."""
        dated, standing = self._amounts.get(key_of(bid), (0, 0))
        return max(standing - dated, 0)

    def rise(self, old: AnyBid | None, new: AnyBid, stands: bool = False) -> int:
        """Of its owner's total, if `new` took the place of `old`."""
        key = key_of(new)
        return max(self._changed(key, old, new, stands)) - max(self._amounts.get(key, (0, 0)))

    def swap(self, old: AnyBid | None, new: AnyBid | None, stands: bool = False) -> None:
        if not self.limits or (bid := new or old) is None or bid.participant not in self.limits:
            return
        key = key_of(bid)
        after = self._changed(key, old, new, stands)
        before = self._amounts.pop(key, (0, 0))
        if any(after):
            self._amounts[key] = after
        self.total[bid.participant] += max(after) - max(before)
        self.dated[bid.participant] += after[0] - before[0]

    def _changed(self, key: BidKey, old: AnyBid | None, new: AnyBid | None, stands: bool) -> tuple[int, int]:
        dated, standing = self._amounts.get(key, (0, 0))
        change = self.cost(new) - self.cost(old)
        return (dated, standing + change * self._periods_per_gate) if stands else (dated + change, standing)
