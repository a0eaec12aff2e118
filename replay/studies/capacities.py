"""`commitment.capacities` outrank a line's own limits, so a study that changes a line changes them too."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from gridclear.engine.market.gate import Gate
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanism_rules import LineCapacity
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, grid_in


def with_capacities(rules: Rules, capacities: Iterable[LineCapacity]) -> Rules:
    return replace(rules, commitment=replace(rules.commitment, capacities=tuple(capacities)))


def widened(gate: Gate, name: str, more_mw: float) -> Gate:
    """With more room on this line in both directions, in every period."""
    lines = list(gate.setup.grid.lines)
    place = [line.name for line in lines].index(name)
    limits = {f: getattr(lines[place], f) for f in ("limit_mw", "reverse_limit_mw", "emergency_limit_mw")}
    lines[place] = replace(lines[place], **{f: mw + more_mw for f, mw in limits.items() if mw is not None})
    capacities = (
        replace(each, forward_mw=each.forward_mw + more_mw, reverse_mw=each.reverse_mw + more_mw)
        if each.line == name
        else each
        for each in gate.setup.rules.commitment.capacities
    )
    rules = with_capacities(gate.setup.rules, capacities)
    grid = replace(gate.setup.grid, lines=tuple(lines))
    return gate._replace(setup=replace(gate.setup, rules=rules, grid=grid))


def under_new_limits(
    capacities: Iterable[LineCapacity], grid: Grid, rows: Iterable[Mapping[str, Any]]
) -> Iterator[LineCapacity]:
    """A limit that a plan's row gives holds in every period. `grid` has the rows in it already."""
    lines = {line.name: line for line in grid.lines}
    given = {row["line"]: row for row in rows}
    for each in capacities:
        if (line := lines.get(each.line)) is None:  # removed, or out of service
            continue
        row = given.get(each.line, {})
        least_mw, most_mw = line.flow_range_mw
        reverse_given = "reverse_limit" in row or ("limit" in row and line.reverse_limit_mw is None)
        yield replace(
            each,
            forward_mw=most_mw if "limit" in row else each.forward_mw,
            reverse_mw=-least_mw if reverse_given else each.reverse_mw,
        )


def as_line_limits(gate: Gate) -> Setup:
    """For a mechanism that reads no capacities, and has one grid for all of a gate's periods."""
    setup = gate.setup
    if not setup.rules.commitment.capacities:
        return setup
    first, *others = (grid_in(setup.rules, setup.grid, book.period) for book in gate.books)
    if any(grid != first for grid in others):
        reason = "differ between the periods of one gate, and only commitment can clear that"
        raise FieldError("commitment.capacities", None, reason)
    return replace(setup, rules=with_capacities(setup.rules, ()), grid=first)
