"""The rules that an operator sets in market.toml."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Probability = Annotated[float, Meta(ge=0, le=1)]

# Bounds that keep every amount exact to the cent in a double, and shut out NaN and infinity.
MAX_PRICE = 1e7
MAX_MW = 1e7
Price = Annotated[float, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]


class Frozen(Struct, frozen=True, forbid_unknown_fields=True):
    """Base of all market data: immutable, and an unknown field is an error."""


class AvailabilityClass(Frozen, frozen=True):
    """A product and its promise: the least availability (1 - LOLP) and the least EES of any buyer."""

    name: Name
    availability: Probability = 0.0
    ees: Probability = 0.0


NO_PROMISE = AvailabilityClass("default")


class RemedialRules(Frozen, frozen=True):
    checkpoints: Annotated[int, Meta(ge=1, le=1000)] = 16
    trim: bool = True


class GateRules(Frozen, frozen=True):
    lead_minutes: Annotated[int, Meta(ge=0, le=10_080)] = 0  # a gate closes this long before its period


class Limits(Frozen, frozen=True):
    """What one participant may ask of a running market."""

    message_bytes: Annotated[int, Meta(ge=1024, le=2**24)] = 2**21
    bids_per_message: Annotated[int, Meta(ge=1, le=100_000)] = 10_000
    bids_per_participant: Annotated[int, Meta(ge=1)] = 100_000  # in one period
    periods_ahead: Annotated[int, Meta(ge=1, le=100_000)] = 2016
    messages_per_second: Annotated[int, Meta(ge=1)] = 2000


class Rules(Frozen, frozen=True):
    name: Name
    mechanism: Literal["traced"] = "traced"
    pricing: Literal["trace", "nodal", "pay_as_bid"] = "trace"
    price_rule: Literal["mid", "low", "high"] = "mid"
    period_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    time_zone: Name = "UTC"  # of the times that files give with no offset
    fee: Annotated[float, Meta(ge=0, le=MAX_PRICE)] = 0.0
    close_out: bool = True
    price_floor: Price = -10_000.0
    price_cap: Price = 100_000.0
    remedial: RemedialRules = RemedialRules()
    classes: tuple[AvailabilityClass, ...] = ()
    gates: GateRules = GateRules()
    limits: Limits = Limits()

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def class_sequence(self) -> tuple[AvailabilityClass, ...]:
        """The classes in clearing order, from the lowest availability to the highest."""
        return tuple(sorted(self.classes, key=lambda c: (c.availability, c.ees))) or (NO_PROMISE,)
