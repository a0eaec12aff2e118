"""What each offer would do by itself at given prices: the subproblems of Lagrangian relaxation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gridclear.engine.auctions.commitment.bids import Block, ScheduledUnit, StateCurve


class Running(NamedTuple):
    state: int  # its place among the period's curves
    mw: float
    spare_mw: float
    loss: float  # cost less income, per hour


class _UnitState(NamedTuple):
    state: int | None  # None: off
    periods: float  # for which it has been on, or off, as far as that matters


UnitPlan = tuple[Running | None, ...]


def unit_response(
    unit: ScheduledUnit, prices: Sequence[float], reserve_prices: Sequence[float], period_hours: float
) -> tuple[float, UnitPlan]:
    """Its least loss and the plan that gives it, by dynamic programming. Ramps are relaxed."""
    terms = unit.terms
    memory = max(terms.min_up, terms.min_down, *(lag for lag, _ in terms.cooling))
    first = _UnitState(None if terms.initial_mw is None else 0, min(terms.initial_periods, memory))
    best: dict[_UnitState, tuple[float, UnitPlan]] = {first: (0.0, ())}
    for period, curves in enumerate(unit.curves):
        reserve_price = reserve_prices[period] if unit.named else 0.0
        options = [_run(state, curve, prices[period], reserve_price) for state, curve in enumerate(curves)]
        reached: dict[_UnitState, tuple[float, UnitPlan]] = {}
        for standing, (loss, plan) in best.items():
            for option in (None, *options):
                if not _allowed(unit, period, standing, option is not None):
                    continue
                same = (option is None) == (standing.state is None)
                after = _UnitState(option and option.state, min(standing.periods + 1, memory) if same else 1)
                total = loss
                if option is not None:
                    total += option.loss + _start_cost(unit, period, standing, option.state) / period_hours
                if after not in reached or total < reached[after][0] - 1e-9:
                    reached[after] = (total, (*plan, option))
        best = reached
    return min(best.values(), key=lambda outcome: outcome[0], default=(math.inf, ()))


def block_loss(block: Block, prices: Sequence[Sequence[float]], period_hours: float) -> float:
    losses = [block.start_cost / period_hours]
    for row in block.rows:
        price = prices[row.period][row.bus]
        mw = row.best_mw(price)
        losses.append(row.bid.fixed_cost + row.cost_at(mw) - row.sign * price * mw)
    return math.fsum(losses)


def _run(state: int, curve: StateCurve, price: float, reserve_price: float) -> Running:
    """Try each row as the last one in use, as the curve need not be convex."""
    margin, ends = price - reserve_price, []
    full_mw = full_cost = 0.0
    for row in curve.rows:
        mw = row.best_mw(margin)
        if full_mw + mw >= curve.least_mw - 1e-9:
            ends.append((full_cost + row.cost_at(mw) - margin * (full_mw + mw), full_mw + mw))
        full_mw = full_mw + row.most_mw
        full_cost = full_cost + row.cost_at(row.most_mw)
    loss, mw = min(ends)
    return Running(state, mw, curve.most_mw - mw, loss + curve.fixed_cost - reserve_price * curve.most_mw)


def _allowed(unit: ScheduledUnit, period: int, standing: _UnitState, on: bool) -> bool:
    terms = unit.terms
    if standing.state is None:
        rested = terms.min_down == 1 or standing.periods >= terms.min_down - 1e-9
        return rested if on else not unit.must_run[period]
    withdrawn = not unit.curves[period] and period < terms.held_periods and all(unit.curves[:period])
    served = terms.min_up == 1 or standing.periods >= terms.min_up - 1e-9 or withdrawn
    return on or (served and not unit.must_run[period])


def _start_cost(unit: ScheduledUnit, period: int, standing: _UnitState, state: int) -> float:
    curves = unit.curves[period]
    if standing.state is None:
        cooled = [cost for lag, cost in unit.terms.cooling if standing.periods >= lag - 1e-9]
        return math.fsum([curves[state].start_cost, *cooled])
    if period == 0:
        return 0.0
    old = unit.curves[period - 1][standing.state]
    old_cost = next((curve.start_cost for curve in curves if curve.state == old.state), old.start_cost)
    return max(curves[state].start_cost - old_cost, 0.0)
