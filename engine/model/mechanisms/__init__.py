"""What each mechanism takes. Its module here holds a `DESIGN`, and the struct of its settings if it has any.

`Rules` imports those structs, so a module here takes `Frozen` from `engine.model.frozen`, and imports
bids, grids and rules for type checking only.
"""

import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.model.bids import Bid, ContingencyBid
    from engine.model.errors import FieldError
    from engine.model.grid import Grid
    from engine.model.rules import Rules

SHARED_SETTINGS = (
    "name",
    "mechanism",
    "period_minutes",
    "time_zone",
    "fee",
    "price_floor",
    "price_cap",
    "gates",
    "limits",
    "billing",
)
DC_SETTINGS = ("network.file", "network.susceptance", "network.base_mva", "network.reference_bus")
DC_LINE_FIELDS = ("reactance_pu", "limit_mw", "phase_shift_deg")


@dataclass(frozen=True, kw_only=True)
class Design:
    """The optional fields that a mechanism uses, by attribute name. Any other is refused, not ignored."""

    bid_fields: tuple[str, ...]
    settings: tuple[str, ...] = ()  # beside the shared ones: a key or table, or network.KEY
    pricings: tuple[str, ...] = ()  # the values that `pricing` may be given
    bus_fields: tuple[str, ...] = ()
    line_fields: tuple[str, ...] = ()
    optional_reactance: bool = False  # whether a line may have none, and then carries what is scheduled
    contingency_bid_fields: tuple[str, ...] | None = None  # None: it takes no contingency bids
    contingencies: bool = False
    fixed_demand: bool = True  # whether a buy may have no price
    unpriced_sells: bool = False  # whether `check_bid` decides if a sell may have none
    horizon: bool = False  # whether one gate closes several periods; `horizon_periods` is then a setting
    uses_before: bool = False  # whether a period starts from what the one before it left
    unit_terms: tuple[str, ...] = ()  # the bid fields that a unit states once for a horizon
    # Its own checks, which follow the shared ones and raise `FieldError`.
    check_bid: "Callable[[Bid, Rules, Grid], None] | None" = None
    check_contingency_bid: "Callable[[ContingencyBid, Rules, Grid], None] | None" = None
    setting_faults: "Callable[[Rules, Grid], Iterable[FieldError]] | None" = None  # each by its dotted key


def design_of(mechanism: str) -> Design:
    design: Design = importlib.import_module(f"{__name__}.{mechanism}").DESIGN
    return design
