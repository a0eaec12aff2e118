"""Whether another set of awards has the same welfare."""

import numpy as np

from gridclear.engine.lp.solver import Solver
from gridclear.engine.settlement.trace import AT_BOUND_MW
from gridclear.engine.simplex.basis import AT_LOW, BASIC, Basis, Rows
from gridclear.engine.simplex.merit import Columns, Merit


def optimum_is_unique(columns: Columns, merit: Merit, basis: Basis, rows: Rows) -> bool:
    """A move that costs nothing is not enough: at a degenerate vertex, it may have no room."""
    size = basis.size[0]
    count = rows.used[0]
    tolerance = merit.tolerance[0]
    gain = (merit.shadow_price[: len(columns.usage_rate)] - columns.usage_rate)[columns.node]
    gain -= columns.cost
    tied = np.flatnonzero(np.abs(gain, out=gain) <= tolerance)
    tied = tied[merit.status[tied] != BASIC]
    held = rows.lower[:count] == rows.upper[:count]
    held[basis.row[:size]] |= np.abs(merit.dual[:size]) > tolerance
    loose = ~held[basis.row[:size]]
    if len(tied) == 0 and not loose.any():
        return True

    # Look for a direction that keeps the welfare, and takes a tied column or row off its bound.
    basic = basis.column[:size]
    value = basis.value[:size]
    rises = merit.status[tied] == AT_LOW
    coefficients = rows.coefficient[:count][:, columns.node[np.concatenate([tied, basic])]]
    cost = np.concatenate([np.where(rises, -1.0, 1.0), np.zeros(size)])
    for row, side in zip(basis.row[:size][loose], basis.side[:size][loose], strict=True):
        cost += side * coefficients[row]
    can_fall = np.concatenate([~rises, value > columns.low[basic] + AT_BOUND_MW])
    can_rise = np.concatenate([rises, value < columns.high[basic] - AT_BOUND_MW])
    directions = Solver(cost, -can_fall.astype(float), can_rise.astype(float))
    at_lower = held | (rows.activity[:count] < rows.lower[:count] + AT_BOUND_MW)
    at_upper = held | (rows.activity[:count] > rows.upper[:count] - AT_BOUND_MW)
    for row in np.flatnonzero(at_lower | at_upper):
        directions.add_row(
            coefficients[row], 0.0 if at_lower[row] else -np.inf, 0.0 if at_upper[row] else np.inf
        )
    return bool(directions.attempt()) and float((cost * directions.values).sum()) > -1e-6
