"""What the bundled auction takes."""

import math

from msgspec import structs

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.checks import RAMP_FIELDS, check_counterparty, check_mw, check_ramps
from gridclear.engine.model.mechanisms.design import DC_LINE_FIELDS, DC_SETTINGS, Design, minimum_mw
from gridclear.engine.model.rules import Rules

_RESERVE_FIELDS = ("spinning_price", "spinning_max_mw", "supplemental_price", "supplemental_max_mw")


def check_bid(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_ramps(bid)
    check_counterparty(bid)
    if bid.counterparty is not None:
        _check_contract(bid)
        return
    if bid.price is None and bid.side == "sell":
        raise FieldError("price", None, "is missing, empty or null: only a contract's sell row may have none")
    _check_reserve(bid, rules, "spinning", bid.spinning_price, bid.spinning_max_mw)
    _check_reserve(bid, rules, "supplemental", bid.supplemental_price, bid.supplemental_max_mw)
    least = rules.bundled.min_power_factor
    if bid.power_factor is not None and not least <= bid.power_factor <= 1:
        raise FieldError(
            "power_factor", bid.power_factor, f"must be from this market's least, {least:g}, to 1"
        )


def _check_contract(bid: Bid) -> None:
    reason = "does not belong on a row with a counterparty, which declares a contract that already exists"
    if bid.price is not None:
        raise FieldError("price", bid.price, reason)
    for field in structs.fields(bid):
        value = getattr(bid, field.name)
        if field.name in (*_RESERVE_FIELDS, "power_factor", "min_quantity_mw") and value != field.default:
            raise FieldError(field.encode_name, value, reason)


def _check_reserve(bid: Bid, rules: Rules, reserve: str, price: float, most_mw: float | None) -> None:
    check_mw(f"{reserve}_max", most_mw)
    if price and not rules.price_floor <= price <= rules.price_cap:
        raise FieldError(
            f"{reserve}_price", price, f"must be from {rules.price_floor:g} to {rules.price_cap:g}"
        )
    if (price or most_mw is not None) and not rules.bundled.ratio(reserve, bid.side):
        field, value = (f"{reserve}_price", price) if price else (f"{reserve}_max", most_mw)
        raise FieldError(field, value, f"has no effect, as bundled.{bid.side}er_{reserve} is 0")


def reserve_mw(bid: Bid, rules: Rules, award_mw: float) -> float:
    """What a seller must hold beside this award. A contract carries none."""
    if bid.side == "buy" or bid.counterparty is not None:
        return 0.0
    maximums = {"spinning": bid.spinning_max_mw, "supplemental": bid.supplemental_max_mw}
    return sum(
        min(rules.bundled.ratio(kind, "sell") * award_mw, math.inf if most_mw is None else most_mw)
        for kind, most_mw in maximums.items()
    )


def bundled_reserves(bid: Bid, rules: Rules) -> list[tuple[float, float]]:
    prices = {"spinning": bid.spinning_price, "supplemental": bid.supplemental_price}
    return [(rules.bundled.ratio(kind, bid.side), price) for kind, price in prices.items()]


def forced_mw(bid: Bid, rules: Rules) -> float:
    least_mw = minimum_mw(bid, rules) if bid.counterparty is None else bid.quantity_mw
    return least_mw + reserve_mw(bid, rules, least_mw)


DESIGN = Design(
    bid_fields=(
        "bus",
        "unit",
        "min_quantity_mw",
        "counterparty",
        "power_factor",
        *RAMP_FIELDS,
        *_RESERVE_FIELDS,
    ),
    settings=(*DC_SETTINGS, "network.losses", "pricing", "price_rule", "close_out", "bundled"),
    pricings=("nodal", "pay_as_bid"),
    bus_fields=("base_injection_mw", "reactive_loss"),
    line_fields=(*DC_LINE_FIELDS, "resistance_pu", "usage_price"),
    unpriced_sells=True,
    uses_before=True,
    enforces_capacities=True,
    forced_mw=forced_mw,
    bundled_reserves=bundled_reserves,
    check_bid=check_bid,
)
