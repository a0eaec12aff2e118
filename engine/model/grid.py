"""The grid and its contingencies, as data."""

import math
from typing import Literal

from gridclear.engine.model.frozen import Frozen, Name, Probability


class Bus(Frozen, frozen=True):
    name: Name
    base_injection_mw: float = 0.0
    reactive_loss: float = 0.0  # Mvar lost for one more Mvar injected here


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
    loss_linear: float = 0.0  # MW lost per MW
    reverse_loss_linear: float | None = None  # None: the same as loss_linear
    reverse_limit_mw: float | None = None  # None: the same as limit_mw
    ramp_mw: float | None = None  # the most that its flow may change, per hour
    initial_flow_mw: float | None = None  # where no cleared period gives the flow before
    owner: Name | None = None  # of a merchant link, which carries only what this participant offers

    @property
    def flow_range_mw(self) -> tuple[float, float]:
        """The least and the most flow. A limit below zero forces a flow the other way."""
        reverse_mw, forward_mw = self.limit_for(-1), self.limit_for(1)
        return (
            -math.inf if reverse_mw is None else -reverse_mw,
            math.inf if forward_mw is None else forward_mw,
        )

    def limit_for(self, flow_mw: float) -> float | None:
        """The limit in the direction of this flow."""
        return self.limit_mw if flow_mw >= 0 or self.reverse_limit_mw is None else self.reverse_limit_mw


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
