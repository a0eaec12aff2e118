"""The commitment that the chosen method reaches, with its ties broken and its gap."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from gridclear.engine.auctions.commitment.convex import Point
from gridclear.engine.auctions.commitment.lagrangian import relax
from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.auctions.commitment.reduced_search import ReducedSearch
from gridclear.engine.auctions.commitment.search import CommitmentSearch, tolerance
from gridclear.engine.auctions.commitment.shortage import best_schedule
from gridclear.engine.auctions.commitment.ties import (
    favour_earlier,
    journal_weights,
    order_twins,
    periods_apart,
    rival_of,
)
from gridclear.engine.grid.network import network_of
from gridclear.engine.lp.program import Program
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules


class Decision(NamedTuple):
    point: Point
    tied: set[int]  # the periods whose awards are not proved to be the only optimum
    details: dict[str, Any]


def decide(rules: Rules, grid: Grid, periods: Sequence[datetime], model: HorizonModel) -> Decision:
    search = CommitmentSearch(model.curvatures, rules.commitment.node_limit)
    if rules.has(Change.REDUCED_SEARCH):
        search = ReducedSearch(model, network_of(grid), rules.commitment.node_limit)
    tied = set(range(len(periods)))
    details: dict[str, Any]
    if rules.commitment.method == "lagrangian":
        point, bound, history = relax(rules, grid, periods, model, search)
        details = {"iterations": history}
    else:
        program, point, (_, bound, finished) = best_schedule(rules, grid, periods, model, search)
        details = {"nodes": search.nodes, "cuts": search.cuts, "node_limit_reached": not finished}
        if finished and rules.commitment.gap == 0:
            bound = point.cost
        point = order_twins(model, search, program, point)
        if finished and point.cost - bound <= 2 * tolerance(point.cost):
            point, tied = _against_rival(model, search, program, point)
    point, later = favour_earlier(model, point)
    bound = min(bound, point.cost)
    details |= {
        "method": rules.commitment.method,
        "objective": point.cost * rules.period_hours,
        "bound": bound * rules.period_hours,
        "gap": (point.cost - bound) / max(abs(point.cost), 1.0),
    }
    return Decision(point, tied | periods_apart(model, point.values, later), details)


def _against_rival(
    model: HorizonModel, search: CommitmentSearch, program: Program, point: Point
) -> tuple[Point, set[int]]:
    if not model.choices:
        return point, set()
    rival, complete = rival_of(model, search, program, point)
    if rival is None:
        return point, set() if complete else set(range(len(model.balances)))
    # One rival proves a tie, but not that the periods which it leaves alone have none.
    rival = order_twins(model, search, program, rival)
    weights = journal_weights(model)
    mine, theirs = (
        math.fsum((weights * favour_earlier(model, p)[0].values).tolist()) for p in (point, rival)
    )
    return rival if theirs < mine - 1e-6 else point, set(range(len(model.balances)))
