"""What the assignment auction takes."""

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.checks import check_counterparty, check_mw
from gridclear.engine.model.mechanisms.design import Design
from gridclear.engine.model.rules import Rules


def check_bid(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_counterparty(bid)
    check_mw("capacity", bid.capacity_mw)
    priced_by = rules.assignment.priced_by
    if bid.price is None and bid.side == "buy" and priced_by == "buyers":
        raise FieldError("price", None, "is missing, empty or null: buyers name the prices in this market")
    if bid.price is None and bid.side == "sell" and priced_by != "buyers":
        raise FieldError("price", None, "is missing, empty or null: sellers name prices in this market")


DESIGN = Design(
    bid_fields=("class_name", "unit", "counterparty", "capacity_mw"),
    settings=("pricing", "price_rule", "close_out", "classes", "assignment"),
    pricings=("nodal", "pay_as_bid"),
    unpriced_sells=True,
    enforces_capacities=True,
    forced_mw=lambda bid, rules: 0.0,  # even fixed demand is met only up to its capacity
    price_taking_mw=lambda bid: bid.quantity_mw * bid.is_fixed_demand,  # an unpriced sale gets zero or more
    check_bid=check_bid,
)
