"""The rules that an operator sets in market.toml."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.frozen import MAX_PRICE, Frozen, Name, Price, Probability
from gridclear.engine.model.mechanism_rules import (
    AssignmentRules,
    BundledRules,
    CommitmentRules,
    JointRules,
    RegionalRules,
)
from gridclear.engine.model.revisions import LATEST_REVISION, Change

PROMISE_MARGIN = 1e-9


class AvailabilityClass(Frozen, frozen=True):
    """A product and its promise: the least availability (1 - LOLP) and the least EES of any buyer."""

    name: Name
    availability: Probability = 0.0
    ees: Probability = 0.0
    lost_load_price: Annotated[float, Meta(gt=0, le=MAX_PRICE)] | None = None  # in `joint`, per MWh curtailed

    @property
    def allowed_lolp(self) -> float:
        """A little inside what `holds` lets pass, so that the order of a sum cannot matter."""
        return 1 - self.availability + PROMISE_MARGIN / 2 if self.availability else math.inf

    @property
    def allowed_loss(self) -> float:
        """The share of its purchases that a buyer may expect to lose, and a little inside likewise."""
        return 1 - self.ees + PROMISE_MARGIN / 2 if self.ees else math.inf

    def holds(self, lolp: float, least_ees: float, unexamined: float = 0.0) -> bool:
        """Whether it is kept, even if every outage that was not examined curtails every buyer in full."""
        availability = max(1 - lolp - unexamined, 0.0)
        ees = max(least_ees - unexamined, 0.0)
        return availability >= self.availability - PROMISE_MARGIN and ees >= self.ees - PROMISE_MARGIN


NO_PROMISE = AvailabilityClass("default")


class RemedialRules(Frozen, frozen=True):
    checkpoints: Annotated[int, Meta(ge=1, le=1000)] = 16
    trim: bool = True
    take_back_price: Annotated[float, Meta(ge=0, le=MAX_PRICE)] = 100.0  # in `joint`, per MWh


class ReliabilityRules(Frozen, frozen=True):
    outages: Literal["listed", "independent"] = "listed"  # one at a time, or any set of them at once
    promise: Literal["class", "buyer"] = "class"  # whose LOLP a class's availability limits
    # States of several outages that one check may plan. A limit in seconds would not replay.
    state_limit: Annotated[int, Meta(ge=100, le=10**7)] = 50_000

    @property
    def are_independent(self) -> bool:
        return self.outages == "independent"

    @property
    def each_buyer(self) -> bool:
        return self.promise == "buyer"


class GateRules(Frozen, frozen=True):
    lead_minutes: Annotated[int, Meta(ge=0, le=10_080)] = 0  # a gate closes this long before its period


class Limits(Frozen, frozen=True):
    """What one participant may ask of a running market."""

    message_bytes: Annotated[int, Meta(ge=1024, le=2**24)] = 2**21
    bids_per_message: Annotated[int, Meta(ge=1, le=100_000)] = 10_000
    bids_per_participant: Annotated[int, Meta(ge=1)] = 100_000  # in one period
    periods_ahead: Annotated[int, Meta(ge=1, le=100_000)] = 2016
    messages_per_second: Annotated[int, Meta(ge=1)] = 2000
    standing_bids: Annotated[int, Meta(ge=0, le=100_000)] = 10_000


class ProtocolRules(Frozen, frozen=True):
    json: bool = False  # whether the topics are mirrored in JSON


class Rules(Frozen, frozen=True):
    name: Name
    mechanism: Literal["traced", "joint", "pool", "regional", "assignment", "bundled", "commitment"] = (
        "traced"
    )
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
    billing: BillingRules = BillingRules()
    solver: Literal["simplex", "interior"] = "simplex"
    horizon_periods: Annotated[int, Meta(ge=1, le=10_000)] | None = None  # that one gate closes
    joint: JointRules = JointRules()
    regional: RegionalRules = RegionalRules()
    assignment: AssignmentRules = AssignmentRules()
    bundled: BundledRules = BundledRules()
    commitment: CommitmentRules = CommitmentRules()
    revision: int = LATEST_REVISION  # the journal's to record, and no setting
    reliability: ReliabilityRules = ReliabilityRules()
    protocol: ProtocolRules = ProtocolRules()

    def class_named(self, name: str) -> AvailabilityClass:
        """A mechanism without classes has one all the same, which promises nothing."""
        return next((each for each in self.classes if each.name == name), AvailabilityClass(name))

    def has(self, change: Change) -> bool:
        return self.revision >= change.revision

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def class_sequence(self) -> tuple[AvailabilityClass, ...]:
        """The classes in clearing order, from the lowest availability to the highest."""
        return tuple(sorted(self.classes, key=lambda c: (c.availability, c.ees))) or (NO_PROMISE,)
