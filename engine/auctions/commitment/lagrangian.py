"""Lagrangian relaxation: prices move by subgradient steps, and each offer answers them by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from gridclear.engine.auctions.commitment.convex import Point
from gridclear.engine.auctions.commitment.formulation import reserve_penalty
from gridclear.engine.auctions.commitment.model import BlockPart, HorizonModel
from gridclear.engine.auctions.commitment.responses import block_loss, unit_response
from gridclear.engine.auctions.commitment.search import CommitmentSearch, tolerance
from gridclear.engine.auctions.commitment.shortage import fully_served, infeasibility, place
from gridclear.engine.auctions.mechanism import megawatts
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.solver import Solver
from gridclear.engine.model.errors import ClearingError, InfeasibleError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules

# Dekrajangpetch's step constants, alpha and beta: prices rise fast where power is short, and fall slowly.
_SHORT = (0.02, 0.05)
_LONG = (0.5, 0.25)


class RelaxedSchedule(NamedTuple):
    point: Point
    bound: float
    history: list[dict[str, Any]]


@dataclass
class _Answer:
    """The dual function at one set of prices."""

    short_mw: Floats  # by period and bus
    reserve_short_mw: Floats
    parts: list[float]  # of its value
    on: list[int] = field(default_factory=list)


def relax(
    rules: Rules, grid: Grid, periods: Sequence[datetime], model: HorizonModel, search: CommitmentSearch
) -> RelaxedSchedule:
    """The best commitment that any iteration proposed. None is repaired, so the method's failures show."""
    settings = rules.commitment
    prices = _first_prices(rules, grid, periods, model, search)
    reserve_prices = np.zeros(len(periods))
    tried: dict[tuple[int, ...], Point | None] = {}
    best, bound, history = None, -math.inf, []
    for iteration in range(1, settings.iterations + 1):
        answer = _answer(model, grid, prices, reserve_prices)
        bound = max(bound, dual := math.fsum(answer.parts))
        if (on := tuple(answer.on)) not in tried:
            tried[on] = _dispatch(model, search, set(on))
        if (point := tried[on]) and (best is None or point.cost < best.cost - tolerance(best.cost)):
            best = point
        history.append(
            {"dual": dual * model.period_hours, "primal": point and point.cost * model.period_hours}
        )
        if best and best.cost - bound <= settings.gap * abs(best.cost) + tolerance(best.cost):
            break
        squares = np.square(np.append(answer.short_mw, answer.reserve_short_mw))
        norm_mw = math.sqrt(math.fsum(squares.tolist())) or 1.0
        prices = np.clip(
            prices + _step(answer.short_mw, iteration) / norm_mw, rules.price_floor, rules.price_cap
        )
        reserve_step = _step(answer.reserve_short_mw, iteration) / norm_mw
        reserve_prices = np.clip(reserve_prices + reserve_step, 0.0, reserve_penalty(rules))
    if best is None:
        raise ClearingError(_failure(grid, periods, answer, len(history), bound * model.period_hours))
    return RelaxedSchedule(best, bound, history)


def _first_prices(
    rules: Rules, grid: Grid, periods: Sequence[datetime], model: HorizonModel, search: CommitmentSearch
) -> Floats:
    """The steps shrink too fast to travel far, so by default they start from the linear relaxation."""
    if rules.commitment.start_price is not None:
        return np.full((len(periods), len(grid.buses)), rules.commitment.start_price)
    if (vertex := Solver.of(search.linearised(model.program)).minimise()) is None:
        raise InfeasibleError(infeasibility(rules, grid, periods, model))
    return np.asarray(vertex.duals[np.array(model.balances)].round(6))


def _step(short_mw: Floats, iteration: int) -> Floats:
    rising, falling = (alpha + beta * iteration for alpha, beta in (_SHORT, _LONG))
    return short_mw / np.where(short_mw > 0, rising, falling)


def _answer(model: HorizonModel, grid: Grid, prices: Floats, reserve_prices: Floats) -> _Answer:
    demand_mw = np.array(model.program.row_lower)[np.array(model.balances)]
    reserve_mw = np.array(model.reserve_mw)
    parts = [model.program.offset, *(prices * demand_mw).ravel(), *(reserve_prices * reserve_mw)]
    answer = _Answer(demand_mw, reserve_mw, parts)
    listed = prices.tolist()
    for part in model.units:
        unit = part.unit
        loss, plan = unit_response(
            unit, prices[:, unit.bus].tolist(), reserve_prices.tolist(), model.period_hours
        )
        parts.append(loss)
        for period, running in enumerate(plan):
            if running is not None:
                answer.on.append(part.modes[period][running.state].on)
                answer.short_mw[period, unit.bus] -= running.mw
                answer.reserve_short_mw[period] -= running.spare_mw if unit.named else 0.0
    _answer_blocks(model, listed, answer)
    for row in (row for stack in model.steps for row in stack.rows):
        price = listed[row.period][row.bus]
        mw = row.best_mw(price)
        parts.append(row.cost_at(mw) - row.cost_at(row.least_mw) - row.sign * price * (mw - row.least_mw))
        answer.short_mw[row.period, row.bus] -= row.sign * (mw - row.least_mw)
    _answer_lines(model, grid, listed, answer)
    answer.reserve_short_mw[(reserve_prices == 0) & (answer.reserve_short_mw < 0)] = 0.0
    return answer


def _answer_blocks(model: HorizonModel, prices: list[list[float]], answer: _Answer) -> None:
    """The best block of each group. One in several groups counts in its first, which keeps the bound."""
    groups: dict[object, tuple[float, BlockPart]] = {}
    for part in model.blocks:
        loss = block_loss(part.block, prices, model.period_hours)
        group = (*part.block.groups, part.on)[0]
        if loss < groups.get(group, (0.0,))[0]:
            groups[group] = (loss, part)
    for loss, part in groups.values():
        answer.parts.append(loss)
        answer.on.append(part.on)
        for row in part.block.rows:
            answer.short_mw[row.period, row.bus] -= row.sign * row.best_mw(prices[row.period][row.bus])


def _answer_lines(model: HorizonModel, grid: Grid, prices: list[list[float]], answer: _Answer) -> None:
    """Each line runs full towards its dearer end, whatever its reactance."""
    index = {bus.name: number for number, bus in enumerate(grid.buses)}
    program = model.program
    for period, flows in enumerate(model.flows):
        # A line with no limit is held to all the MW bid, which a least-cost schedule need not pass.
        unlimited = any(program.upper[flow] == math.inf for flow in flows)
        rows = [row for s in model.stacks for row in s.rows if row.period == period] if unlimited else []
        most_mw = math.fsum(row.most_mw for row in rows) if unlimited else math.inf
        for line, flow in zip(grid.lines, flows, strict=True):
            source = index[line.from_bus]
            sink = index[line.to_bus]
            if spread := prices[period][sink] - prices[period][source]:
                mw = min(program.upper[flow], most_mw) if spread > 0 else max(program.lower[flow], -most_mw)
                answer.parts.append(-spread * mw)
                answer.short_mw[period, source] += mw
                answer.short_mw[period, sink] -= mw


def _dispatch(model: HorizonModel, search: CommitmentSearch, on: set[int]) -> Point | None:
    program = fully_served(model)
    binaries = set(model.program.integers)
    switches = [mode.on for part in model.units for modes in part.modes for mode in modes]
    for column in switches + [part.on for part in model.blocks]:
        if column in binaries:
            program.fix(column, float(column in on))
    return search.best(program).point


def _failure(grid: Grid, periods: Sequence[datetime], last: _Answer, iterations: int, bound: float) -> str:
    period, bus = divmod(int(np.abs(last.short_mw).argmax()), len(grid.buses))
    short_mw = last.short_mw[period, bus]
    return (
        f"Lagrangian relaxation found no feasible commitment in {iterations} iterations, with a dual "
        f"bound of {bound:.2f}. In the last, {place(grid, periods[period], bus)} was "
        f'{megawatts(short_mw)} {"short" if short_mw > 0 else "over"}. Try commitment.method = "milp"'
    )
