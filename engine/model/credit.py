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


def most_owed_micros(bid: AnyBid, rules: Rules) -> int:
    """For one period. No bid ends worse than its own price, except in the MW that it forces in."""
    design = design_of(rules)
    price_taking_mw = design.price_taking_mw(bid) if isinstance(bid, Bid) else 0.0
    buys = isinstance(bid, Bid) and bid.side == "buy"
    own_price = 0.0 if bid.price is None else bid.price if buys else -bid.price
    worst_price = (design.dearest_price(rules) if buys else -rules.price_floor) + rules.fee
    hourly = (
        max(own_price, 0.0) * (bid.quantity_mw - price_taking_mw) + max(worst_price, 0.0) * price_taking_mw
    )
    if isinstance(bid, Bid):
        hourly += max(-bid.fixed_cost, 0.0)
    return round(hourly * rules.period_hours * MICROS)
