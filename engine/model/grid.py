"""The grid and its contingencies, as data."""

from typing import Literal

from engine.model.rules import Frozen, Name, Probability


class Bus(Frozen, frozen=True):
    name: Name
    base_injection_mw: float = 0.0


class Line(Frozen, frozen=True):
    """A branch. Flow is positive from `from_bus` to `to_bus`, and a limit of None is no limit."""

    name: Name
    from_bus: Name
    to_bus: Name
    reactance_pu: float = 0.0  # 0: not given, where flows do not follow from it
    resistance_pu: float = 0.0
    limit_mw: float | None = None
    emergency_limit_mw: float | None = None  # None: the same as limit_mw
    usage_price: float = 0.0
    phase_shift_deg: float = 0.0
    loss_quadratic: float = 0.0  # MW lost per MW squared
    loss_share: float = 0.5  # of the losses, borne at `from_bus`


# The one bus of a market that has no network.
SYSTEM_BUS = Bus("system")


class Grid(Frozen, frozen=True):
    buses: tuple[Bus, ...] = (SYSTEM_BUS,)
    lines: tuple[Line, ...] = ()
    base_mva: float = 100.0
    reference_bus: Name | None = None  # None: the first bus
    losses: Literal["none", "marginal"] = "none"


class Contingency(Frozen, frozen=True):
    """The loss of one or more lines. Those of sellers' units come from the bids."""

    name: Name
    lines: tuple[Name, ...]
    probability: Probability
