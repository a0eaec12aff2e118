"""How full each line was, against the limits that held in its period."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gridclear.engine.model.results import Result
from gridclear.engine.model.setup import Setup, grid_in

_AT_LIMIT_MW = 1.5e-6  # published flows have six decimals
_BREACH_MW = 1e-3


class Loading(NamedTuple):
    """Flows are positive from `from_bus` to `to_bus`. The range need not hold zero, and can be endless."""

    line: str
    from_bus: str
    to_bus: str
    flow_mw: float
    min_flow_mw: float
    max_flow_mw: float

    @property
    def limit_mw(self) -> float | None:
        """In the direction of the flow. An idle line has that of a direction that is open, if one is."""
        forward = self.flow_mw > 0 or (self.flow_mw == 0 and self.max_flow_mw > 0)
        limit_mw = self.max_flow_mw if forward else -self.min_flow_mw
        return limit_mw if math.isfinite(limit_mw) else None

    @property
    def share(self) -> float | None:
        """Of `limit_mw`. None where there is no limit, or the flow runs in a direction that is closed."""
        if (limit_mw := self.limit_mw) is None:
            return None
        if abs(abs(self.flow_mw) - limit_mw) < _AT_LIMIT_MW:
            return 1.0
        return round(abs(self.flow_mw) / limit_mw, 12) if limit_mw > 0 else None

    @property
    def room_mw(self) -> float:
        """To the nearer end of its range, and negative beyond it."""
        return min(self.max_flow_mw - self.flow_mw, self.flow_mw - self.min_flow_mw)

    @property
    def overloaded(self) -> bool:
        return self.room_mw < -_BREACH_MW


def loadings(setup: Setup, result: Result) -> Iterator[Loading]:
    for line in grid_in(setup.rules, setup.grid, result.period).lines:
        flow_mw = result.flows.get(line.name, 0.0)
        yield Loading(line.name, line.from_bus, line.to_bus, flow_mw, *line.flow_range_mw)


def binding_lines(setup: Setup, result: Result, published: Iterable[str]) -> list[str]:
    """Revision 1 held a line with a stated capacity against its own limit, so those are judged again."""
    stated = {each.line for each in setup.rules.commitment.capacities if each.period == result.period}
    if not stated:
        return list(published)
    in_service = (line for line in loadings(setup, result) if line.line in result.flows)
    others = set(published) - stated
    return [x.line for x in in_service if x.line in others or (x.line in stated and x.room_mw < _AT_LIMIT_MW)]
