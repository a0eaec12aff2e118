"""Limits the bids whose backing costs more than they add, so that trim need not throw the rest away.

Trim can only end a trace. But the costly trade can come first: a wind farm at a price of zero, whose loss
would call dear reserve. So that is limited, the class is cleared again, and trim comes last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridclear.engine.auctions.traced.costly_flows import limit_costly_flows
from gridclear.engine.auctions.traced.rounds import WORTH_A_SEARCH, Round, evenly_spaced
from gridclear.engine.grid.bids import BidArrays, sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.settlement.trace import Transfer

_MOST_TRIES = 8  # of each kind, in one round
_MOST_SUSPECTS = 4  # of one costly step
_NOTHING = 1e-6  # in MW, or in money per hour


class _BackingCost(NamedTuple):
    """The expected cost of backing each further MW of a unit's sales. It only rises."""

    from_mw: Floats
    rate: Floats  # per MWh, until the next `from_mw`, and the last for ever


def limit_costly_bids(whole: Round) -> Round:
    """Against a line's outage, a limit on a few parties stands unless one on the flow does better."""
    whole = _limit_costly_units(whole)
    by_party, by_flow = _limit_costly_steps(whole), limit_costly_flows(whole)
    if by_flow is not whole and (by_flow := _limit_costly_steps(by_flow)).beats(by_party):
        return by_flow
    return by_party


def limited_bids(last: Round, offered: BidArrays, cut_back: Sequence[Transfer], prices: Floats) -> Flags:
    """Those that a limit kept from a price that they would take, or that gave way to a limit on a flow."""
    gain = offered.sign * (prices[offered.bus] - offered.price) - last.of.rules.fee
    limited = (last.bids.quantity_mw < offered.quantity_mw - _NOTHING) & ~(gain < -_NOTHING)
    if len(last.transfers) > len(cut_back):
        free = last.of.run(last.bids, cut_back, last.alone)
        limited |= last.trace.awards_mw(len(gain)) < free.trace.awards_mw(len(gain)) - _NOTHING
    return limited


def _limit_costly_units(whole: Round) -> Round:
    """Each unit is held to what it would sell if its offers had to carry the cost of its own outage.

    The units that step in may be costly too, so this repeats, and the best of the tries stands.
    """
    best = latest = whole
    costs: dict[int, _BackingCost] = {}  # by the unit's contingency
    for _ in range(_MOST_TRIES):
        for contingency in np.flatnonzero(whole.of.exposure.is_unit).tolist():
            if cost := _backing_cost(latest, contingency, costs.get(contingency)):
                costs[contingency] = cost
        tried = _held_to(whole, _sales_with_backing(whole, costs)) if costs else whole
        if np.allclose(tried.bids.quantity_mw, latest.bids.quantity_mw, rtol=0.0, atol=_NOTHING):
            break
        latest = tried
        if latest.worth_at_end > best.worth_at_end + _NOTHING:
            best = latest
    return best


def _backing_cost(latest: Round, contingency: int, known: _BackingCost | None) -> _BackingCost | None:
    """From the contingency bids in the unit's plan, cheapest first. Beyond its sales, as known before."""
    used_mw, money = latest.reserves_called(contingency)
    if not money.any():
        return None
    sold_mw = float(latest.assessment.awards_mw[:, latest.of.exposure.bid_contingency == contingency].sum())
    if sold_mw <= _NOTHING:
        return None
    # Redispatch around a line calls more MW than were lost.
    width_mw = used_mw * min(sold_mw / used_mw.sum(), 1.0)
    from_mw = np.cumsum(width_mw) - width_mw
    # Where reserve runs out, the last MW are curtailed at no cost. They share the cost of those before them.
    mean_of_rest = np.cumsum(money[::-1])[::-1] / np.maximum(sold_mw - from_mw, _NOTHING)
    last = int(np.argmax(np.append(money[:-1] / width_mw[:-1] >= mean_of_rest[:-1], True)))
    from_mw = from_mw[: last + 1]
    rate = np.append(money[:last] / width_mw[:last], mean_of_rest[last])
    if known is None:
        return _BackingCost(from_mw, rate)
    beyond = np.append(known.from_mw[1:], np.inf) > sold_mw + _NOTHING
    from_mw = np.append(from_mw, np.maximum(known.from_mw[beyond], sold_mw))
    return _BackingCost(from_mw, np.maximum.accumulate(np.append(rate, known.rate[beyond])))


def _sales_with_backing(whole: Round, costs: dict[int, _BackingCost]) -> dict[int, float]:
    """Each offer of these units is cut into pieces, and each piece's price raised by its backing."""
    bids, unit = whole.bids, whole.of.exposure.bid_contingency
    sold_before_mw = whole.of.before.awards_mw.sum(axis=0)
    others = np.flatnonzero(~np.isin(unit, list(costs)))
    origin, price, quantity_mw = [others], [bids.price[others]], [bids.quantity_mw[others]]
    for contingency, cost in costs.items():
        own = np.flatnonzero(unit == contingency)
        own = own[np.argsort(bids.price[own], kind="stable")]
        end_mw = sold_before_mw[own].sum() + np.cumsum(bids.quantity_mw[own])
        edges_mw = np.clip(
            np.append(cost.from_mw, np.inf), (end_mw - bids.quantity_mw[own])[:, None], end_mw[:, None]
        )
        row, piece = np.nonzero(np.diff(edges_mw) > _NOTHING)
        origin.append(own[row])
        price.append(bids.price[own[row]] + np.maximum(cost.rate[piece] - _NOTHING, 0.0))  # a tie limits none
        quantity_mw.append(np.diff(edges_mw)[row, piece])
    bid = np.concatenate(origin)
    pieces = BidArrays(bids.bus[bid], bids.sells[bid], np.concatenate(price), np.concatenate(quantity_mw))
    award_mw = whole.of.run(pieces, whole.transfers, None).trace.awards_mw(len(bid))
    by_unit_mw = sum_by(unit[bid] + 1, award_mw, len(whole.of.exposure.names) + 1)[1:]
    return {contingency: float(by_unit_mw[contingency]) for contingency in costs}


def _held_to(whole: Round, most_mw: dict[int, float]) -> Round:
    """Only a unit that would sell more is capped, so that the others' spare offers still bound the price."""
    unit, latest = whole.of.exposure.bid_contingency, whole
    while True:
        award_mw = latest.trace.awards_mw(len(unit))
        sold_mw = sum_by(unit + 1, award_mw, len(whole.of.exposure.names) + 1)[1:]
        over = [each for each, mw in most_mw.items() if sold_mw[each] > mw + 100 * _NOTHING]
        if not over:
            return latest
        latest = latest.with_caps((np.flatnonzero(unit == each), most_mw[each]) for each in over)


def _limit_costly_steps(whole: Round) -> Round:
    """A line's outage can make an early step costly too. Try that step without each of its parties."""
    best = latest = whole
    for _ in range(_MOST_TRIES):
        if (step := _costly_early_step(latest)) is None:
            break
        tries = [latest.with_caps([cap]) for cap in _suspects(latest, step)]
        better = max(tries, key=lambda each: each.worth_at_end, default=latest)
        if better.worth_at_end <= latest.worth_at_end + _NOTHING:
            break
        latest = better
        if latest.beats(best):
            best = latest
    return best


def _costly_early_step(whole: Round) -> int | None:
    """The step that loses most, of those that a gain follows."""
    steps, costs, change = whole.checkpoints, whole.costs, np.diff(whole.worth)
    gain_from_here = np.cumsum(np.maximum(change, 0.0)[::-1])[::-1]
    at_stake = np.minimum(-change, gain_from_here)
    if not len(change) or at_stake.max() <= WORTH_A_SEARCH * gain_from_here[0] + _NOTHING:
        return None
    worst = int(at_stake.argmax())
    while steps[worst + 1] - steps[worst] > 1:
        steps = evenly_spaced(steps[worst], steps[worst + 1], 16)
        costs = np.array([costs[worst], *whole.costs_at(steps[1:-1]), costs[worst + 1]])
        worst = int(np.diff(whole.gain[steps] - costs).argmin())
    return int(steps[worst])


def _suspects(whole: Round, step: int) -> list[tuple[Ints, float]]:
    """Each party whose trade at a bus grew in this step, with the MW that it had before."""
    bids, owner = whole.bids, whole.of.exposure.owners.bidder
    _, party = np.unique(np.column_stack([owner, bids.bus, bids.sells]), axis=0, return_inverse=True)
    before_mw, after_mw = (
        sum_by(party, whole.trace.awards_mw(len(party), steps), len(party)) for steps in (step, step + 1)
    )
    grew = np.argsort(np.round(before_mw - after_mw, 6), kind="stable")[:_MOST_SUSPECTS]
    return [
        (np.flatnonzero(party == each), float(before_mw[each]))
        for each in grew
        if after_mw[each] > before_mw[each] + _NOTHING
    ]
