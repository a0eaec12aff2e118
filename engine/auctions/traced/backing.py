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
from gridclear.engine.reliability.lists import Lists
from gridclear.engine.settlement.trace import Transfer

_MOST_TRIES = 8  # of each kind, in one round
_MOST_SUSPECTS = 4  # of one costly step
_NOTHING = 1e-6  # in MW, or in money per hour


class _BackingCosts(NamedTuple):
    """The expected cost of backing each further MW of each unit's sales, in pieces. It only rises."""

    unit: Ints  # its contingency, in order
    from_mw: Floats
    rate: Floats  # per MWh, until the unit's next `from_mw`, and its last for ever

    @property
    def to_mw(self) -> Floats:
        return np.where(np.diff(self.unit, append=-1) == 0, np.roll(self.from_mw, -1), np.inf)


def limit_against_lines(whole: Round) -> Round:
    """A limit on a few parties stands unless one on the flow does better."""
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


def limit_costly_units(whole: Round) -> Round:
    """Each unit is held to what it would sell if its offers had to carry the cost of its own outage.

    The units that step in may be costly too, so this repeats, and the best of the tries stands.
    """
    best = latest = whole
    costs = _BackingCosts(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    for _ in range(_MOST_TRIES if whole.of.exposure.is_unit.any() else 0):
        costs = _backing_costs(latest, costs)
        tried = _held_to(whole, _sales_with_backing(whole, costs)) if len(costs.unit) else whole
        if np.allclose(tried.bids.quantity_mw, latest.bids.quantity_mw, rtol=0.0, atol=_NOTHING):
            break
        latest = tried
        if latest.worth_at_end > best.worth_at_end + _NOTHING:
            best = latest
    return best


def _backing_costs(latest: Round, known: _BackingCosts) -> _BackingCosts:
    """From the contingency bids in each unit's plan, cheapest first. Beyond its sales, as known before."""
    exposure, called = latest.of.exposure, latest.reserves_called
    sold_mw = exposure.by_unit(latest.assessment.awards_mw.sum(axis=0))
    is_costly = exposure.is_unit & (latest.outage_costs > 0) & (sold_mw > _NOTHING)
    plans = Lists.of_sorted(called.contingency, len(sold_mw)).only(np.flatnonzero(is_costly))
    parts = [
        _pieces(called.contingency[rows], called.used_mw[rows], called.cost[rows], sold_mw)
        for rows in plans.tables()
    ]
    seen_mw = np.where(is_costly, sold_mw, -np.inf)[known.unit]
    beyond = known.to_mw > seen_mw + _NOTHING
    parts.append(
        _BackingCosts(known.unit[beyond], np.maximum(known.from_mw, seen_mw)[beyond], known.rate[beyond])
    )
    unit, from_mw, rate = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(unit, kind="stable")
    costs = _BackingCosts(unit[order], from_mw[order], rate[order])
    for rows in Lists.of_sorted(costs.unit, len(sold_mw)).tables():
        costs.rate[rows] = np.maximum.accumulate(costs.rate[rows], axis=1)
    return costs


def _pieces(unit: Ints, used_mw: Floats, money: Floats, by_unit_mw: Floats) -> _BackingCosts:
    """Of plans that call equally many contingency bids, each in a row."""
    sold_mw = by_unit_mw[unit]
    # Redispatch around a line calls more MW than were lost.
    width_mw = used_mw * np.minimum(sold_mw / used_mw.sum(axis=1, keepdims=True), 1.0)
    from_mw = width_mw.cumsum(axis=1) - width_mw
    # Where reserve runs out, the last MW are curtailed at no cost. They share the cost of those before them.
    mean_of_rest = money[:, ::-1].cumsum(axis=1)[:, ::-1] / np.maximum(sold_mw - from_mw, _NOTHING)
    ends = money / width_mw >= mean_of_rest
    ends[:, -1] = True
    kept = ends.cumsum(axis=1) - ends == 0
    return _BackingCosts(unit[kept], from_mw[kept], np.where(ends, mean_of_rest, money / width_mw)[kept])


def _sales_with_backing(whole: Round, costs: _BackingCosts) -> Floats:
    """By unit, if it has a cost. Its offers are cut into pieces, each priced with its backing."""
    exposure, bids = whole.of.exposure, whole.bids
    unit, units = exposure.bid_contingency, len(exposure.names)
    is_own = np.isin(unit, costs.unit)
    others, own = np.flatnonzero(~is_own), np.flatnonzero(is_own)
    own = own[np.lexsort([bids.price[own], unit[own]])]
    sold_before_mw = exposure.by_unit(whole.of.before_mw.sum(axis=0))[unit[own]]
    end_mw = sold_before_mw + Lists.of_sorted(unit[own], units).running_sums(bids.quantity_mw[own])
    pairs = Lists.of_sorted(costs.unit, units).only(unit[own])
    offer, piece = pairs.list_of_item, pairs.item
    span_mw = (end_mw - bids.quantity_mw[own])[offer], end_mw[offer]
    width_mw = np.clip(costs.to_mw[piece], *span_mw) - np.clip(costs.from_mw[piece], *span_mw)
    wide = width_mw > _NOTHING
    bid = np.append(others, own[offer[wide]])
    backing = np.append(
        np.zeros(len(others)), np.maximum(costs.rate[piece[wide]] - _NOTHING, 0.0)
    )  # a tie limits none
    quantity_mw = np.append(bids.quantity_mw[others], width_mw[wide])
    pieces = BidArrays(bids.bus[bid], bids.sells[bid], bids.price[bid] + backing, quantity_mw)
    award_mw = whole.of.run(pieces, whole.transfers, None).trace.awards_mw(len(bid))
    sold_mw = exposure.by_unit(sum_by(bid, award_mw, len(unit)))
    return np.where(np.isin(np.arange(units), costs.unit), sold_mw, np.inf)


def _held_to(whole: Round, most_mw: Floats) -> Round:
    """Only a unit that would sell more is capped, so that the others' spare offers still bound the price."""
    exposure, latest = whole.of.exposure, whole
    offers, bids = exposure.offers_of_units(), len(exposure.bid_class)
    while True:
        over = np.flatnonzero(exposure.by_unit(latest.trace.awards_mw(bids)) > most_mw + 100 * _NOTHING)
        if not len(over):
            return latest
        latest = latest.with_groups_capped(offers.only(over), most_mw[over])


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
