"""One number of a recorded period, which can be turned and the period cleared again."""

from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.frozen import MAX_MW
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.results import Result
from gridclear.engine.model.units import registered_capacities
from gridclear.engine.model.validation import MIN_QUANTITY_MW
from gridclear.replay.studies.ranging import Parameter
from gridclear.replay.studies.run import awarded_mw, clear_again, with_bids, with_line


class Dial(NamedTuple):
    gate: Gate
    parameter: Parameter
    place: int  # of the bid in the book, or of the line in the grid

    @property
    def value(self) -> float:
        if self.parameter == "limit":
            return self.gate.setup.grid.lines[self.place].limit_mw or 0.0
        bid = self.gate.books[0].bids[self.place]
        return bid.quantity_mw if self.parameter == "quantity" else bid.price or 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        """What the market would accept. For MW, the top is beyond all that the period could use."""
        rules = self.gate.setup.rules
        grid = self.gate.setup.grid
        bids = self.gate.books[0].bids
        if self.parameter == "price":
            return rules.price_floor, rules.price_cap
        all_mw = sum(bid.quantity_mw for bid in bids) + sum(abs(bus.base_injection_mw) for bus in grid.buses)
        most_mw = min(self.value + 4 * all_mw, MAX_MW)
        if self.parameter == "limit":
            # A reverse limit below zero forces that much flow forward.
            return max(-(grid.lines[self.place].reverse_limit_mw or 0.0), min(self.value, 0.0)), most_mw
        # A mechanism that keeps awards within a unit's capacity takes offers beyond it.
        for unit in () if design_of(rules).enforces_capacities else registered_capacities(self.gate.books[0]):
            if self.place in unit.bids:
                spare_mw = unit.capacity_mw - sum(bids[index].quantity_mw for index in unit.bids)
                most_mw = min(most_mw, self.value + max(spare_mw, 0.0))
        return max(bids[self.place].min_quantity_mw, min(self.value, MIN_QUANTITY_MW)), most_mw

    def turned(self, value: float) -> Gate:
        if self.parameter == "limit":
            return with_line(self.gate, replace(self.gate.setup.grid.lines[self.place], limit_mw=value))
        bids = list(self.gate.books[0].bids)
        field = "price" if self.parameter == "price" else "quantity_mw"
        bids[self.place] = replace(bids[self.place], **{field: value})
        return with_bids(self.gate, lambda _: bids)

    def clear(self, value: float) -> Result:
        return clear_again(self.turned(value), f"with that {self.parameter} at {value:g}").results[0]

    def awards_mw(self, result: Result) -> Floats:
        return awarded_mw(self.gate.books[0].bids, result)
