"""Serves all the fixed demand that can be served, and names the cause where no schedule exists."""

from collections.abc import Sequence
from datetime import datetime

from gridclear.engine.auctions.commitment.convex import Point
from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.auctions.commitment.search import CommitmentSearch, SearchOutcome
from gridclear.engine.auctions.mechanism import megawatts
from gridclear.engine.lp.program import Program
from gridclear.engine.model.errors import ClearingError, InfeasibleError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso

_SHOWN = 5
_NOTHING_MW = 1e-7
_OWN_TERMS_WEIGHT = 1000.0  # a unit's terms are blamed only where no other demand would mend them


def fully_served(model: HorizonModel) -> Program:
    program = model.program.copy()
    for column in model.unserved.values():
        program.fix(column, 0.0)
    return program


def best_schedule(
    rules: Rules, grid: Grid, periods: Sequence[datetime], model: HorizonModel, search: CommitmentSearch
) -> tuple[Program, Point, SearchOutcome]:
    """The least unserved demand first, and then the least cost: no start is too dear to serve a load."""
    settings, program = rules.commitment, fully_served(model)
    outcome = search.best_schedule(program, settings.gap)
    if outcome.point is not None:
        return program, outcome.point, outcome
    program = model.program.copy()
    unserved = [(column, 1.0) for column in model.unserved.values()]
    least = CommitmentSearch((), settings.node_limit).best(program.with_cost(dict(unserved)))
    if least.point is not None:
        program.row(unserved, upper=least.point.cost)
        program.offset -= rules.price_cap * least.point.cost  # a constant, which would flatter the gap
        outcome = search.best_schedule(program, settings.gap, least.point.values)
        if outcome.point is not None:
            return program, outcome.point, outcome._replace(finished=outcome.finished and least.finished)
    elif least.finished:
        raise InfeasibleError(infeasibility(rules, grid, periods, model))
    raise ClearingError(
        f"no schedule was found in {settings.node_limit:,} nodes: raise commitment.node_limit"
    )


def place(grid: Grid, period: datetime, bus: int) -> str:
    return f"period {iso(period)}" + (f", zone {grid.buses[bus].name!r}" if len(grid.buses) > 1 else "")


def infeasibility(rules: Rules, grid: Grid, periods: Sequence[datetime], model: HorizonModel) -> str:
    """The fewest MW by which rows must give way, and which they are."""
    program = model.program.with_cost({})
    causes: list[tuple[int, str, str]] = []

    def give_way(row: int, sign: float, weight: float, where: str, cause: str) -> None:
        causes.append((program.column(weight), where, cause))
        program.rows[row] = program.rows[row] | {causes[-1][0]: sign}

    for row, period, cause in model.unit_rules:
        give_way(row, -1.0, _OWN_TERMS_WEIGHT, f"period {iso(periods[period])}", cause)
    for time, rows in zip(periods, model.balances, strict=True):
        for bus, row in enumerate(rows):
            where = place(grid, time, bus)
            give_way(row, -1.0, 1.0, where, "the minimum output that must run exceeds all demand by {}")
            give_way(row, 1.0, 1.0, where, "the buyers' minimums exceed what can be supplied by {}")
    if (point := CommitmentSearch((), rules.commitment.node_limit).best(program).point) is None:
        return "the market is infeasible: the lines' limits cannot hold the flows that phase shifts force"
    found = [
        f"{where}: {cause.format(megawatts(point.values[column]))}"
        for column, where, cause in causes
        if point.values[column] > _NOTHING_MW
    ]
    more = [f"and {len(found) - _SHOWN} more"] if len(found) > _SHOWN else []
    return "the market is infeasible: " + "; ".join(found[:_SHOWN] + more)
