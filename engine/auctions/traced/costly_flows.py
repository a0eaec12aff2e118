"""Limits the flow on lines whose outage costs more to back than the flow adds.

Behind such a line any number of bids can take each other's place, and some may have good trade on their own
side of it. So the limit is on the flow, and the auction chooses who gives way.
"""

import math

import numpy as np

from gridclear.engine.auctions.traced.rounds import Round, evenly_spaced
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.settlement.trace import Transfer

_MOST_CONTINGENCIES = 8  # in one round
_MOST_LIMITS = 6  # tried against one contingency
_NOTHING = 1e-6  # in MW, or in money per hour


def limit_costly_flows(whole: Round) -> Round:
    """The costliest outage first. Power may move to another costly line, so the best of the tries stands."""
    best = latest = whole
    untried = ~whole.of.exposure.is_unit
    for _ in range(_MOST_CONTINGENCIES):
        if not latest.has_a_loss:
            break
        costs = latest.outage_costs * untried
        if costs.max(initial=0.0) <= _NOTHING:
            break
        costliest = int(costs.argmax())
        untried[costliest] = False
        latest = _limited_against(latest, costliest)
        if latest.worth_at_end > whole.worth_at_end + _NOTHING and latest.beats(best):
            best = latest
    return best


def _limited_against(whole: Round, contingency: int) -> Round:
    name, coefficient = whole.of.exposure.names[contingency], _flow_factors(whole, contingency)
    tries = [
        whole.of.run(whole.bids, [*whole.transfers, Transfer(name, coefficient, limit_mw)], whole.alone)
        for limit_mw in _limits_mw(whole, contingency, coefficient).tolist()
    ]
    best = max(tries, key=lambda each: each.worth_at_end, default=whole)
    if best.worth_at_end > whole.worth_at_end + _NOTHING:
        return best
    # What steps in may be behind another line, whose turn comes next. So weigh this outage alone.
    return max([whole, *tries], key=lambda each: each.gain[-1] - each.outage_costs[contingency])


def _flow_factors(whole: Round, contingency: int) -> Floats:
    """By bus: the flow on the lines that fail, each in the direction in which this class loads it."""
    network, lines = whole.of.exposure.network, whole.of.exposure.lines_of(contingency)
    direction = np.sign(network.flows(_injection_mw(whole, whole.trace.steps))[lines].round(6))
    return network.weighted_shift_factors(sum_by(lines, direction, network.lines))


def _limits_mw(whole: Round, contingency: int, coefficient: Floats) -> Floats:
    """Where the gain or the cost turns: at each checkpoint, and where a dearer reserve starts."""
    flows_mw = [math.fsum(coefficient * _injection_mw(whole, steps)) for steps in whole.checkpoints]
    called = whole.reserves_called
    knees_mw = flows_mw[-1] - np.cumsum(called.used_mw[called.contingency == contingency][::-1])
    limits_mw = np.unique(np.maximum([*flows_mw, *knees_mw], 0.0).round(6))
    limits_mw = limits_mw[limits_mw < flows_mw[-1] - _NOTHING]
    return limits_mw[evenly_spaced(0, len(limits_mw) - 1, _MOST_LIMITS - 1)]


def _injection_mw(whole: Round, steps: int) -> Floats:
    bids = whole.bids
    award_mw = whole.trace.awards_mw(len(bids.bus), steps)
    return sum_by(bids.bus, award_mw * bids.sign, whole.of.exposure.network.buses)
