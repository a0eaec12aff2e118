"""Whether a warm start was misled by what an earlier operating point left in the reduced costs.

At one point a line may be worth thousands of MW of take-back, and at the next nothing. Its price is then
taken off every action again, all but a residue. In the strict order any residue outranks all money, so the
plan would go on using reserve that it has no need for. That plan is made again, from a cold start.
"""

from gridclear.engine.grid.compiled import subroutine
from gridclear.engine.simplex.basis import Basis, Rows
from gridclear.engine.simplex.program import RemedialProgram, find_duals, is_whole

_HARMLESS = 1e-4  # of the plan's cost at a level


@subroutine
def is_misled(program: RemedialProgram, basis: Basis, rows: Rows) -> bool:
    """Whether much could be saved by moves that only a residue at a graver level holds back."""
    if not (program.checks_warm_starts and program.has_grave_prices[0]):
        return False
    levels, shortlist, whole = len(program.reduced_cost), program.shortlist, is_whole(program)
    for grave in range(levels - 1):
        find_duals(program, basis, grave, shortlist.dual)
        for level in range(grave + 1, levels):
            for q in range(basis.size[0]):
                row = basis.row[q]
                variable = len(program.bus) + row
                is_residue = abs(shortlist.dual[q]) < program.reduced_cost[grave, variable] / 2
                if (
                    is_residue
                    and rows.lower[row] < rows.upper[row]
                    and _is_held(program, variable, grave, level)
                ):
                    return True
            total, saving = 1e-3, 0.0
            for place in range(len(program.bus) if whole else shortlist.length[0]):
                column = place if whole else shortlist.variable[place]
                total += abs(program.value[column] * program.price[column]) * (program.level[column] == level)
                if _is_held(program, column, grave, level) and _is_residue(
                    program, basis, rows, column, grave
                ):
                    saving -= program.reduced_cost[level, column] * (
                        program.high[column] - program.low[column]
                    )
            if saving > _HARMLESS * total:
                return True
    return False


@subroutine
def _is_held(program: RemedialProgram, variable: int, grave: int, level: int) -> bool:
    """It would save at this level, but costs at the graver one."""
    return bool(program.lead[variable] == grave and program.reduced_cost[level, variable] < 0.0)


@subroutine
def _is_residue(program: RemedialProgram, basis: Basis, rows: Rows, column: int, grave: int) -> bool:
    """Worked out afresh, the cost at this level is less than half of what was kept."""
    cost = program.sign[column] * program.price[column] * (program.level[column] == grave)
    for q in range(basis.size[0]):
        cost -= program.shortlist.dual[q] * rows.coefficient[basis.row[q], program.bus[column]]
    return bool(abs(cost) < abs(program.reduced_cost[grave, column]) / 2)
