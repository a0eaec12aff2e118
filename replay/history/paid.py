"""What buyers paid per MWh of energy over a whole period, also where its result does not say."""

import math
from collections.abc import Sequence

from msgspec import UNSET

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.results import Result
from gridclear.engine.model.rules import Rules


def mean_paid(rules: Rules, bids: Sequence[Bid], result: Result) -> float | None:
    """Over all classes. None if nothing traded, or if the figure cannot be known."""
    parts = result.classes.values()
    if any(part.paid is UNSET for part in parts):
        return _from_statements(rules, bids, result)
    known = [(part.paid, part.volume_mw) for part in parts if isinstance(part.paid, float)]
    total_mw = math.fsum(mw for _, mw in known)
    return round(math.fsum(paid * mw for paid, mw in known) / total_mw, 6) if total_mw else None


def _from_statements(rules: Rules, bids: Sequence[Bid], result: Result) -> float | None:
    """A statement nets sales against purchases, so it tells only of one that bought and did not sell."""
    awarded = [(bid, mw) for bid in bids if (mw := result.awards[bid.participant][bid.id])]
    buyers = {bid.participant for bid, _ in awarded if bid.side == "buy"}
    mixed = any(bid.side == "sell" and bid.participant in buyers for bid, _ in awarded)
    # A deal made elsewhere has an award, and pays no energy.
    declared = rules.mechanism == "bundled" and any(bid.counterparty for bid, _ in awarded)
    if not buyers or mixed or declared:
        return None
    bought_mwh = rules.period_hours * math.fsum(mw for bid, mw in awarded if bid.side == "buy")
    return round(-math.fsum(result.settlements[name].energy for name in buyers) / bought_mwh, 6) + 0.0
