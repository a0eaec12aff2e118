"""What unit commitment takes."""

from collections.abc import Iterator
from datetime import datetime

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_COST
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanism_rules import CommitmentRules
from gridclear.engine.model.mechanisms.checks import check_mw
from gridclear.engine.model.mechanisms.design import (
    DC_LINE_FIELDS,
    DC_SETTINGS,
    Design,
    unpriced_or_minimum_mw,
)
from gridclear.engine.model.mechanisms.pool import check_convex
from gridclear.engine.model.rules import Rules

MAX_HOURS = 1e6


# What a unit states once for the whole horizon: each attribute, with its column.
UNIT_TERMS = {
    name: name.removesuffix("_mw")
    for name in (
        "min_up_hours",
        "min_down_hours",
        "ramp_up_mw",
        "ramp_down_mw",
        "start_limit_mw",
        "stop_limit_mw",
        "initial_mw",
        "initial_hours",
        "warm_hours",
        "warm_cost",
        "cold_hours",
        "cold_cost",
    )
}
_OF_UNITS = UNIT_TERMS | {"state": "state"}
_NAMES = ("state", "block", "exclusive_group")


def check_bid(bid: Bid, rules: Rules, grid: Grid) -> None:
    check_convex(bid, rules, grid)
    for column in _NAMES:
        if (name := getattr(bid, column)) is not None and not 0 < len(name) <= 200:
            raise FieldError(column, name[:40], "must have 1 to 200 characters")
    _check_block(bid)
    if bid.side == "buy" and (bid.unit is not None or bid.must_run):
        raise FieldError("must_run" if bid.unit is None else "unit", bid.unit, "belongs on sell bids only")
    for name, column in _OF_UNITS.items():
        if (value := getattr(bid, name)) is not None:
            if bid.unit is None:
                raise FieldError(column, value, "belongs on a sell bid that names its unit")
            _check_term(name, value)
    for heat in ("warm", "cold"):
        if (getattr(bid, f"{heat}_hours") is None) != (getattr(bid, f"{heat}_cost") is None):
            raise FieldError(f"{heat}_cost", None, f"and {heat}_hours must be given together")


def _check_block(bid: Bid) -> None:
    if bid.block is None:
        if bid.exclusive_group is not None:
            raise FieldError("exclusive_group", bid.exclusive_group, "belongs on the rows of a block")
        if bid.divisible:
            raise FieldError("divisible", None, "belongs on the rows of a block")
    elif bid.price is None:
        raise FieldError("block", bid.block, "needs a price: fixed demand cannot be turned down")
    elif bid.unit is not None or bid.must_run:
        raise FieldError("block", bid.block, "is chosen for the whole horizon, and takes no unit or must_run")
    elif not bid.divisible and bid.min_quantity_mw not in (0, bid.quantity_mw):
        reason = "is below the quantity of a row that is all or nothing: set divisible"
        raise FieldError("min_quantity", bid.min_quantity_mw, reason)


def _check_term(name: str, value: float) -> None:
    most = MAX_COST if name.endswith("_cost") else MAX_HOURS
    if name.endswith("_mw"):
        check_mw(UNIT_TERMS[name], value)
    elif name in UNIT_TERMS and not 0 <= value <= most:
        raise FieldError(name, value, f"must be from 0 to {most:,.0f}")


def price_taking_mw(bid: Bid) -> float:
    """A unit may stay off and a block be left, and each is made whole if it is not."""
    return unpriced_or_minimum_mw(bid) if bid.side == "buy" and bid.block is None else 0.0


def holds_unit_in(bid: Bid) -> bool:
    terms = (bid.min_up_hours, bid.ramp_down_mw, bid.stop_limit_mw)
    return bid.must_run or any(term is not None for term in terms)


def setting_faults(rules: Rules, grid: Grid) -> Iterator[FieldError]:
    settings, lines = rules.commitment, {line.name for line in grid.lines}
    for name in dict.fromkeys(c.line for c in settings.capacities if c.line not in lines):
        yield FieldError("commitment.capacities.line", name, "is not a line of this grid")
    seen: set[tuple[str | None, datetime]] = set()
    for line, period in [(None, r.period) for r in settings.reserves] + [
        (c.line, c.period) for c in settings.capacities
    ]:
        if (line, period) in seen:
            table = "reserves" if line is None else "capacities"
            yield FieldError(f"commitment.{table}.period", period.isoformat(), "is repeated")
        seen.add((line, period))
    if settings.nearest_zero and rules.price_rule != "mid":
        yield FieldError("price_rule", rules.price_rule, "is not used with commitment.nearest_zero")
    if settings.method == "milp":
        for name in ("iterations", "start_price"):
            if (value := getattr(settings, name)) != getattr(CommitmentRules(), name):
                yield FieldError(f"commitment.{name}", value, 'is used only with method = "lagrangian"')


DESIGN = Design(
    bid_fields=(
        *("bus", "unit", "slope", "min_quantity_mw", "fixed_cost", "start_cost", "must_run", "divisible"),
        *UNIT_TERMS,
        *_NAMES,
    ),
    settings=(*DC_SETTINGS, "pricing", "price_rule", "close_out", "commitment"),
    pricings=("nodal",),
    line_fields=DC_LINE_FIELDS,
    optional_reactance=True,
    horizon=True,
    uses_before=True,
    unit_terms=tuple(UNIT_TERMS),
    price_taking_mw=price_taking_mw,
    holds_unit_in=holds_unit_in,
    ignores_unit=lambda bid: bid.side == "buy" or bid.block is not None,
    check_bid=check_bid,
    setting_faults=setting_faults,
)
