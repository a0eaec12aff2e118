"""Why a participant got its price: its steps in words, and the way from them to its statement."""

from typing import NamedTuple

from gridclear.engine.model.bids import AnyBid
from gridclear.replay.history.period import ClearedPeriod, Entry, Step
from gridclear.replay.views.joint_prices import price_sentences
from gridclear.replay.views.outcomes import BidOutcome, outcomes
from gridclear.replay.views.reserves import ReserveOutcome, reserve_outcomes
from gridclear.replay.views.spelling import listed, money, mw, paid_differs, price_range

ITEMS = {
    "energy": "Energy",
    "remedial_share": "Remedial share",
    "usage": "Line usage",
    "fee": "Fee",
    "hold_income": "Hold income",
    "remedial_income": "Remedial income",
    "close_out": "Close-out",
    "net": "Net",
}
_MEANINGS = {
    "energy": "for the power traded",
    "remedial_share": "its part of what its steps added to the expected cost of remedial actions",
    "usage": "for the use of lines, on its final awards",
    "fee": "on each MWh awarded",
    "remedial_income": "for standing by with reserves or contingency bids",
    "close_out": "so that no bid ends worse off than its own terms",
    "net": "positive when paid to it",
}
_JOINT_MEANINGS = {item: words for item, words in _MEANINGS.items() if item != "remedial_share"} | {
    "hold_income": "for the MW held of its contingency bids",
    "remedial_income": "for the expected use of what is held, and for expected take-back and curtailment",
    "close_out": "a charge, only where prices leave a shortfall to make up",
}
_JOINT_PRICING = (
    "All classes and reserves clear together. Each bid settles at its own class's or unit's price."
)
_PRICING = {
    "trace": "Each step trades at the midpoint of the prices that meet in it, not at the bus's final price.",
    "nodal": "Energy is settled at the final price of the bid's bus.",
    "pay_as_bid": "Energy is settled at each bid's own price.",
}
_CLOSE_OUT_CHARGE = "a charge, to make up a deficit or other bids' losses, or to return money for MW given up"
_VERBS = {("sell", True): "sold", ("sell", False): "bought back", ("buy", True): "bought"}


class OwnStep(NamedTuple):
    step: Step
    own: list[Entry]
    remedial_share: float
    running_total: float  # of energy and remedial share


class Explanation:
    def __init__(self, period: ClearedPeriod, participant: str) -> None:
        self.period, self.participant = period, participant
        self._hours = period.setup.rules.period_hours
        self._statement = period.result.settlements[participant]
        self.outcomes: list[BidOutcome] = outcomes(period, participant)
        self.steps: list[OwnStep] = []
        total = 0.0
        for step in period.steps_of.get(participant, ()):
            own = [entry for entry in step.entries if entry.bid.participant == participant]
            share = sum(entry.remedial_share for entry in own)
            total += share + sum(entry.energy for entry in own)
            self.steps.append(OwnStep(step, own, share, total))

    def headline(self) -> str:
        sold, bought = (sum(o.award_mw for o in self.outcomes if o.bid.side == s) for s in ("sell", "buy"))
        trades = [f"{verb} {mw(total)} MW" for verb, total in (("sold", sold), ("bought", bought)) if total]
        words = f"{self.participant} {listed(trades) or 'traded no power'}"
        energy, net, after = self._statement.energy, self._statement.net, ""
        if len(trades) == 1:
            mean, net_mean = (money(amount / (sold - bought) / self._hours) for amount in (energy, net))
            words += f" at a mean of {mean} per MWh"
            after = f", which is {net_mean} per MWh" if net_mean != mean else ""
        return f"{words}, and in all {'pays' if net < 0 else 'is paid'} {money(abs(net))}{after}."

    def pricing(self) -> str:
        rules = self.period.setup.rules
        if self.period.is_joint:
            return _JOINT_PRICING
        if rules.mechanism == "traced":
            return _PRICING[rules.pricing]
        return f"The {rules.mechanism} auction clears all bids at once, so it has no steps."

    def prices(self) -> list[str]:
        """Outside the joint market, only for classes whose buyers did not pay its buses' price."""
        if self.period.is_joint:
            return price_sentences(self.period, self.participant)
        classes = self.period.result.classes
        buses = self.period.buses_of(self.participant)
        sentences = []
        for name, part in classes.items():
            prices = [part.prices.get(bus) for bus in buses]
            if self.participant in part.awards and paid_differs(paid := self.period.paid(name), prices):
                lead = f"In class {name}, the" if len(classes) > 1 else "The"
                price = f"price at its {'bus' if len(buses) == 1 else 'buses'} is {price_range(prices)}"
                sentences.append(f"{lead} {price}, and buyers paid a mean of {money(paid)}.")
        return sentences

    def contingency_bids(self) -> list[ReserveOutcome]:
        return reserve_outcomes(self.period, self.participant)

    def statement(self) -> list[tuple[str, float, str]]:
        meanings = _MEANINGS | ({"close_out": _CLOSE_OUT_CHARGE} if self._statement.close_out < 0 else {})
        if self.period.is_joint:
            meanings = _JOINT_MEANINGS
        shown = (item for item in ITEMS if item in meanings)
        return [(ITEMS[item], getattr(self._statement, item), meanings[item]) for item in shown]

    def price_of(self, entry: Entry) -> float | None:
        return entry.energy / (_injection_mw(entry) * self._hours) if entry.mw else None

    def story(self, own: OwnStep) -> list[str]:
        """One step in sentences."""
        words = [self._deal(own.step, entry) for entry in own.own]
        if round(own.remedial_share, 2):
            words.append(f"Its share of the change in expected remedial cost is {money(own.remedial_share)}.")
        return [
            *words,
            _ending(own.step, self.period.is_joint),
            f"Running total: {money(own.running_total)}.",
        ]

    def _deal(self, step: Step, entry: Entry) -> str:
        gives = _injection_mw(entry) > 0
        others = [e for e in by_size(step) if _injection_mw(e) * _injection_mw(entry) < 0]
        names = listed([f"{e.bid.participant} (bid {e.bid.id} at {bid_price(e.bid)})" for e in others])
        partners = f" {'to' if gives else 'from'} {names}" if others else ""
        what = f"Bid {entry.bid.id} at {bid_price(entry.bid)} {verb(entry)} {mw(abs(entry.mw))} MW"
        return f"{what}{partners} for {money(self.price_of(entry))} per MWh: {money(entry.energy)}."


def bid_price(bid: AnyBid) -> str:
    return "any price" if bid.price is None else money(bid.price)


def verb(entry: Entry) -> str:
    return _VERBS.get((entry.bid.side, entry.mw >= 0), "sold back")


def by_size(step: Step) -> list[Entry]:
    return sorted(step.entries, key=lambda entry: -abs(entry.mw))


def _injection_mw(entry: Entry) -> float:
    return entry.mw if entry.bid.side == "sell" else -entry.mw


def _ending(step: Step, awards_fixed: bool) -> str:
    if bid := step.ended_bid:
        if awards_fixed:
            return f"The step ended when bid {bid.id} of {bid.participant} had all of its award."
        fate = "bought out" if any(e.bid is bid and e.mw < 0 for e in step.entries) else "filled"
        return f"The step ended when bid {bid.id} of {bid.participant} was {fate}."
    if step.ended_by == "line":
        return f"The step ended when line {step.ended_at} reached its limit."
    return f"The step ended at the limit that cut-back or trim set against contingency {step.ended_at}."
