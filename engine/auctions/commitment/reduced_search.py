"""The search for the best schedule, made on a smaller program than the market's.

The smaller one is a relaxation, so its bound holds. Its answer counts only once the whole program has taken
it, within the gap of that bound. Until then, what was left out is put back.
"""

import math

from gridclear.engine.auctions.commitment.fleets import Fleets
from gridclear.engine.auctions.commitment.model import HorizonModel
from gridclear.engine.auctions.commitment.ramp_cuts import with_ramp_cuts
from gridclear.engine.auctions.commitment.search import CommitmentSearch, SearchOutcome, tolerance
from gridclear.engine.auctions.commitment.watched_lines import WatchedLines
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.grid.network import Network
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import QUICK_SEARCH, Incumbent, Solver

_AIM = 0.9  # of the gap. The rest is for what the smaller program leaves out.
_FLEET_SEARCHES = 2
_MOST_TANGENTS = 16


class ReducedSearch(CommitmentSearch):
    def __init__(self, model: HorizonModel, network: Network, node_limit: int) -> None:
        super().__init__(model.curvatures, node_limit)
        self._model = model
        self._network = network

    def best_schedule(self, program: Program, gap: float, start: Floats | None = None) -> SearchOutcome:
        lines = WatchedLines(self._model, self._network, program) if self._network.lines else None
        if lines or (gap and self.curvatures):
            relaxed = with_ramp_cuts(self._model, self.linearised(program))
            if (vertex := Solver.of(relaxed).attempt()) is None:
                return self.best(program, gap, start)
            self._space_tangents(program, gap * abs(relaxed.cost_of(vertex.values)))
            if lines:
                lines.foresee(self._model.units, vertex.values)
        fleets = Fleets(self._model, program)

        def search(outer: Program, start: Floats | None) -> Incumbent:
            found = self._on_watched_lines(with_ramp_cuts(self._model, outer), gap, start, lines, fleets)
            if found.values is None:  # only the whole program, with all of HiGHS's heuristics, may say no
                return self.run(outer, gap, start)
            return found

        return self.rounds(program, gap, start, search)

    def _space_tangents(self, program: Program, allowed_cost: float) -> None:
        """So closely that what they miss does not call for a second search."""
        for place, (column, slope, _) in enumerate(self.curvatures if allowed_cost else ()):
            width_mw = math.sqrt(4 * allowed_cost / len(self.curvatures) / slope)
            self.pieces[place] = min(math.ceil(program.upper[column] / width_mw), _MOST_TANGENTS)

    def _on_watched_lines(
        self, program: Program, gap: float, start: Floats | None, lines: WatchedLines | None, fleets: Fleets
    ) -> Incumbent:
        if lines is None:
            return self._in_fleets(program, gap, start, fleets)
        while True:
            found = self._in_fleets(lines.without_angles(program), gap, start, fleets)
            if found.values is None or not lines.watch(found.values):
                return found
            if vertex := Solver.of(program.fixed(program.integers, found.values.round())).minimise():
                start = vertex.values
                if not found.finished or _is_within(gap, program.cost_of(start), found.bound):
                    return found._replace(values=start)

    def _in_fleets(self, program: Program, gap: float, start: Floats | None, fleets: Fleets) -> Incumbent:
        aim = _AIM * gap
        for _ in range(_FLEET_SEARCHES if fleets else 0):
            merged = fleets.merged(program)
            found = self._quickly(merged, aim, None if start is None else fleets.sums(start))
            if found.values is None:
                return found
            split = self._quickly(fleets.held_to(program, found.values), (1 - _AIM) * gap / 4, None)
            if split.values is None:
                break
            start = split.values
            cost = program.cost_of(start)
            if not found.finished or _is_within(gap, cost, found.bound):
                return found._replace(values=start)
            # If to share the counts out cost little, a closer search of the fleets will leave room for it.
            aim = _AIM * gap - (cost - merged.cost_of(found.values)) / max(abs(cost), 1.0)
            if aim <= gap / 4:
                break
        return self._quickly(program, _AIM * gap, start)

    def _quickly(self, program: Program, gap: float, start: Floats | None) -> Incumbent:
        return self.run(program, gap, start, options=QUICK_SEARCH)


def _is_within(gap: float, cost: float, bound: float) -> bool:
    return cost - bound <= gap * abs(cost) + tolerance(cost)
