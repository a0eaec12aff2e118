"""The most that a bid can cost its owner, which is what counts against a credit limit."""

from typing import Annotated

from msgspec import Meta

from gridclear.engine.model.bids import AnyBid, Bid
from gridclear.engine.model.frozen import Frozen, Name
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules

MAX_CREDIT = 1e13
MICROS = 10**6  # sums are of whole millionths, so that they do not depend on the bids that came and went

CreditAmount = Annotated[float, Meta(ge=0, le=MAX_CREDIT)]


class CreditLimit(Frozen, frozen=True):
    participant: Name
    amount: CreditAmount


def most_owed_micros(bid: AnyBid, rules: Rules, is_held: bool) -> int:
    """For one period. No bid ends worse than its own price, except in the MW that are forced in.

    That is all of them if a term of its unit may hold it in.
    """
    if not isinstance(bid, Bid):
        return round(max(-bid.price, 0.0) * bid.quantity_mw * rules.period_hours * MICROS)
    design = design_of(rules)
    pays = 1.0 if bid.side == "buy" else -1.0
    reserves = design.bundled_reserves(bid, rules)
    own_price = sum(ratio * max(pays * price, 0.0) for ratio, price in [(1.0, bid.price or 0.0), *reserves])
    dearest = design.dearest_price(rules) if bid.side == "buy" else -rules.price_floor
    worst_price = max(dearest * (1 + sum(ratio for ratio, _ in reserves)) + rules.fee, 0.0)
    forced_mw = bid.quantity_mw if is_held else design.price_taking_mw(bid)
    hourly = own_price * (bid.quantity_mw - forced_mw) + worst_price * forced_mw + max(-bid.fixed_cost, 0.0)
    return round(hourly * rules.period_hours * MICROS)
