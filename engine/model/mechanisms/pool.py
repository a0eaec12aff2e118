"""What the pool takes."""

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.design import DC_LINE_FIELDS, DC_SETTINGS, Design
from gridclear.engine.model.rules import Rules


def check_convex(bid: Bid, rules: Rules, grid: Grid) -> None:
    if bid.side == "sell" and bid.slope < 0:
        raise FieldError("slope", bid.slope, "must not be negative on a sell bid: an offer may only rise")
    if bid.side == "buy" and bid.slope > 0:
        raise FieldError("slope", bid.slope, "must not be positive on a buy bid: a bid may only fall")


def check_curve(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_convex(bid, rules, grid)
    if bid.price is not None and (last := bid.price + bid.slope * bid.quantity_mw) > rules.price_cap:
        raise FieldError(
            "slope", bid.slope, f"takes the price to {last:g}, above price_cap, {rules.price_cap:g}"
        )


DESIGN = Design(
    bid_fields=("bus", "unit", "slope", "min_quantity_mw", "fixed_cost"),
    settings=(*DC_SETTINGS, "network.losses", "pricing", "price_rule", "close_out", "solver"),
    pricings=("nodal",),
    bus_fields=("base_injection_mw",),
    line_fields=(*DC_LINE_FIELDS, "resistance_pu", "usage_price", "loss_linear"),
    optional_reactance=True,
    check_bid=check_curve,
)
