"""What the traced auction takes."""

from gridclear.engine.model.mechanisms.design import DC_LINE_FIELDS, DC_SETTINGS, Design

DESIGN = Design(
    bid_fields=("bus", "class_name", "unit", "availability"),
    settings=(*DC_SETTINGS, "network.losses", "pricing", "price_rule", "close_out", "remedial", "classes"),
    pricings=("trace", "nodal", "pay_as_bid"),
    bus_fields=("base_injection_mw",),
    line_fields=(*DC_LINE_FIELDS, "resistance_pu", "emergency_limit_mw", "usage_price"),
    contingency_bid_fields=("bus", "class_name", "unit"),
    contingencies=True,
    fixed_demand=False,
)
