"""Fixed demand goes unserved only when it cannot be met, whatever meeting it costs."""

import math
from collections.abc import Callable, Sequence

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program


def serve_most(
    program: Program, unserved: Sequence[int], solve: Callable[[Program], Floats | None]
) -> Program | None:
    """The program, held to the least sum of its `unserved` columns. None if it is infeasible even so."""
    values = solve(program.with_cost(dict.fromkeys(unserved, 1.0)))
    if values is None:
        return None
    held = program.copy()
    if (least_mw := math.fsum(values[list(unserved)])) > 1e-9:
        held.row(((column, 1.0) for column in unserved), upper=least_mw)
    else:
        for column in unserved:
            held.fix(column, 0.0)
    return held
