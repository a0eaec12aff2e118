"""Checks of bids and contingencies against a market's set-up, shared by files and messages."""

from datetime import timedelta

from engine.model.bids import Bid, ContingencyBid
from engine.model.errors import FieldError
from engine.model.grid import Contingency, Grid
from engine.model.rules import MAX_MW, Rules

MAX_NAME_LENGTH = 200
MIN_QUANTITY_MW = 1e-6  # awards are published to this precision


class Validator:
    """Raises `FieldError` for the first field that the market cannot take."""

    def __init__(self, rules: Rules, grid: Grid) -> None:
        self._rules = rules
        self._buses = {bus.name for bus in grid.buses}
        self._lines = {line.name for line in grid.lines}
        self._classes = [c.name for c in rules.class_sequence]

    def check_bid(self, bid: Bid) -> None:
        self._check_shared_fields(bid)
        if bid.side == "buy" and bid.class_name is None and len(self._classes) > 1:
            raise FieldError("class", None, f"is needed on a buy bid: one of {', '.join(self._classes)}")
        if bid.availability is not None:
            if not 0 <= bid.availability <= 1:
                raise FieldError("availability", bid.availability, "must be from 0 to 1")
            if bid.side == "buy":
                raise FieldError("availability", bid.availability, "belongs on sell bids only")

    def check_contingency_bid(self, bid: ContingencyBid) -> None:
        self._check_shared_fields(bid)

    def check_contingency(self, contingency: Contingency) -> None:
        if not 0 <= contingency.probability <= 1:
            raise FieldError("probability", contingency.probability, "must be from 0 to 1")
        if not contingency.lines:
            raise FieldError("lines", None, "must name at least one line")
        for index, line in enumerate(contingency.lines):
            if line not in self._lines:
                raise FieldError("lines", line, "is not a line of this grid")
            if line in contingency.lines[:index]:
                raise FieldError("lines", line, "is named twice")

    def _check_shared_fields(self, bid: Bid | ContingencyBid) -> None:
        rules = self._rules
        if bid.period.utcoffset() != timedelta(0):
            raise FieldError("period", bid.period.isoformat(), "must be in UTC")
        if not 0 < len(bid.id) <= MAX_NAME_LENGTH:
            raise FieldError("bid", bid.id[:40], f"must have 1 to {MAX_NAME_LENGTH} characters")
        if bid.unit is not None and not 0 < len(bid.unit) <= MAX_NAME_LENGTH:
            raise FieldError("unit", bid.unit[:40], f"must have 1 to {MAX_NAME_LENGTH} characters")
        if not rules.price_floor <= bid.price <= rules.price_cap:
            raise FieldError("price", bid.price, f"must be from {rules.price_floor:g} to {rules.price_cap:g}")
        if not MIN_QUANTITY_MW <= bid.quantity_mw <= MAX_MW:
            raise FieldError("quantity", bid.quantity_mw, f"must be above zero: 0.000001 to {MAX_MW:.0f} MW")
        if bid.bus is None:
            if len(self._buses) > 1:
                raise FieldError("bus", None, "is needed, as this market has a network")
        elif bid.bus not in self._buses:
            raise FieldError("bus", bid.bus, "is not a bus of this grid")
        if bid.class_name is not None and bid.class_name not in self._classes:
            raise FieldError("class", bid.class_name, f"is not one of {', '.join(self._classes)}")
