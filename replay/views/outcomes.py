"""Why each bid got its award. The reasons use public figures, so their owner may be shown them."""

from collections import defaultdict
from typing import NamedTuple

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.results import ClassResult
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.views.spelling import listed, money, mw

_NO_MW = 5e-4
_SAME_PRICE = 1e-4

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
    "capacity_mw": "shared capacity",
}


class BidOutcome(NamedTuple):
    bid: Bid
    award_mw: float
    reason: str


def outcomes(period: ClearedPeriod, participant: str) -> list[BidOutcome]:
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


def _reason(period: ClearedPeriod, bid: Bid, award_mw: float, peak_mw: float) -> str:
    if award_mw > bid.quantity_mw - _NO_MW:
        return "Accepted in full."
    words = ["Not accepted." if award_mw < _NO_MW else "Accepted in part."]
    if peak_mw > award_mw + 10 * _NO_MW:  # thousands of rounded steps add up to a little
        words.append(f"It was matched for up to {mw(peak_mw)} MW until later steps moved that elsewhere.")
    classes = {n: c for n, c in period.result.classes.items() if bid.id in c.awards.get(bid.participant, ())}
    for name in _classes_that_matter(period, bid, classes):
        cause = _cause(period, classes[name], bid, award_mw)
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
    least = bid.price + period.setup.rules.fee + _SAME_PRICE
    return [name for name, price in known.items() if name == best or price > least]


def _cause(period: ClearedPeriod, part: ClassResult, bid: Bid, award_mw: float) -> str:
    bus = period.bus_of(bid)
    sells = bid.side == "sell"
    fee = period.setup.rules.fee
    if bid.link:
        return "It offers transport on a link, and the prices at the link's ends did not call for more."
    if bid.price is None:
        return "It names no price, and no more of the other side could reach it."
    if (price := part.prices.get(bus)) is None:
        return f"Bus {bus} has no price, as nothing could trade there."
    own = bid.price + bid.slope * award_mw
    gain = (price - own if sells else own - price) - fee
    with_fee = f" with the fee of {money(fee)}" if fee else ""
    stated = f"Its {'next MW at' if bid.slope else 'price of'} {money(own)}{with_fee}"
    there = f"the price at bus {bus}, {money(price)}"
    if gain < -_SAME_PRICE:
        return f"{stated} is {'above' if sells else 'below'} {there}.{_congestion(part, own, sells, fee)}"
    limits = _other_limits(period, part, bid)
    if gain <= _SAME_PRICE:
        also = f" It may also have been held by {listed(limits, 9)}." if limits else ""
        return f"{stated} equals {there}: it is at the margin, and no more was needed there.{also}"
    limits = limits or ["a limit of the mechanism that the price leaves out"]
    return f"{stated} beats {there}, so something else held it back: {' or '.join(limits)}."


def _congestion(part: ClassResult, own: float, sells: bool, fee: float) -> str:
    prices = [price for price in part.prices.values() if price is not None]
    best = max(prices) if sells else min(prices)
    if not part.binding or (best - own if sells else own - best) - fee <= _SAME_PRICE:
        return ""
    lines = f"line {part.binding[0]} is" if len(part.binding) == 1 else f"lines {listed(part.binding)} are"
    return f" The price elsewhere reaches {money(best)}, but {lines} at the limit."


def _other_limits(period: ClearedPeriod, part: ClassResult, bid: Bid) -> list[str]:
    """What the published figures allow to be the cause. They do not say which of several it was."""
    unit = [b for b in period.bids_of[bid.participant] if b is bid or (bid.unit and b.unit == bid.unit)]
    terms = dict.fromkeys(words for field, words in _TERMS.items() if any(getattr(b, field) for b in unit))
    present = {
        "the cut-back that keeps the promise of reliability": part.rounds > 1,
        "the trim of last steps whose remedial cost passed their welfare": part.trimmed_steps > 0,
        "the charge for line usage": any(line.usage_price for line in period.setup.grid.lines),
        f"its {listed(list(terms), 9)}": bool(terms),
    }
    return [words for words, holds in present.items() if holds]
