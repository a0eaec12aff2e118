"""The optimum by trying every commitment. It shares no code with the mechanism."""

import math
from functools import cache
from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog


class Plant:
    """A unit, from its bids. Every row states all its terms."""

    def __init__(self, bids, periods, hours):
        self.terms, self.hours = bids[0], hours
        self.rows = [{} for _ in periods]
        for bid in bids:
            self.rows[periods.index(bid.period)].setdefault(bid.state or "on", []).append(bid)

    def plans(self):
        """Each allowed sequence of states, with its start and no-load costs."""
        for plan in product(*([None, *states] for states in self.rows)):
            if self.allows(plan):
                yield plan, self.overhead(plan)

    def spells(self, plan):
        """Whether it is on, from which period, and for how many hours, its past included."""
        past = math.inf if self.terms.initial_hours is None else self.terms.initial_hours
        pieces = [(bool(self.terms.initial_mw), -1, past)]
        pieces += [(state is not None, period, self.hours) for period, state in enumerate(plan)]
        runs = [list(run) for _, run in groupby(pieces, key=lambda piece: piece[0])]
        return [(run[0][0], run[0][1], sum(piece[2] for piece in run)) for run in runs]

    def allows(self, plan):
        least = {True: self.terms.min_up_hours or 0, False: self.terms.min_down_hours or 0}
        return all(hours >= least[on] for on, _, hours in self.spells(plan)[:-1])

    def overhead(self, plan):
        def start(period, state):
            return sum(bid.start_cost for bid in self.rows[period][state]) if state else 0

        cost = 0
        for period, state in enumerate(plan):
            if state:
                cost += self.hours * sum(bid.fixed_cost for bid in self.rows[period][state])
                if period or not self.terms.initial_mw:
                    cost += max(start(period, state) - start(period, period and plan[period - 1]), 0)
        for on, _, hours in self.spells(plan)[:-1]:
            if not on and self.terms.warm_cost and hours >= self.terms.warm_hours:
                cost += self.terms.warm_cost
        return cost


def commitments(bids, hours):
    """Each is the plants' plans, the other bids that may trade, and what it all costs before energy."""
    periods = sorted({bid.period for bid in bids})
    owners = dict.fromkeys(bid.participant for bid in bids if bid.unit)
    plants = [Plant([b for b in bids if b.participant == who], periods, hours) for who in owners]
    blocks = {bid.block: bid.exclusive_group for bid in bids if bid.block}
    for taken in product(*([None, block] for block in blocks)):
        groups = [blocks[block] for block in taken if block and blocks[block]]
        if len(groups) > len(set(groups)):
            continue
        others = [bid for bid in bids if not bid.unit and (not bid.block or bid.block in taken)]
        by_period = [tuple(bid for bid in others if bid.period == period) for period in periods]
        for plans in product(*(plant.plans() for plant in plants)):
            cost = sum(cost for _, cost in plans) + sum(bid.start_cost for bid in others)
            yield [(plant, plan) for plant, (plan, _) in zip(plants, plans, strict=True)], by_period, cost


def least_mw(bid):
    whole = bid.price is None or (bid.block and not bid.divisible)
    return bid.quantity_mw if whole else bid.min_quantity_mw


def best_on_one_bus(bids, hours):
    """With no ramps, periods are apart once committed. Infinite if fixed demand cannot be met."""
    return min(
        overhead
        + hours
        * sum(
            _period_cost(tuple(tuple(p.rows[t][plan[t]]) for p, plan in plans if plan[t]), others)
            for t, others in enumerate(by_period)
        )
        for plans, by_period, overhead in commitments(bids, hours)
    )


@cache
def _period_cost(curves, others):
    """Tries each row of each curve as the one in use: those before it are full, and those after it empty."""
    best = math.inf
    for lasts in product(*(range(len(rows)) for rows in curves)):
        ranges = [(bid, least_mw(bid)) for bid in others]
        for rows, last in zip(curves, lasts, strict=True):
            ranges += [(bid, bid.quantity_mw) for bid in rows[:last]] + [(rows[last], least_mw(rows[last]))]
        best = min(best, _convex_cost(ranges))
    return best


def _convex_cost(ranges):
    """The maximum of the dual function, by bisection on the price."""
    signs = [1 if bid.side == "sell" else -1 for bid, _ in ranges]

    def answer(price):
        surplus = dual = 0
        for sign, (bid, least) in zip(signs, ranges, strict=True):
            margin = sign * (price - (bid.price or 0))
            wanted = margin / abs(bid.slope) if bid.slope else math.copysign(math.inf, margin)
            mw = min(max(wanted, least), bid.quantity_mw)
            surplus, dual = surplus + sign * mw, dual + abs(bid.slope) * mw * mw / 2 - margin * mw
        return surplus, dual

    low, high = -1000, 1000
    if answer(low)[0] > 1e-9 or answer(high)[0] < -1e-9:
        return math.inf
    for _ in range(45):
        low, high = (low, (low + high) / 2) if answer((low + high) / 2)[0] > 0 else ((low + high) / 2, high)
    return answer(low)[1]


def best_with_ramps(bids, hours, limit_mw, reserves_mw, penalty):
    """Two zones, one flat row for each unit, and a linear program for each commitment."""
    return min(
        overhead + hours * _ramped_cost(plans, by_period, hours, limit_mw, reserves_mw, penalty)
        for plans, by_period, overhead in commitments(bids, hours)
    )


def _ramped_cost(plans, by_period, hours, limit_mw, reserves_mw, penalty):
    columns, balances, limits = [], {}, []

    def column(cost, lower, upper):
        columns.append((cost, lower, upper))
        return len(columns) - 1

    def trade(t, bid):
        sign = 1 if bid.side == "sell" else -1
        mw = column(sign * (bid.price or 0), least_mw(bid), bid.quantity_mw)
        balances[t, bid.bus][mw] = sign
        return mw

    held = []
    for t, others in enumerate(by_period):
        flow = column(0, -limit_mw, limit_mw)
        balances[t, "a"], balances[t, "b"] = {flow: -1}, {flow: 1}
        held.append({column(penalty, 0, None): -1})
        for bid in others:
            trade(t, bid)
    for plant, plan in plans:
        terms = plant.terms
        was = {column(0, terms.initial_mw, terms.initial_mw): 1} if terms.initial_mw else {}
        for t, state in enumerate(plan):
            if not state:
                limits.append((was, terms.stop_limit_mw))
                was = {}
                continue
            [bid] = plant.rows[t][state]
            mw, spare = trade(t, bid), column(0, 0, None)
            held[t][spare], now = -1, {mw: 1, spare: 1}
            limits.append((now, bid.quantity_mw))
            if was:
                then = next(iter(was))
                limits.append((now | {then: -1}, terms.ramp_up_mw * hours))
                limits.append(({then: 1, mw: -1}, terms.ramp_down_mw * hours))
            else:
                limits.append((now, terms.start_limit_mw))
            was = now
    limits += [(terms, -mw) for terms, mw in zip(held, reserves_mw, strict=True)]

    def dense(rows):
        return np.array([[row.get(j, 0) for j in range(len(columns))] for row in rows])

    answer = linprog(
        [cost for cost, _, _ in columns],
        dense(row for row, _ in limits),
        [mw for _, mw in limits],
        dense(balances.values()),
        np.zeros(len(balances)),
        [bounds for _, *bounds in columns],
    )
    return answer.fun if answer.success else math.inf
