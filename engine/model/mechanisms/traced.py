"""What the traced auction takes."""

from collections.abc import Iterator

from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanisms.design import DC_LINE_FIELDS, DC_SETTINGS, Design
from gridclear.engine.model.rules import RemedialRules, Rules
from gridclear.engine.model.usage import not_used


def setting_faults(rules: Rules, grid: Grid) -> Iterator[FieldError]:
    """Its plans follow a strict order, in which these prices would play no part."""
    if (price := rules.remedial.take_back_price) != RemedialRules().take_back_price:
        yield FieldError("remedial.take_back_price", price, not_used(rules.mechanism))
    for each in rules.classes:
        if each.lost_load_price is not None:
            yield FieldError("classes.lost_load_price", each.lost_load_price, not_used(rules.mechanism))


DESIGN = Design(
    bid_fields=("bus", "class_name", "unit", "availability"),
    settings=(
        *DC_SETTINGS,
        "network.losses",
        "pricing",
        "price_rule",
        "close_out",
        "remedial",
        "classes",
        "reliability",
    ),
    pricings=("trace", "nodal", "pay_as_bid"),
    bus_fields=("base_injection_mw",),
    line_fields=(*DC_LINE_FIELDS, "resistance_pu", "emergency_limit_mw", "usage_price"),
    contingency_bid_fields=("bus", "class_name", "unit"),
    contingencies=True,
    fixed_demand=False,
    setting_faults=setting_faults,
)
