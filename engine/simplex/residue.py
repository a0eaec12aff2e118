"""Whether a warm start was misled by what an earlier operating point left in the reduced costs.

At one point a line may be worth thousands of MW of take-back, and at the next nothing. Its price is then
taken off every action again, all but a residue. In the strict order any residue outranks all money, so the
plan would go on using reserve that it has no need for. That plan is made again, from a cold start.
"""

from gridclear.engine.grid.compiled import subroutine
from gridclear.engine.simplex.basis import Basis, Rows
from gridclear.engine.simplex.program import RemedialProgram, find_duals, is_whole

_HARMLESS = (
    0.1  # of the plan's cost. Where gigawatts move, a cold start's rounding is worth a few percent too.
)


@subroutine
def is_misled(program: RemedialProgram, basis: Basis, rows: Rows) -> bool:
    """Whether much money could be saved by moves that only a residue at a graver level holds back."""
    if not (program.checks_warm_starts and program.has_grave_prices[0]):
        return False
    money, shortlist, whole = len(program.reduced_cost) - 1, program.shortlist, is_whole(program)
    saving = total = 0.0
    for level in range(money):
        find_duals(program, basis, level, shortlist.dual)
        for place in range(len(program.bus) if whole else shortlist.length[0]):
            column = place if whole else shortlist.variable[place]
            if level == 0 and program.level[column] == money:
                total += abs(program.value[column] * program.price[column])
            is_held = program.lead[column] == level and program.reduced_cost[money, column] < 0.0
            if is_held and _is_residue(program, basis, rows, column, level):
                saving -= program.reduced_cost[money, column] * (program.high[column] - program.low[column])
    return saving > _HARMLESS * total


@subroutine
def _is_residue(program: RemedialProgram, basis: Basis, rows: Rows, column: int, level: int) -> bool:
    """Worked out afresh, its cost at this level is next to nothing beside what was kept."""
    cost = program.sign[column] * program.price[column] * (program.level[column] == level)
    for q in range(basis.size[0]):
        cost -= program.shortlist.dual[q] * rows.coefficient[basis.row[q], program.bus[column]]
    return bool(abs(cost) < 1e-3 * abs(program.reduced_cost[level, column]))
