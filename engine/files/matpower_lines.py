"""Branches and DC lines in MATPOWER's terms, which other formats are put in too, as the grid's lines."""

import math
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec.structs import replace

from gridclear.engine.files.grid_checks import CarriedDcLines, line_faults
from gridclear.engine.files.power_system import Load, Notes
from gridclear.engine.files.problems import Problems, refusal
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_MW
from gridclear.engine.model.grid import Line
from gridclear.engine.model.validation import MIN_QUANTITY_MW

Susceptance = Literal["matpower", "pglib"]
REVERSE = "-reverse"  # ends the name of a DC line's other direction


class Branch(NamedTuple):
    line: int  # of the file, here and below; 0 where it has none
    from_bus: str
    to_bus: str
    resistance_pu: float
    reactance_pu: float
    rate_a_mw: float  # 0: no limit
    rate_b_mw: float = 0.0
    rate_c_mw: float = 0.0
    tap: float = 0.0  # 0: a line, the same as 1
    shift_deg: float = 0.0
    in_service: bool = True
    min_angle_deg: float = 0.0  # the angle at `from_bus`, less that at `to_bus`
    max_angle_deg: float = 0.0


class DcLine(NamedTuple):
    line: int
    from_bus: str
    to_bus: str
    in_service: bool
    flow_mw: float
    min_mw: float  # both limits hold at `from_bus`
    max_mw: float
    fixed_loss_mw: float
    loss_per_mw: float

    def is_among(self, carried: CarriedDcLines) -> bool:
        return carried == "all" or (carried == "lossless" and not self.loss_per_mw)


def checked_lines(
    path: Path,
    links: Mapping[str, Branch | DcLine],
    buses: Container[str],
    base_mva: float,
    susceptance: Susceptance = "matpower",
) -> tuple[Line, ...]:
    """Raises `InputError` with all that is wrong."""
    problems = Problems()
    lines: list[Line] = []
    for name, link in links.items():
        is_dc_line = isinstance(link, DcLine)
        try:
            if isinstance(link, Branch):
                own = [_branch_line(name, link, base_mva, susceptance)]
            else:
                own = list(_dc_lines(name, link))
            faults = [fault for line in own for fault in line_faults(line, buses, not is_dc_line, is_dc_line)]
            lines += own
        except FieldError as fault:
            faults = [fault]
        for each in faults:
            problems.error(path, link.line, each if link.line else f"branch {name!r}: {each}")
    problems.raise_errors()
    return tuple(lines)


def carried_only(links: dict[str, DcLine], carried: CarriedDcLines, notes: Notes) -> dict[str, DcLine]:
    for name, link in links.items():
        note = f"DC lines {'with losses ' * (carried == 'lossless')}are left out"
        notes.count(note, name, not link.is_among(carried))
    return {name: link for name, link in links.items() if link.is_among(carried)}


def dc_line_losses(path: Path, links: Mapping[str, DcLine], notes: Notes) -> Iterator[Load]:
    """Those that do not depend on the flow, which a line cannot have."""
    for name, link in links.items():
        two_way = link.loss_per_mw > 0 and link.min_mw < 0 < link.max_mw
        notes.count("two-way DC lines with losses are two one-way lines each", name, two_way)
        if link.fixed_loss_mw < 0:
            raise refusal(path, link.line, FieldError("dcline loss0", link.fixed_loss_mw, "is below zero"))
        if link.fixed_loss_mw >= MIN_QUANTITY_MW:
            notes.count("fixed losses of DC lines are load at the receiving bus", name)
            yield Load(f"loss-{name}", link.to_bus, link.fixed_loss_mw)


def _branch_line(name: str, branch: Branch, base_mva: float, susceptance: Susceptance) -> Line:
    """Raises `FieldError` if the branch's limits allow no flow."""
    reactance_pu = branch.reactance_pu * (branch.tap or 1)
    shift_deg = branch.shift_deg
    if susceptance == "pglib" and (x := branch.reactance_pu):
        reactance_pu = (branch.resistance_pu * branch.resistance_pu + x * x) / x
        shift_deg = 0.0
    if branch.rate_a_mw < 0:
        raise FieldError("rateA", branch.rate_a_mw, "must not be below zero")
    most_mw = branch.rate_a_mw or math.inf
    least_mw = -most_mw
    if reactance_pu:
        # A negative reactance turns the range round.
        ends_mw = [
            base_mva * math.radians(deg - shift_deg) / reactance_pu for deg in _angle_range_deg(branch)
        ]
        least_mw = max(least_mw, min(ends_mw))
        most_mw = min(most_mw, max(ends_mw))
    if least_mw > most_mw:
        reason = f"and angmax {branch.max_angle_deg:g} allow no flow within rateA, {branch.rate_a_mw:g}"
        raise FieldError("angmin", branch.min_angle_deg, reason)
    line = Line(
        name,
        branch.from_bus,
        branch.to_bus,
        reactance_pu=reactance_pu,
        resistance_pu=branch.resistance_pu,
        emergency_limit_mw=branch.rate_c_mw if branch.rate_c_mw and branch.rate_c_mw <= MAX_MW else None,
        phase_shift_deg=shift_deg,
    )
    return _with_range(line, least_mw, most_mw)


def _dc_lines(name: str, link: DcLine) -> Iterator[Line]:
    """One line, or one for each direction if it has losses. Raises `FieldError` for impossible terms."""
    if link.min_mw > link.max_mw:
        raise FieldError("dcline Pmin", link.min_mw, f"is above Pmax, {link.max_mw:g}")
    if not 0 <= link.loss_per_mw < 1:
        raise FieldError("dcline loss1", link.loss_per_mw, "must be at least 0, and below 1")
    forward = Line(name, link.from_bus, link.to_bus, loss_linear=link.loss_per_mw)
    if not link.loss_per_mw or link.min_mw >= 0:
        yield _with_range(forward, link.min_mw, link.max_mw)
        return
    if link.max_mw > 0:
        yield _with_range(forward, 0.0, link.max_mw)
    # This way, the case's limits are on what arrives.
    arriving = 1 - link.loss_per_mw
    reverse = Line(name + REVERSE, link.to_bus, link.from_bus, loss_linear=link.loss_per_mw)
    yield _with_range(reverse, max(-link.max_mw, 0.0) / arriving, -link.min_mw / arriving)


def _angle_range_deg(branch: Branch) -> tuple[float, float]:
    """As in MATPOWER, two zeros are no limit, and one zero is a limit."""
    if branch.min_angle_deg == branch.max_angle_deg == 0:
        return -math.inf, math.inf
    if branch.min_angle_deg > branch.max_angle_deg:
        raise FieldError("angmin", branch.min_angle_deg, f"is above angmax, {branch.max_angle_deg:g}")
    least_deg = branch.min_angle_deg if branch.min_angle_deg > -360 else -math.inf
    most_deg = branch.max_angle_deg if branch.max_angle_deg < 360 else math.inf
    return least_deg, most_deg


def _with_range(line: Line, least_mw: float, most_mw: float) -> Line:
    reverse_mw = min(0.0 - least_mw, MAX_MW)  # 0.0 - keeps a zero from being written as -0
    return replace(
        line,
        limit_mw=most_mw + 0.0 if most_mw <= MAX_MW else None,
        reverse_limit_mw=None if reverse_mw == min(most_mw, MAX_MW) else reverse_mw,
    )
