"""What makes a bus or a line unusable, whichever format it came in."""

from collections.abc import Callable, Container, Iterator
from typing import Literal

from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_MW, MAX_PRICE
from gridclear.engine.model.grid import Bus, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.usage import UnusedFields, not_used

CarriedDcLines = Literal["none", "lossless", "all"]  # which of them a mechanism can carry
MIN_REACTANCE_PU = 1e-9
MAX_IMPEDANCE_PU = 1e9
DC_MARK = "dc"  # in place of a reactance, so that one left out by mistake makes no DC line


def bus_faults(bus: Bus) -> Iterator[FieldError]:
    yield from _outside("base_injection", bus.base_injection_mw, -MAX_MW, MAX_MW)
    if not -1 < bus.reactive_loss < 1:
        yield FieldError("reactive_loss", bus.reactive_loss, "must be between -1 and 1")


def takes_lossy_dc_lines(rules: Rules) -> bool:
    design = design_of(rules)
    return design.optional_reactance and "loss_linear" in design.line_fields


def carried_dc_lines(rules: Rules) -> CarriedDcLines:
    if takes_lossy_dc_lines(rules):
        return "all"
    return "lossless" if design_of(rules).optional_reactance else "none"


def _is_zonal(rules: Rules) -> bool:
    """Commitment's buses may be mere zones, so there a line needs no mark to go without a reactance."""
    return design_of(rules).optional_reactance and not takes_lossy_dc_lines(rules)


def needs_reactances(rules: Rules) -> bool:
    return "reactance_pu" in design_of(rules).line_fields and not _is_zonal(rules)


def line_checker(
    rules: Rules, buses: Container[str], dc_lines: Container[str]
) -> Callable[[Line], Iterator[FieldError]]:
    """Every check of a line under these rules. `dc_lines` were said to have no reactance on purpose."""
    design = design_of(rules)
    unused = UnusedFields(Line, design.line_fields, rules.mechanism)
    zonal, needs_reactance = _is_zonal(rules), needs_reactances(rules)

    def faults(line: Line) -> Iterator[FieldError]:
        yield from unused.faults(line)
        is_dc_line = line.name in dc_lines or (zonal and not line.reactance_pu)
        if is_dc_line and not design.optional_reactance:
            yield FieldError("reactance", DC_MARK, not_used(rules.mechanism))
        has_reactance = not is_dc_line and (needs_reactance or line.reactance_pu != 0)
        yield from line_faults(line, buses, has_reactance, is_dc_line)
        if design.optional_reactance and not any(unused.faults(line)):
            yield from _dc_line_faults(line, is_dc_line)

    return faults


def line_faults(
    line: Line, buses: Container[str], needs_reactance: bool = True, is_dc_line: bool = False
) -> Iterator[FieldError]:
    for field, bus in (("from", line.from_bus), ("to", line.to_bus)):
        if bus not in buses:
            yield FieldError(field, bus, "is not a bus of this grid")
    if line.from_bus == line.to_bus:
        yield FieldError("to", line.to_bus, f"is also where line {line.name!r} starts")
    if needs_reactance and abs(line.reactance_pu) < MIN_REACTANCE_PU:
        reason = f"leaves the flow on line {line.name!r} undefined: give a small value, or merge its buses"
        yield FieldError("reactance", line.reactance_pu, reason)
    yield from _outside("reactance", line.reactance_pu, -MAX_IMPEDANCE_PU, MAX_IMPEDANCE_PU)
    # Equivalents of reduced networks have negative resistances and reactances.
    yield from _outside("resistance", line.resistance_pu, -MAX_IMPEDANCE_PU, MAX_IMPEDANCE_PU)
    yield from _limit_faults(line, may_force_flow=is_dc_line or line.reactance_pu != 0)
    yield from _outside("emergency_limit", line.emergency_limit_mw, 0, MAX_MW)
    yield from _outside("usage_price", line.usage_price, 0, MAX_PRICE)
    yield from _outside("phase_shift", line.phase_shift_deg, -360, 360)
    yield from _outside("loss_quadratic", line.loss_quadratic, 0, 1000)
    yield from _outside("loss_share", line.loss_share, 0, 1)
    yield from _outside("ramp", line.ramp_mw, 0, MAX_MW)
    yield from _outside("initial_flow", line.initial_flow_mw, -MAX_MW, MAX_MW)
    if line.initial_flow_mw is not None and line.ramp_mw is None:
        yield FieldError("initial_flow", line.initial_flow_mw, "has no effect without a ramp")
    yield from _linear_loss_faults(line)


def _dc_line_faults(line: Line, is_dc_line: bool) -> Iterator[FieldError]:
    """In a mechanism that has both kinds of line, the fields that belong to the other kind."""
    if not is_dc_line:
        if line.loss_linear:
            yield FieldError("loss_linear", line.loss_linear, "belongs on a DC line, whose reactance is 'dc'")
        return
    for field, value in (
        ("resistance", line.resistance_pu),
        ("phase_shift", line.phase_shift_deg),
        ("usage_price", line.usage_price),
    ):
        if value:
            yield FieldError(field, value, "needs a reactance, which a DC line has not")
    if line.loss_linear and line.flow_range_mw[0] < 0:
        reason = "needs a one-way line: set reverse_limit to 0, and add a second line for the other way"
        yield FieldError("loss_linear", line.loss_linear, reason)


def _limit_faults(line: Line, may_force_flow: bool) -> Iterator[FieldError]:
    """A limit below zero forces a flow the other way, so that way must allow it."""
    is_signed = may_force_flow and line.reverse_limit_mw is not None
    yield from _outside("limit", line.limit_mw, -MAX_MW if is_signed else 0, MAX_MW)
    yield from _outside("reverse_limit", line.reverse_limit_mw, -MAX_MW if is_signed else 0, MAX_MW)
    least_mw, most_mw = line.flow_range_mw
    if is_signed and least_mw > most_mw:
        yield FieldError("reverse_limit", line.reverse_limit_mw, f"and limit {most_mw:g} allow no flow")


def _linear_loss_faults(line: Line) -> Iterator[FieldError]:
    """A loss formula that is fitted to a whole region can fall as the flow rises in one direction."""
    forward = line.loss_linear
    reverse = forward if line.reverse_loss_linear is None else line.reverse_loss_linear
    for field, loss, direction in (("loss_linear", forward, 1), ("reverse_loss_linear", reverse, -1)):
        if not -1 < loss < 1:
            yield FieldError(field, loss, "must be between -1 and 1: it is MW lost per MW")
        elif loss < 0 and forward + reverse < 0:
            yield FieldError(field, loss, "may be negative only by as much as the other direction loses")
        elif loss < 0 and line.limit_for(direction) is None:
            yield FieldError(field, loss, "may be negative only on a link with a limit")
        if line.reverse_loss_linear is None:
            return


def _outside(field: str, value: float | None, low: float, high: float) -> Iterator[FieldError]:
    if value is not None and not low <= value <= high:
        yield FieldError(field, value, f"must be from {low:,.0f} to {high:,.0f}")
