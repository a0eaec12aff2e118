"""Checks of bids and contingencies against a market's set-up, shared by files and messages."""

from datetime import timedelta

from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_COST, MAX_MW, MAX_PRICE
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.usage import UnusedFields, not_used

MAX_NAME_LENGTH = 200
MIN_QUANTITY_MW = 1e-6  # awards are published to this precision


class Validator:
    """Raises `FieldError` for the first field that the market cannot take."""

    def __init__(self, rules: Rules, grid: Grid) -> None:
        self._rules, self._grid, self._design = rules, grid, design_of(rules)
        self._unused = UnusedFields(Bid, self._design.bid_fields, rules.mechanism)
        contingency_bid_fields = self._design.contingency_bid_fields or ()
        self._unused_in_contingency_bids = UnusedFields(
            ContingencyBid, contingency_bid_fields, rules.mechanism
        )
        self._buses = {bus.name for bus in grid.buses}
        self._lines = {line.name for line in grid.lines}
        self._classes = [c.name for c in rules.class_sequence]

    def check(self, bid: AnyBid) -> None:
        if isinstance(bid, Bid):
            self.check_bid(bid)
        else:
            self.check_contingency_bid(bid)

    def check_bid(self, bid: Bid) -> None:
        self._unused.check(bid)
        if bid.price is None:
            self._check_fixed_demand(bid)
        self._check_shared_fields(bid)
        if bid.slope or bid.min_quantity_mw or bid.fixed_cost or bid.start_cost:
            self._check_curve(bid)
        if bid.side == "buy" and bid.class_name is None and len(self._classes) > 1:
            raise FieldError("class", None, f"is needed on a buy bid: one of {', '.join(self._classes)}")
        if bid.availability is not None:
            if not 0 <= bid.availability <= 1:
                raise FieldError("availability", bid.availability, "must be from 0 to 1")
            if bid.side == "buy":
                raise FieldError("availability", bid.availability, "belongs on sell bids only")
        if self._design.check_bid:
            self._design.check_bid(bid, self._rules, self._grid)

    def check_contingency_bid(self, bid: ContingencyBid) -> None:
        if self._design.contingency_bid_fields is None:
            raise FieldError("action", bid.action, not_used(self._rules.mechanism))
        self._unused_in_contingency_bids.check(bid)
        self._check_shared_fields(bid)
        if self._design.check_contingency_bid:
            self._design.check_contingency_bid(bid, self._rules, self._grid)

    def check_contingency(self, contingency: Contingency) -> None:
        if not self._design.contingencies:
            raise FieldError("contingency", contingency.name, not_used(self._rules.mechanism))
        if not 0 <= contingency.probability <= 1:
            raise FieldError("probability", contingency.probability, "must be from 0 to 1")
        if not contingency.lines:
            raise FieldError("lines", None, "must name at least one line")
        for index, line in enumerate(contingency.lines):
            if line not in self._lines:
                raise FieldError("lines", line, "is not a line of this grid")
            if line in contingency.lines[:index]:
                raise FieldError("lines", line, "is named twice")

    def _check_fixed_demand(self, bid: Bid) -> None:
        if not self._design.fixed_demand:
            raise FieldError(
                "price", None, f"is missing, empty or null: every {self._rules.mechanism} bid needs one"
            )
        if bid.side == "sell" and not self._design.unpriced_sells:
            raise FieldError(
                "price", None, "is missing, empty or null: only a buy, as fixed demand, may have none"
            )
        if bid.slope:
            raise FieldError("slope", bid.slope, "needs a price to start from")

    def _check_curve(self, bid: Bid) -> None:
        if not 0 <= bid.min_quantity_mw <= bid.quantity_mw:
            reason = f"must be from 0 to the quantity, {bid.quantity_mw:.15g}"
            raise FieldError("min_quantity", bid.min_quantity_mw, reason)
        if not abs(last := (bid.price or 0.0) + bid.slope * bid.quantity_mw) <= MAX_PRICE:
            raise FieldError("slope", bid.slope, f"takes the price to {last:g}, beyond ±{MAX_PRICE:,.0f}")
        # A fitted cost curve can have a negative constant.
        for name, cost, least in (
            ("fixed_cost", bid.fixed_cost, -MAX_COST),
            ("start_cost", bid.start_cost, 0),
        ):
            if not least <= cost <= MAX_COST:
                raise FieldError(name, cost, f"must be from {least:,.0f} to {MAX_COST:,.0f}")
            if cost and bid.side == "buy":
                raise FieldError(name, cost, "belongs on sell bids only")

    def _check_shared_fields(self, bid: AnyBid) -> None:
        rules = self._rules
        if bid.period.utcoffset() != timedelta(0):
            raise FieldError("period", bid.period.isoformat(), "must be in UTC")
        if not 0 < len(bid.id) <= MAX_NAME_LENGTH:
            raise FieldError("bid", bid.id[:40], f"must have 1 to {MAX_NAME_LENGTH} characters")
        if bid.unit is not None and not 0 < len(bid.unit) <= MAX_NAME_LENGTH:
            raise FieldError("unit", bid.unit[:40], f"must have 1 to {MAX_NAME_LENGTH} characters")
        if bid.price is not None and not rules.price_floor <= bid.price <= rules.price_cap:
            raise FieldError("price", bid.price, f"must be from {rules.price_floor:g} to {rules.price_cap:g}")
        if not MIN_QUANTITY_MW <= bid.quantity_mw <= MAX_MW and not (
            bid.quantity_mw == 0 and rules.has(Change.ZERO_MW)
        ):
            raise FieldError("quantity", bid.quantity_mw, f"must be 0, or from 0.000001 to {MAX_MW:.0f} MW")
        if bid.bus is None:
            if len(self._buses) > 1:
                raise FieldError("bus", None, "is needed, as this market has a network")
        elif bid.bus not in self._buses:
            raise FieldError("bus", bid.bus, "is not a bus of this grid")
        if bid.class_name is not None and bid.class_name not in self._classes:
            raise FieldError("class", bid.class_name, f"is not one of {', '.join(self._classes)}")
