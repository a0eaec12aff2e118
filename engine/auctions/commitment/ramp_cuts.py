"""Rows that every schedule obeys already, and that a fraction of a unit, or a fleet, would not."""

from gridclear.engine.auctions.commitment.model import HorizonModel, Sum, UnitPart, scaled
from gridclear.engine.auctions.commitment.ties import SAME_MW
from gridclear.engine.lp.program import Program


def with_ramp_cuts(model: HorizonModel, program: Program) -> Program:
    """A unit that starts at 60 MW and ramps by 40 is within 100 in its second period. Stops are alike."""
    program = program.copy()
    for part in model.units:
        _forbid_early_stops(program, part)
        for period, modes in enumerate(part.modes):
            if modes and part.starts:
                _cut(program, part, period, max(mode.curve.most_mw for mode in modes))
    return program


def _forbid_early_stops(program: Program, part: UnitPart) -> None:
    """It cannot stop until it has had time to fall from its initial MW to its stop limit."""
    terms = part.unit.terms
    least_mw = 0.0 if terms.released else terms.initial_mw or 0.0
    for stop in part.stops:
        if least_mw <= terms.stop_limit_mw + SAME_MW:
            break
        program.fix(stop, 0.0)
        least_mw -= terms.ramp_down_mw


def _cut(program: Program, part: UnitPart, period: int, most_mw: float) -> None:
    terms = part.unit.terms

    def out_of_reach(edges: list[int], reach_mw: float, ramp_mw: float) -> Sum:
        """Within its least time on there is at most one such edge, and it is on from there to this period."""
        lost: Sum = []
        for edge in edges[: terms.min_up]:
            if reach_mw >= most_mw:
                break
            lost.append((edge, most_mw - reach_mw))
            reach_mw += ramp_mw
        return lost

    starts = out_of_reach(part.starts[period::-1], terms.start_limit_mw, terms.ramp_up_mw)
    stops = out_of_reach(part.stops[period + 1 :], terms.stop_limit_mw, terms.ramp_down_mw)
    if max(len(starts), len(stops)) < 2:  # the unit's own rows say as much
        return
    excess = part.output(period) + scaled(part.on(period), -most_mw)
    # One spell can have both a start and a stop among these only if it may be so short.
    for edges in [starts + stops] if len(starts) + len(stops) <= terms.min_up else [starts, stops]:
        program.row(excess + edges, upper=0.0)
