"""Checks of bids, units and contingencies against a market's set-up, shared by files and messages."""

from collections.abc import Collection, Iterable
from datetime import UTC, timedelta

from msgspec.structs import replace

from gridclear.engine.model.bids import AnyBid, Bid, ContingencyBid, RegisteredUnit
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_COST, MAX_MW, MAX_PRICE
from gridclear.engine.model.grid import Contingency, Grid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.mechanisms.checks import check_mw
from gridclear.engine.model.register import Register
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.usage import UnusedFields, not_used

MAX_NAME_LENGTH = 200
MIN_QUANTITY_MW = 1e-6  # awards are published to this precision


class Validator:
    """Raises `FieldError` for the first field that the market cannot take."""

    def __init__(
        self, rules: Rules, grid: Grid, units: Iterable[RegisteredUnit] = (), absent: Collection[str] = ()
    ) -> None:
        """`absent` are fields that no bid will state, as its table has no column for them."""
        self.register = Register(units)
        self._rules, self._grid, self._design = rules, grid, design_of(rules)
        self._unused = UnusedFields(Bid, {*self._design.bid_fields, *absent}, rules.mechanism)
        self._unused_in_contingency_bids = UnusedFields(
            ContingencyBid, self._design.contingency_bid_fields or (), rules.mechanism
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
        if self.register.units:
            bid = self._as_registered(bid)
        if bid.price is None:
            self._check_fixed_demand(bid)
        self._check_shared_fields(bid)
        if bid.slope or bid.min_quantity_mw or bid.fixed_cost or bid.start_cost:
            self._check_curve(bid)
        if bid.side == "buy" and bid.class_name is None and len(self._classes) > 1:
            raise FieldError("class", None, f"is needed on a buy bid: one of {', '.join(self._classes)}")
        if bid.availability is not None:
            _check_availability(bid.availability)
            if bid.side == "buy":
                raise FieldError("availability", bid.availability, "belongs on sell bids only")
        if self._design.check_bid:
            self._design.check_bid(bid, self._rules, self._grid)

    def check_contingency_bid(self, bid: ContingencyBid) -> None:
        if self._design.contingency_bid_fields is None:
            raise FieldError("action", bid.action, not_used(self._rules.mechanism))
        self._unused_in_contingency_bids.check(bid)
        self.register.check(bid)
        bid = self.register.completed(bid)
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

    def check_unit(self, unit: RegisteredUnit) -> None:
        _check_name("participant", unit.participant)
        _check_name("unit", unit.name)
        check_mw("capacity", unit.capacity_mw)
        for field, value in (("bus", unit.bus), ("availability", unit.availability)):
            if value is not None and field not in self._design.bid_fields:
                raise FieldError(field, value, not_used(self._rules.mechanism))
        self._check_bus(unit.bus)
        if unit.availability is not None:
            _check_availability(unit.availability)
            if unit.side == "buy":
                raise FieldError(
                    "availability", unit.availability, "belongs on units that sell, not on a site"
                )

    def _as_registered(self, bid: Bid) -> Bid:
        """The bid as the mechanism will read it."""
        self.register.check(bid)
        ignores_unit = self._design.ignores_unit
        if ignores_unit and ignores_unit(bid) and self.register.find(bid):
            return replace(self.register.completed(bid), unit=None)
        return self.register.completed(bid)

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
        if bid.period.tzinfo is not UTC and bid.period.utcoffset() != timedelta(0):
            raise FieldError("period", bid.period.isoformat(), "must be in UTC")
        _check_name("bid", bid.id)
        if bid.unit is not None:
            _check_name("unit", bid.unit)
        if bid.price is not None and not rules.price_floor <= bid.price <= rules.price_cap:
            raise FieldError("price", bid.price, f"must be from {rules.price_floor:g} to {rules.price_cap:g}")
        if not MIN_QUANTITY_MW <= bid.quantity_mw <= MAX_MW and not (
            bid.quantity_mw == 0 and rules.has(Change.ZERO_MW)
        ):
            raise FieldError("quantity", bid.quantity_mw, f"must be 0, or from 0.000001 to {MAX_MW:.0f} MW")
        self._check_bus(bid.bus)
        if bid.class_name is not None and bid.class_name not in self._classes:
            raise FieldError("class", bid.class_name, f"is not one of {', '.join(self._classes)}")

    def _check_bus(self, bus: str | None) -> None:
        if bus is None:
            if len(self._buses) > 1:
                raise FieldError("bus", None, "is needed, as this market has a network")
        elif bus not in self._buses:
            raise FieldError("bus", bus, "is not a bus of this grid")


def _check_name(field: str, name: str) -> None:
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise FieldError(field, name[:40], f"must have 1 to {MAX_NAME_LENGTH} characters")


def _check_availability(availability: float) -> None:
    if not 0 <= availability <= 1:
        raise FieldError("availability", availability, "must be from 0 to 1")
