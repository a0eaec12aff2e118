"""What makes a bus or a line unusable, whichever format it came in."""

from collections.abc import Container, Iterator

from engine.model.errors import FieldError
from engine.model.grid import Bus, Line
from engine.model.rules import MAX_MW, MAX_PRICE

MIN_REACTANCE_PU = 1e-9
MAX_IMPEDANCE_PU = 1e9


def bus_faults(bus: Bus) -> Iterator[FieldError]:
    yield from _outside("base_injection", bus.base_injection_mw, -MAX_MW, MAX_MW)


def line_faults(line: Line, buses: Container[str], needs_reactance: bool = True) -> Iterator[FieldError]:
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
    yield from _outside("limit", line.limit_mw, 0, MAX_MW)
    yield from _outside("emergency_limit", line.emergency_limit_mw, 0, MAX_MW)
    yield from _outside("usage_price", line.usage_price, 0, MAX_PRICE)
    yield from _outside("phase_shift", line.phase_shift_deg, -360, 360)
    yield from _outside("loss_quadratic", line.loss_quadratic, 0, 1000)
    yield from _outside("loss_share", line.loss_share, 0, 1)


def _outside(field: str, value: float | None, low: float, high: float) -> Iterator[FieldError]:
    if value is not None and not low <= value <= high:
        yield FieldError(field, value, f"must be from {low:,.0f} to {high:,.0f}")
