"""The tables of market.toml that belong to one mechanism."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from gridclear.engine.model.frozen import MAX_MW, Frozen, Name, Price

Ratio = Annotated[float, Meta(ge=0, le=10)]

Period = Annotated[datetime, Meta(tz=True)]

Megawatts = Annotated[float, Meta(ge=0, le=MAX_MW)]


class JointRules(Frozen, frozen=True):
    gap: Annotated[float, Meta(ge=0, le=1)] = 0.001  # as a share of the cost of security
    # The search is limited by counts, as a limit in seconds would not replay.
    plan_limit: Annotated[int, Meta(ge=1, le=10**9)] = 50_000  # remedial plans, over all rounds
    node_limit: Annotated[int, Meta(ge=1, le=10_000_000)] = 100  # choices of what to protect


class RegionalRules(Frozen, frozen=True):
    node_limit: Annotated[int, Meta(ge=1, le=10_000_000)] = 20_000


class AssignmentRules(Frozen, frozen=True):
    priced_by: Literal["both", "sellers", "buyers"] = "both"


class BundledRules(Frozen, frozen=True):
    # MW of reserve that go with each MW of energy.
    seller_spinning: Ratio = 0.0
    buyer_spinning: Ratio = 0.0
    seller_supplemental: Ratio = 0.0
    buyer_supplemental: Ratio = 0.0
    reserve_balance: Literal["equal", "at_least"] = "equal"
    angle_limit_deg: Annotated[float, Meta(gt=0, le=360)] | None = None
    min_power_factor: Annotated[float, Meta(ge=0.01, le=1)] = 0.8
    node_limit: Annotated[int, Meta(ge=1, le=10_000_000)] = 10_000

    def ratio(self, reserve: str, side: str) -> float:
        return float(getattr(self, f"{side}er_{reserve}"))


class SpinningReserve(Frozen, frozen=True, rename={"quantity_mw": "quantity"}):
    """The spinning reserve that the running units must hold in one period."""

    period: Period
    quantity_mw: Megawatts


class LineCapacity(Frozen, frozen=True, rename={"forward_mw": "forward", "reverse_mw": "reverse"}):
    """A line's limits in one period, in place of its own."""

    line: Name
    period: Period
    forward_mw: Megawatts
    reverse_mw: Megawatts


class CommitmentRules(Frozen, frozen=True):
    method: Literal["milp", "lagrangian"] = "milp"
    gap: Annotated[float, Meta(ge=0, le=1)] = 0.0
    node_limit: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 10_000  # of each search
    iterations: Annotated[int, Meta(ge=1, le=100_000)] = 100  # of Lagrangian relaxation
    start_price: Price | None = None  # its first prices; None: those of the linear relaxation
    nearest_zero: bool = False  # in place of price_rule: of a range, the price that moves least money
    reserves: tuple[SpinningReserve, ...] = ()
    capacities: tuple[LineCapacity, ...] = ()
