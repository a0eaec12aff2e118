"""The dual simplex's long-step ratio test: which candidates, cheapest first, mend a violation.

To replace a lost 400 MW unit may take a hundred small reserves. One pivot for each would be slow, and so
would a sort. Only the last one needed enters the basis, and a quickselect finds it in linear time. Those
before it are used in full, in any order.
"""

from typing import NamedTuple

import numpy as np

from gridclear.engine.grid.bundles import bundle
from gridclear.engine.grid.compiled import Floats, Ints, subroutine

FEASIBLE_MW = 1e-7
_TIE = 1e-8  # keys within this share of each other are equal


@bundle
class Candidates(NamedTuple):
    variable: Ints
    reach: Floats  # the MW that it can mend
    key: Floats  # cost per MW mended
    tied: Ints  # [level, 2]: the run of candidates that tied with the chosen one
    bus_effect: Floats
    weight: Floats  # by basis slot. With the violated row, these rows' sum is the effect at each node.
    violated_row: Ints  # these three have one element. It is negative if a column is out of bounds.
    violated_weight: Floats
    least_effect: Floats  # less is rounding


def new_candidates(columns: int, capacity: int, nodes: int, levels: int) -> Candidates:
    variables = columns + capacity
    return Candidates(
        variable=np.zeros(variables, np.int64),
        reach=np.zeros(variables),
        key=np.zeros(variables),
        tied=np.zeros((levels, 2), np.int64),
        bus_effect=np.zeros(nodes),
        weight=np.zeros(capacity),
        violated_row=np.zeros(1, np.int64),
        violated_weight=np.zeros(1),
        least_effect=np.zeros(1),
    )


@subroutine
def add_candidate(candidates: Candidates, count: int, variable: int, reach: float, key: float) -> int:
    candidates.variable[count] = variable
    candidates.reach[count] = reach
    candidates.key[count] = key
    return count + 1


@subroutine
def prune(candidates: Candidates, count: int, needed: float) -> tuple[int, float]:
    """Keep only those that may be used. Returns how many, and a key that no useful one exceeds."""
    first, end, _ = select(candidates, 0, count, needed)
    if first == end:
        return count, 1e300
    return end, candidates.key[first] + 4 * _TIE * abs(candidates.key[first])


@subroutine
def select(candidates: Candidates, first: int, end: int, needed: float) -> tuple[int, int, float]:
    """Quickselect by reach: the run of tied keys that covers `needed`, with the cheaper before it.

    Also returns what is left for that run to cover. The run is empty if all of them fall short.
    """
    key = candidates.key
    while first < end:
        a = key[first]
        b = key[(first + end) // 2]
        c = key[end - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        margin = _TIE * abs(pivot)
        below, i, above, below_mw, tied_mw = first, first, end, 0.0, 0.0
        while i < above:
            if key[i] > pivot + margin:
                above -= 1
                _swap(candidates, i, above)
                continue
            if key[i] < pivot - margin:
                below_mw += candidates.reach[i]
                _swap(candidates, i, below)
                below += 1
            else:
                tied_mw += candidates.reach[i]
            i += 1
        if below > first and below_mw >= needed - FEASIBLE_MW / 2:
            end = below
        elif below_mw + tied_mw >= needed - FEASIBLE_MW / 2:
            return below, above, needed - below_mw
        else:
            first, needed = above, needed - below_mw - tied_mw
    return first, first, needed


@subroutine
def _swap(candidates: Candidates, i: int, j: int) -> None:
    candidates.variable[i], candidates.variable[j] = candidates.variable[j], candidates.variable[i]
    candidates.reach[i], candidates.reach[j] = candidates.reach[j], candidates.reach[i]
    candidates.key[i], candidates.key[j] = candidates.key[j], candidates.key[i]
