"""Where several schedules cost the same: journal order decides, and the result says so."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from gridclear.engine.auctions.commitment.bids import BidRow
from gridclear.engine.auctions.commitment.convex import Point, dispatch_at
from gridclear.engine.auctions.commitment.model import BlockPart, HorizonModel, Stack, Sum, UnitPart
from gridclear.engine.auctions.commitment.prices import reduced_costs
from gridclear.engine.auctions.commitment.search import CommitmentSearch, forbid, tolerance
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.program import Program
from gridclear.engine.lp.solver import Solver

Part = UnitPart | BlockPart

SAME_MW = 1e-5
_FREE = 1e-7  # a reduced cost or a dual this small holds nothing in place
_TRIES = 4


def twins_of(model: HorizonModel) -> list[list[Part]]:
    """Units, or blocks, that differ only in their names, in journal order."""
    alike: dict[Hashable, list[Part]] = {}
    for part in model.units:
        unit = part.unit
        curves = tuple(tuple(_figures(curve.rows) for curve in curves) for curves in unit.curves)
        alike.setdefault((unit.terms, tuple(unit.must_run), curves), []).append(part)
    for block in model.blocks:
        alike.setdefault(_figures(block.block.rows), []).append(block)
    return [parts for parts in alike.values() if len(parts) > 1]


def order_twins(model: HorizonModel, search: CommitmentSearch, program: Program, point: Point) -> Point:
    """Of the commitments that only exchange identical units, take the one that favours the earlier."""
    groups = [parts for parts in twins_of(model) if _committed_apart(point, parts)]
    if not groups:
        return point
    exchanged = point.fixed.copy()
    for column in (column for parts in groups for part in parts for column in part.columns):
        exchanged.lower[column] = program.lower[column]
        exchanged.upper[column] = program.upper[column]
    for parts in groups:
        for same in zip(*map(_switches, parts), strict=True):
            count = float(np.rint(point.values[list(same)].sum()))
            exchanged.row([(column, 1.0) for column in same], count, count)
    lateness = [term for parts in groups for term in _lateness(parts, len(model.balances))]
    for _ in range(_TRIES):
        outer = search.linearised(exchanged)
        outer.row(enumerate(outer.cost), upper=point.cost - outer.offset + tolerance(point.cost))
        outer.cost = _dense(lateness, len(outer.cost)).tolist()
        outer.offset = 0.0
        values = search.run(outer, 0.0, point.values).values
        if values is None or (ordered := dispatch_at(program, model.curvatures, values)) is None:
            break
        if ordered.cost <= point.cost + 2 * tolerance(point.cost):
            return ordered
        search.touch(ordered.values)
    return point


def favour_earlier(model: HorizonModel, point: Point) -> tuple[Point, Floats]:
    """With commitments fixed, the optimum that favours earlier bids, and the one that favours later."""
    face = point.fixed.copy()
    held = np.flatnonzero(np.abs(reduced_costs(model, point)) > _FREE).tolist()
    for column in held + [curvature.column for curvature in model.curvatures]:
        face.fix(column, point.values[column])
    for row, activity in enumerate(point.fixed.activities(point.values)):
        if abs(point.duals[row]) > _FREE:
            face.row_lower[row] = face.row_upper[row] = activity
    lateness = journal_weights(model)
    face.cost = lateness.tolist()
    solver = Solver.of(face)
    earlier = solver.minimise()
    solver.set_costs(-lateness)
    later = solver.minimise()
    if earlier is None or later is None:  # the face is too thin for the solver: it is the point itself
        return point, point.values
    return point._replace(values=earlier.values), later.values


def rival_of(
    model: HorizonModel, search: CommitmentSearch, program: Program, point: Point
) -> tuple[Point | None, bool]:
    """Another commitment of the same cost and with other awards, and whether the search was complete."""
    others, rival = program.copy(), point
    cutoff = point.cost + tolerance(point.cost)
    for _ in range(_TRIES):
        forbid(others, model.choices, rival.values)
        outcome = search.best(others, cutoff=cutoff)
        if outcome.point is None or outcome.point.cost > cutoff:
            return None, outcome.finished
        rival = dispatch_at(program, model.curvatures, outcome.point.values) or point
        if periods_apart(model, point.values, rival.values):
            return rival, True
    return None, False


def periods_apart(model: HorizonModel, values: Floats, others: Floats) -> set[int]:
    change = (values - others).tolist()
    return {
        stack.rows[0].period
        for stack in model.stacks
        if abs(math.fsum(change[column] * mw for column, mw in stack.output)) > SAME_MW
    }


def journal_weights(model: HorizonModel) -> Floats:
    """Least where the most trades, and earlier bids before later. Roots keep unlike exchanges from tying."""
    stacks, periods = model.stacks, len(model.balances)
    last = math.sqrt(max((stack.rows[0].place for stack in stacks), default=0) + 2)
    terms: Sum = []
    for stack in stacks:
        row = stack.rows[0]
        weight = math.sqrt(row.place + 1 + row.period / periods) - (3 * last if row.sign < 0 else 0.0)
        terms += [(column, weight * mw) for column, mw in stack.output]
    return _dense(terms, len(model.program.cost))


def stacks_of(part: Part) -> list[Stack]:
    if isinstance(part, BlockPart):
        return part.stacks
    return [mode.stack for modes in part.modes for mode in modes]


def _committed_apart(point: Point, parts: Sequence[Part]) -> bool:
    integers = [np.intersect1d(point.fixed.integers, part.columns).astype(np.int64) for part in parts]
    return len({tuple(np.rint(point.values[columns]).tolist()) for columns in integers}) > 1


def _switches(part: Part) -> list[int]:
    return [part.on] if isinstance(part, BlockPart) else [mode.on for modes in part.modes for mode in modes]


def _lateness(parts: Sequence[Part], periods: int) -> Sum:
    """MW cost more the later their unit, and a little more the earlier their period."""
    return [
        (column, rank * mw * (2 - stack.rows[0].period / periods))
        for rank, part in enumerate(parts)
        for stack in stacks_of(part)
        for column, mw in stack.output
    ]


def _figures(rows: Sequence[BidRow]) -> Hashable:
    return tuple((*row._replace(place=0)[:-1], row.bid.fixed_cost, row.bid.start_cost) for row in rows)


def _dense(terms: Sum, size: int) -> Floats:
    dense = np.zeros(size)
    for column, value in terms:
        dense[column] += value
    return dense
