"""Bids, and the book that a gate freezes."""

from datetime import datetime
from typing import Any, Literal

from msgspec import Struct, convert, field
from msgspec.structs import replace

from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.grid import Contingency

Side = Literal["buy", "sell"]
Action = Literal["reserve_up", "reserve_down", "shed"]

# Files and messages spell these fields in the market's shorter words.
_COLUMNS = {"id": "bid", "quantity_mw": "quantity", "class_name": "class", "min_quantity_mw": "min_quantity"}
_COLUMNS |= {f"{c}_mw": c for c in ("ramp_up", "ramp_down", "initial", "capacity")}
_COLUMNS |= {f"{c}_mw": c for c in ("spinning_max", "supplemental_max", "start_limit", "stop_limit")}


class Bid(Frozen, frozen=True, rename=_COLUMNS, omit_defaults=True, gc=False):
    """A bid for power, known by participant, period and id."""

    period: datetime
    participant: str
    id: str
    side: Side
    price: float | None  # of its first MW; None: fixed demand
    quantity_mw: float
    bus: str | None = None  # may be left out only where there is one bus
    class_name: str | None = None
    unit: str | None = None  # a sell bid with no unit is a unit by itself
    availability: float | None = None  # of the seller's unit; None: it never fails
    slope: float = 0.0  # change in price per MW
    min_quantity_mw: float = 0.0
    fixed_cost: float = 0.0  # per hour
    start_cost: float = 0.0
    ramp_up_mw: float | None = None  # of its unit, per hour
    ramp_down_mw: float | None = None
    initial_mw: float | None = None  # its unit's MW before this period, where no cleared period gives it
    link: str | None = None  # the merchant link whose transport it offers, away from `bus`
    counterparty: str | None = None  # the only participant that it deals with
    capacity_mw: float | None = None  # that its unit's bids share
    spinning_price: float = 0.0
    spinning_max_mw: float | None = None
    supplemental_price: float = 0.0
    supplemental_max_mw: float | None = None
    power_factor: float | None = None
    state: str | None = None  # of a combined-cycle unit, which is in at most one at a time
    must_run: bool = False
    min_up_hours: float | None = None
    min_down_hours: float | None = None
    start_limit_mw: float | None = None  # the most in a unit's first period on
    stop_limit_mw: float | None = None  # and in its last
    initial_hours: float | None = None  # for which it has been on, or off, as the horizon starts
    warm_hours: float | None = None  # a start after this long off costs `warm_cost` more
    warm_cost: float | None = None
    cold_hours: float | None = None
    cold_cost: float | None = None
    block: str | None = None  # its rows, in any periods, are taken or left together
    divisible: bool = False  # whether a block's row may be taken in part, down to its minimum
    exclusive_group: str | None = None  # at most one of its blocks is taken

    @property
    def is_fixed_demand(self) -> bool:
        return self.price is None and self.side == "buy"

    @property
    def sells_power(self) -> bool:
        """A merchant link's offer is of transport."""
        return self.side == "sell" and self.link is None


class ContingencyBid(Frozen, frozen=True, rename=_COLUMNS, omit_defaults=True, gc=False):
    """An offer to act after a contingency, known by participant, period and id."""

    period: datetime
    participant: str
    id: str
    action: Action
    price: float
    quantity_mw: float
    bus: str | None = None
    class_name: str | None = None
    unit: str | None = None
    hold_price: float = 0.0  # per MW and hour held, whereas `price` is per MWh used


AnyBid = Bid | ContingencyBid
BidKey = tuple[str, str, str]  # kind, participant and id: text alone, which the garbage collector passes over

EVERY_PERIOD = "*"  # a standing bid's period, in messages


def key_of(bid: AnyBid) -> BidKey:
    return type(bid).__name__, bid.participant, bid.id


def keys_named(participant: str, bid_id: str) -> list[BidKey]:
    """A cancel names a bid of either kind."""
    return [(kind.__name__, participant, bid_id) for kind in (Bid, ContingencyBid)]


def stored_bid(row: dict[str, Any]) -> AnyBid:
    return convert(row, ContingencyBid) if "action" in row else convert(row, Bid)


class StandingBid(Frozen, frozen=True):
    """A bid for every period from its first to its last, known by participant and id."""

    bid: AnyBid  # its own period means nothing
    first_period: datetime | None = None
    last_period: datetime | None = None

    def holds_in(self, period: datetime) -> bool:
        return (self.first_period or period) <= period <= (self.last_period or period)

    def in_period(self, period: datetime) -> AnyBid:
        return replace(self.bid, period=period)


class RegisteredUnit(Frozen, frozen=True, rename={"name": "unit", "capacity_mw": "capacity"}):
    """A plant that sells power, or a site that draws it, as the operator's register has it."""

    participant: str
    name: str
    capacity_mw: float
    bus: str | None = None  # may be left out only where there is one bus
    availability: float | None = None  # None: it never fails
    side: Side = "sell"


class Book(Frozen, frozen=True):
    """All that one period clears on. The bids are valid, and in journal order."""

    period: datetime
    bids: tuple[Bid, ...] = ()
    contingency_bids: tuple[ContingencyBid, ...] = ()
    contingencies: tuple[Contingency, ...] = ()
    units: tuple[RegisteredUnit, ...] = ()  # the bids name them, and have their buses and availabilities

    @property
    def all_bids(self) -> tuple[AnyBid, ...]:
        return self.bids + self.contingency_bids

    @property
    def participants(self) -> list[str]:
        return sorted({bid.participant for bid in self.all_bids})


class PeriodBefore(Struct, frozen=True):
    """What a cleared period leaves to the one that starts as it ends. Stored ones may have other fields."""

    period: datetime  # the one that left it
    flow_mw: dict[str, float]  # by line
    carry: dict[str, Any] = field(default_factory=dict)  # whatever else the mechanism hands on
