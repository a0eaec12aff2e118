"""Fixed demand goes unserved only when it cannot be met, whatever meeting it costs."""

import math
from collections.abc import Callable, Sequence

from engine.auctions.faces import with_cost
from engine.auctions.program import Program
from engine.grid.compiled import Floats


def serve_most(
    program: Program, unserved: Sequence[int], solve: Callable[[Program], Floats | None]
) -> Program | None:
    """The program, held to the least sum of its `unserved` columns. None if it is infeasible even so."""
    values = solve(with_cost(program, dict.fromkeys(unserved, 1.0)))
    if values is None:
        return None
    held = program.copy()
    if (least_mw := math.fsum(values[list(unserved)])) > 1e-9:
        held.row(((column, 1.0) for column in unserved), upper=least_mw)
    else:
        for column in unserved:
            held.fix(column, 0.0)
    return held


def with_fixed(program: Program, columns: Sequence[int], values: Floats) -> Program:
    fixed = program.copy()
    for column in columns:
        fixed.fix(column, float(values[column]))
    return fixed
