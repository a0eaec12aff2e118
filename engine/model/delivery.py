"""What the operator reports after a period has cleared, and the rules of billing."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from gridclear.engine.model.frozen import MAX_MW, MAX_PRICE, Frozen, Name

Rate = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
Role = Literal["buyer", "seller", "reserve"]


class BillingRules(Frozen, frozen=True):
    """Each rate is per MWh by which a window's delivery fell short of its promise."""

    window: Literal["day", "week", "month"] = "week"
    report_hours: Annotated[int, Meta(ge=0, le=8760)] = 24  # from a window's end to its bill
    availability_compensation: Rate = 0.0
    ees_compensation: Rate = 0.0
    seller_penalty: Rate = 0.0
    reserve_penalty: Rate = 0.0


class Unit(Frozen, frozen=True, order=True):
    participant: Name
    unit: Name  # or the id of a sell bid that names no unit


class Outage(Frozen, frozen=True):
    lines: tuple[Name, ...] = ()
    units: tuple[Unit, ...] = ()
    contingency: Name | None = None  # stands for the lines that the list gives it
    restored: bool = False
    period: datetime | None = None  # in which it happened; None: the one being delivered


class Delivered(Frozen, frozen=True, rename={"class_name": "class", "delivered_mw": "delivered"}):
    """Names one of: a buyer's class, a seller's unit, or a contingency bid that was called."""

    participant: Name
    delivered_mw: Annotated[float, Meta(ge=0, le=MAX_MW)]
    class_name: Name | None = None
    unit: Name | None = None
    bid: Name | None = None


class DeliveryReport(Frozen, frozen=True):
    period: datetime
    deliveries: tuple[Delivered, ...]


class CloseWindow(Frozen, frozen=True):
    period: datetime  # any in the window
