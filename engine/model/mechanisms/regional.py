"""What the regional auction takes."""

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.checks import RAMP_FIELDS, check_ramps, ramps_of
from gridclear.engine.model.mechanisms.design import Design
from gridclear.engine.model.rules import Rules


def check_bid(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_ramps(bid)
    if bid.link is None:
        return
    line = next((line for line in grid.lines if line.name == bid.link), None)
    if line is None or line.owner != bid.participant:
        raise FieldError("link", bid.link, "is not a merchant link that this participant owns")
    if bid.side != "sell":
        raise FieldError("side", bid.side, "must be sell on a link: its owner offers transport")
    if bid.bus not in (line.from_bus, line.to_bus):
        raise FieldError("bus", bid.bus, f"must be the sending end: {line.from_bus!r} or {line.to_bus!r}")
    of_units = {"unit": bid.unit, "min_quantity": bid.min_quantity_mw or None, **ramps_of(bid)}
    for field, value in of_units.items():
        if value is not None:
            raise FieldError(field, value, "does not belong on a link's offer")


DESIGN = Design(
    bid_fields=("bus", "unit", "min_quantity_mw", "link", *RAMP_FIELDS),
    settings=("pricing", "price_rule", "close_out", "regional"),
    pricings=("nodal", "pay_as_bid"),
    line_fields=(
        *("limit_mw", "reverse_limit_mw", "ramp_mw", "initial_flow_mw", "owner"),
        *("loss_linear", "reverse_loss_linear", "loss_quadratic", "loss_share"),
    ),
    uses_before=True,
    check_bid=check_bid,
)
