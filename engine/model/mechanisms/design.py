"""What a mechanism takes: its fields and settings, and its own checks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gridclear.engine.model.bids import Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules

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
    "protocol",
)
DC_SETTINGS = ("network.file", "network.susceptance", "network.base_mva", "network.reference_bus")
DC_LINE_FIELDS = ("reactance_pu", "limit_mw", "reverse_limit_mw", "phase_shift_deg")


def minimum_mw(bid: Bid, rules: Rules) -> float:
    return bid.quantity_mw if bid.is_fixed_demand else bid.min_quantity_mw


def unpriced_or_minimum_mw(bid: Bid) -> float:
    return bid.quantity_mw if bid.price is None else bid.min_quantity_mw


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
    # Whether it keeps awards within `registered_capacities`. Only each bid's `forced_mw`, which it cannot
    # turn down, must then fit. Otherwise the whole quantity must.
    enforces_capacities: bool = False
    forced_mw: Callable[[Bid, Rules], float] = minimum_mw
    # For credit limits: the MW that a bid forces in at any price, whether a term on it can hold in all the
    # bids of its unit, and each reserve that goes with a MW of it, as MW and the bid's price for them.
    price_taking_mw: Callable[[Bid], float] = unpriced_or_minimum_mw
    holds_unit_in: Callable[[Bid], bool] = lambda bid: bid.ramp_down_mw is not None
    bundled_reserves: Callable[[Bid, Rules], list[tuple[float, float]]] = lambda bid, rules: []
    dearest_price: Callable[[Rules], float] = lambda rules: rules.price_cap  # at which it serves fixed demand
    ignores_unit: Callable[[Bid], bool] | None = None  # the bids that have a `unit` only for a register
    # Its own checks, which follow the shared ones and raise `FieldError`.
    check_bid: Callable[[Bid, Rules, Grid], None] | None = None
    check_contingency_bid: Callable[[ContingencyBid, Rules, Grid], None] | None = None
    setting_faults: Callable[[Rules, Grid], Iterable[FieldError]] | None = None  # each by its dotted key
