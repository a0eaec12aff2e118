"""Why each bid got its award. The reasons use public figures, so their owner may be shown them."""

import math
from collections import defaultdict
from typing import NamedTuple

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.results import ClassResult
from gridclear.engine.model.units import shared_capacities, unit_name
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views.joint_reasons import JointReasons
from gridclear.replay.views.spelling import SAME_PRICE, listed, money, mw

NOTHING_BID = "It is for 0 MW, so there was nothing to accept."
BARRED = (
    "Not accepted. With it, the outages that reach its bus would break the promise made to its own bidder."
)
_LIMITED = "It was limited, because backing it against outages would cost more than it adds."
_NO_MW = 1.5e-6  # awards have six decimals
_STEP_ROUNDING_MW = 5e-3  # thousands of rounded steps add up to a little

# A bid's own terms that can keep it out at a price that it would accept.
_TERMS = {
    "min_quantity_mw": "minimum quantity",
    "fixed_cost": "fixed cost",
    "start_cost": "start cost",
    "ramp_up_mw": "ramp limits",
    "ramp_down_mw": "ramp limits",
    "min_up_hours": "minimum times",
    "min_down_hours": "minimum times",
    "start_limit_mw": "start and stop limits",
    "stop_limit_mw": "start and stop limits",
    "block": "block",
    "exclusive_group": "exclusive group",
    "state": "choice of states",
    "counterparty": "named counterparty",
}


class BidOutcome(NamedTuple):
    bid: Bid
    award_mw: float
    reason: str


def outcomes(period: ClearedPeriod, participant: str) -> list[BidOutcome]:
    if period.is_joint:
        reasons = JointReasons(period, participant)
        return [
            BidOutcome(
                bid,
                period.result.awards[participant][bid.id],
                _plain_reason(period, bid) or reasons.of_bid(bid),
            )
            for bid in period.bids_of.get(participant, ())
        ]
    held_mw: dict[str, float] = defaultdict(float)
    peak_mw: dict[str, float] = defaultdict(float)
    for step in period.steps_of.get(participant, ()):
        for bid, moved_mw, *_ in step.entries:
            if bid.participant == participant:
                held_mw[bid.id] += moved_mw
                peak_mw[bid.id] = max(peak_mw[bid.id], held_mw[bid.id])
    found = []
    for bid in period.bids_of.get(participant, ()):
        award_mw = period.result.awards[participant][bid.id]
        found.append(BidOutcome(bid, award_mw, _reason(period, bid, award_mw, peak_mw[bid.id])))
    return found


def _plain_reason(period: ClearedPeriod, bid: Bid) -> str:
    """One that holds in any mechanism, or else nothing."""
    return NOTHING_BID if not bid.quantity_mw else BARRED * period.is_barred(bid)


def _reason(period: ClearedPeriod, bid: Bid, award_mw: float, peak_mw: float) -> str:
    if plain := _plain_reason(period, bid):
        return plain
    classes = {n: c for n, c in period.result.classes.items() if bid.id in c.awards.get(bid.participant, ())}
    limited = [name for name, c in classes.items() if bid.id in (c.limited or {}).get(bid.participant, ())]
    causes = {listed(limited): _LIMITED} if limited else {}
    if award_mw and award_mw > bid.quantity_mw - _NO_MW:
        words = ["Accepted in full."]
    else:
        words = ["Accepted in part." if award_mw else "Not accepted."]
        if peak_mw > award_mw + _STEP_ROUNDING_MW:
            words.append(f"It was matched for up to {mw(peak_mw)} MW until later steps moved that elsewhere.")
        others = (name for name in _classes_that_matter(period, bid, classes) if name not in limited)
        causes |= {name: _cause(period, classes[name], bid, award_mw) for name in others}
    for name, cause in causes.items():
        several = len(period.result.classes) > 1
        words.append(f"In class {name}, {cause[0].lower()}{cause[1:]}" if several else cause)
    return " ".join(words)


def _classes_that_matter(period: ClearedPeriod, bid: Bid, classes: dict[str, ClassResult]) -> list[str]:
    """A seller may serve several: those whose price it met, or else the one that came nearest."""
    prices = {name: part.prices.get(period.bus_of(bid)) for name, part in classes.items()}
    known = {name: price for name, price in prices.items() if price is not None}
    if len(classes) == 1 or not known or bid.price is None:
        return list(classes)[-1:]
    best = max(known, key=known.__getitem__)
    least = bid.price + period.setup.rules.fee + SAME_PRICE
    return [name for name, price in known.items() if name == best or price > least]


def _cause(period: ClearedPeriod, part: ClassResult, bid: Bid, award_mw: float) -> str:
    bus = period.bus_of(bid)
    sells = bid.side == "sell"
    fee = period.setup.rules.fee
    if bid.link:
        return "It offers transport on a link, and the prices at the link's ends did not call for more."
    if bid.price is None:
        short = f" {mw(bid.quantity_mw - award_mw)} MW of it went unserved."
        unserved = short if period.result.unserved and not sells else ""
        return f"It names no price, and no more of the other side could reach it.{unserved}"
    if (price := part.prices.get(bus)) is None:
        return f"Bus {bus} has no price, as {_early_end(period, part) or 'nothing could trade there'}."
    own = bid.price + bid.slope * award_mw
    gain = (price - own if sells else own - price) - fee
    with_fee = f" with the fee of {money(fee)}" if fee else ""
    stated = f"Its {'next MW at' if bid.slope else 'price of'} {money(own)}{with_fee}"
    there = f"the price at bus {bus}, {money(price)}"
    if gain < -SAME_PRICE:
        ended = f" That price is from where {why}." if (why := _early_end(period, part)) else ""
        congested = _congestion(period, part, own, sells)
        return f"{stated} is {'above' if sells else 'below'} {there}.{congested}{ended}"
    limits = _other_limits(period, part, bid)
    if gain <= SAME_PRICE and part.rounds > 1 and not sells:
        return f"{stated} equals {there}: it is at the margin, or was held back by {' or '.join(limits)}."
    if gain <= SAME_PRICE:
        also = f" It may also have been held by {listed(limits, 9)}." if limits else ""
        return f"{stated} equals {there}: it is at the margin, and no more was needed there.{also}"
    limits = limits or ["a limit of the mechanism that the price leaves out"]
    return f"{stated} beats {there}, so something else held it back: {' or '.join(limits)}."


def _early_end(period: ClearedPeriod, part: ClassResult) -> str:
    """Empty if the trace ran to its end. After a cut-back, the result does not say which ended it."""
    if not part.trimmed_steps:
        return ""
    trim = (
        "trim ended the trace, because backing its later steps against outages would cost more than they add"
    )
    cut_back = "cut-back ended the trace, to keep the promise of reliability"
    if not period.setup.rules.remedial.trim:
        return cut_back
    return f"{trim}, or {cut_back}" if part.rounds > 1 else trim


def _congestion(period: ClearedPeriod, part: ClassResult, own: float, sells: bool) -> str:
    binding = period.binding_after(part)
    prices = [price for price in part.prices.values() if price is not None]
    best = max(prices) if sells else min(prices)
    if not binding or (best - own if sells else own - best) - period.setup.rules.fee <= SAME_PRICE:
        return ""
    lines = f"line {binding[0]} is" if len(binding) == 1 else f"lines {listed(binding)} are"
    return f" The price elsewhere reaches {money(best)}, but {lines} at the limit."


def _shares_a_capacity(own: list[Bid], bid: Bid) -> bool:
    if all(each.capacity_mw is None for each in own):  # as nearly always, and grouping them is slow
        return False
    capped = (members for members, capacity_mw in shared_capacities(own) if math.isfinite(capacity_mw))
    return any(own[index] is bid for members in capped for index in members)


def _other_limits(period: ClearedPeriod, part: ClassResult, bid: Bid) -> list[str]:
    """What the published figures allow to be the cause. They do not say which of several it was."""
    own = period.bids_of[bid.participant]
    unit = [each for each in own if unit_name(each) == unit_name(bid)]
    terms = dict.fromkeys(words for field, words in _TERMS.items() if any(getattr(b, field) for b in unit))
    if _shares_a_capacity(own, bid):
        terms["shared capacity"] = None
    if design_of(period.setup.rules).enforces_capacities and period.registered(bid):
        terms["registered capacity"] = None
    present = {
        "the cut-back that keeps the promise of reliability": part.rounds > 1,
        "the trim of last steps whose remedial cost passed their welfare": part.trimmed_steps > 0,
        "the charge for line usage": any(line.usage_price for line in period.setup.grid.lines),
        f"its {listed(list(terms), 9)}": bool(terms),
    }
    return [words for words, holds in present.items() if holds]
