"""A linear program that costs no more than any dispatch whose flows lie in given ranges.

Each arc's quadratic loss is a column, held above tangents of the parabola and below its chord.
"""

import math
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.regional.problem import Arc, Problem, Range, arc_ranges
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver

EXACT_MW = 5e-8
_MAX_CUT_ROUNDS = 60


class RelaxedFlows(NamedTuple):
    bound: float
    flows_mw: list[float]
    misfit_mw: list[
        float
    ]  # by link: how far its losses, or its merchant awards, are from what its flow causes


class _ArcColumns(NamedTuple):
    arc: Arc
    flow: int
    loss: int
    chord: int  # a row


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        program = Program()
        for curve in problem.curves:
            row = program.row((), curve.least_mw, curve.least_mw)
            for step in curve.steps:
                program.enter(program.column(step.price, 0.0, step.width_mw), [(row, -1.0)])
        self._least_cost = math.fsum(curve.costs[0] for curve in problem.curves)
        self._links = [[_add_arc(program, arc) for arc in link] for link in problem.links]
        self._solver = Solver.of(program, presolve=False)
        self._cost = np.array(program.cost)
        self._ranges: list[Range | None] = [None] * len(problem.links)

    def solve(self, ranges_mw: tuple[Range, ...], cutoff: float) -> RelaxedFlows | None:
        """None if no flows in these ranges are feasible. Work stops once the bound reaches `cutoff`."""
        for link, flow_range in enumerate(ranges_mw):
            if flow_range != self._ranges[link]:
                self._ranges[link] = flow_range
                for columns, arc_range in zip(self._links[link], arc_ranges(flow_range), strict=True):
                    self._confine(columns, *arc_range)
        for _ in range(_MAX_CUT_ROUNDS):
            if (solution := self._solver.minimise()) is None:
                return None
            values = solution.values.tolist()
            relaxed = RelaxedFlows(
                math.fsum((self._cost * solution.values).tolist()) + self._least_cost,
                [
                    min(max(values[forward.flow] - values[reverse.flow], low), high)
                    for (forward, reverse), (low, high) in zip(self._links, ranges_mw, strict=True)
                ],
                [_misfit_mw(link, values) for link in self._links],
            )
            # Tangents are not worth refining while a chord is further out than they are.
            enough_mw = max(EXACT_MW, max(relaxed.misfit_mw, default=0.0) / 10)
            short = [c for link in self._links for c in link if _excess_mw(c, values) < -enough_mw]
            if relaxed.bound >= cutoff or not short:
                break
            for columns in short:
                k, flow = columns.arc.loss_quadratic, values[columns.flow]
                tangent = np.zeros(len(values))
                tangent[[columns.loss, columns.flow]] = 1.0, -2 * k * flow
                self._solver.add_row(tangent, -k * flow * flow, math.inf)
        return relaxed

    def _confine(self, columns: _ArcColumns, low: float, high: float) -> None:
        self._solver.set_bounds([low], [high], [columns.flow])
        if k := columns.arc.loss_quadratic:
            self._solver.set_bounds([k * low * low], [k * high * high], [columns.loss])
            self._solver.set_row(
                columns.chord, -math.inf, -k * low * high, [(columns.flow, -k * (low + high))]
            )


def _add_arc(program: Program, arc: Arc) -> _ArcColumns:
    flow = program.enter(program.column(), [(end.node, arc.marginal_draw(end, 0.0)) for end in arc.ends])
    loss = program.enter(program.column(upper=0.0), [(end.node, end.share) for end in arc.ends])
    return _ArcColumns(arc, flow, loss, program.row([(loss, 1.0)]))


def _excess_mw(columns: _ArcColumns, values: list[float]) -> float:
    flow = values[columns.flow]
    return values[columns.loss] - columns.arc.loss_quadratic * flow * flow


def _misfit_mw(link: list[_ArcColumns], values: list[float]) -> float:
    forward, reverse = link
    both_mw = min(values[forward.flow], values[reverse.flow])
    merchant = len(forward.arc.ends) > 2
    rate = 1.0 if merchant else forward.arc.loss_linear + reverse.arc.loss_linear
    rate += 2 * forward.arc.loss_quadratic * max(values[forward.flow], values[reverse.flow])
    return rate * both_mw + math.fsum(abs(_excess_mw(columns, values)) for columns in link)
