"""What the joint market takes."""

from collections.abc import Iterator
from itertools import pairwise

from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.checks import RAMP_FIELDS, check_ramps
from gridclear.engine.model.mechanisms.design import DC_LINE_FIELDS, DC_SETTINGS, Design
from gridclear.engine.model.mechanisms.pool import check_curve
from gridclear.engine.model.rules import RemedialRules, Rules
from gridclear.engine.model.usage import not_used

_LONE_LOST_LOAD_PRICE = 10_000.0
_SERVES_ALL = "belongs on buy bids and shed only: in a joint market, plant serves every class"


def lost_load_prices(rules: Rules) -> list[float]:
    """By class, from the lowest."""
    return [each.lost_load_price or _LONE_LOST_LOAD_PRICE for each in rules.class_sequence]


def dearest_price(rules: Rules) -> float:
    """Fixed demand is worth its lost load, which may be above the cap."""
    prices = lost_load_prices(rules)
    return max(rules.price_cap, prices[0]) + prices[-1] - prices[0]


def check_bid(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_curve(bid, rules, grid)
    check_ramps(bid)
    if bid.side == "sell" and bid.class_name is not None:
        raise FieldError("class", bid.class_name, _SERVES_ALL)


def check_contingency_bid(bid: ContingencyBid, rules: Rules, grid: Grid) -> None:
    for field, price in (("price", bid.price), ("hold_price", bid.hold_price)):
        if not 0 <= price <= rules.price_cap:
            raise FieldError(field, price, f"must be from 0 to {rules.price_cap:g}")
    if bid.action != "shed" and bid.class_name is not None:
        raise FieldError("class", bid.class_name, _SERVES_ALL)


def setting_faults(rules: Rules, grid: Grid) -> Iterator[FieldError]:
    for name in ("checkpoints", "trim"):
        if (value := getattr(rules.remedial, name)) != getattr(RemedialRules(), name):
            yield FieldError(f"remedial.{name}", value, not_used(rules.mechanism))
    classes = rules.class_sequence
    if len(classes) > 1 and (unpriced := [each.name for each in classes if each.lost_load_price is None]):
        reason = f"is missing from {', '.join(map(repr, unpriced))}: each of several classes needs one"
        yield FieldError("classes.lost_load_price", None, reason)
        return
    for (lower, below), (higher, price) in pairwise(zip(classes, lost_load_prices(rules), strict=True)):
        if price <= below:
            reason = f"of {higher.name!r} must be above the {below:g} of {lower.name!r}, the class below it"
            yield FieldError("classes.lost_load_price", price, reason)


DESIGN = Design(
    bid_fields=(
        *("bus", "class_name", "unit", "availability"),
        *("slope", "min_quantity_mw", "fixed_cost", *RAMP_FIELDS),
    ),
    settings=(*DC_SETTINGS, "pricing", "price_rule", "remedial", "classes", "joint", "reliability"),
    pricings=("nodal",),
    bus_fields=("base_injection_mw",),
    line_fields=(*DC_LINE_FIELDS, "resistance_pu", "emergency_limit_mw", "usage_price", "loss_linear"),
    optional_reactance=True,
    contingency_bid_fields=("bus", "class_name", "unit", "hold_price"),
    contingencies=True,
    uses_before=True,
    enforces_capacities=True,
    dearest_price=dearest_price,
    check_bid=check_bid,
    check_contingency_bid=check_contingency_bid,
    setting_faults=setting_faults,
)
