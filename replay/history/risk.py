"""A class's risk against its promise, and how much of that is known."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import UNSET, UnsetType

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.grid import Contingency
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.messages import ClassSummary, Cleared
from gridclear.engine.model.results import ClassResult, Result, buyer_figures
from gridclear.engine.model.rules import AvailabilityClass, Rules

Verdict = Literal["no promise", "not examined", "kept", "not proven", "broken"]

_ROUNDING = 1e-9  # published probabilities have nine decimals


class BuyerRisk(NamedTuple):
    """None: not known, or nothing was bought."""

    ees_low: float | None
    lolp: float | None
    lolp_high: float | None


class Risk(NamedTuple):
    promise: AvailabilityClass | None  # None: not known, as the public events of revision 1 do not carry it
    lolp: float
    least_ees: float
    unexamined: float  # the probability of the outages that no contingency covers
    examined: bool  # whether any contingency was. If not, an LOLP of 0 says nothing.
    stated_lolp_high: float | UnsetType  # these two as published, which revision 1 did not
    stated_proven: bool | UnsetType
    stated_ees_low: float | UnsetType = UNSET  # these three are the worst of any buyer
    buyer_lolp: float | UnsetType = UNSET
    buyer_lolp_high: float | UnsetType = UNSET
    each_buyer: bool = False  # whether the promise is of those, and not of the class's LOLP
    sampled: bool = False  # whether the bounds come from a sample
    states_needed: int | UnsetType = UNSET

    @property
    def lolp_high(self) -> float:
        if self.stated_lolp_high is UNSET:
            return round(min(self.lolp + self.unexamined, 1.0), 9)
        return self.stated_lolp_high

    @property
    def ees_low(self) -> float:
        return self.less_unexamined(self.least_ees) if self.stated_ees_low is UNSET else self.stated_ees_low

    @property
    def promised_lolp(self) -> tuple[float, float]:
        """The LOLP that the promise limits, and its bound."""
        if self.each_buyer and self.buyer_lolp is not UNSET and self.buyer_lolp_high is not UNSET:
            return self.buyer_lolp, self.buyer_lolp_high
        return self.lolp, self.lolp_high

    @property
    def proven(self) -> bool | None:
        if self.stated_proven is not UNSET:
            return self.stated_proven
        return self.promise.holds(self.lolp, self.least_ees, self.unexamined) if self.promise else None

    @property
    def promised(self) -> bool:
        return bool(self.promise and (self.promise.availability or self.promise.ees))

    @property
    def verdict(self) -> Verdict:
        if self.proven is False:
            lolp, high = self.promised_lolp
            # A sample shows that a promise is broken only by more than its own doubt.
            lolp_doubt, ees_doubt = (high - lolp, self.least_ees - self.ees_low) if self.sampled else (0, 0)
            as_examined = (lolp - lolp_doubt - _ROUNDING, self.least_ees + ees_doubt + _ROUNDING)
            return "broken" if self.promise and not self.promise.holds(*as_examined) else "not proven"
        if not self.examined:
            return "not examined"
        return "kept" if self.promised else "no promise"

    def less_unexamined(self, ees: float) -> float:
        """An EES with all that was not examined counted against it."""
        return round(max(ees - self.unexamined, 0.0), 9)


def risks_of(result: Result, rules: Rules | None, examined: bool) -> dict[str, Risk]:
    unexamined = result.remedial.unexamined_probability
    risks = {}
    for name, part in result.classes.items():
        least_ees = min(part.ees.values(), default=1.0)
        promise = _promise(rules, name)
        risks[name] = Risk(
            promise,
            part.lolp,
            least_ees,
            unexamined,
            examined,
            part.lolp_high,
            part.proven,
            *buyer_figures(part),
            each_buyer=bool(rules and rules.reliability.each_buyer),
            sampled=bool(result.remedial.states_sampled),
            states_needed=part.states_needed,
        )
    return risks


def buyer_risk(part: ClassResult, risk: Risk, buyer: str | None = None) -> BuyerRisk:
    """One buyer's, or else the worst of any. Revision 1 did not publish a buyer's LOLP."""
    if (ees := risk.least_ees if buyer is None else part.ees.get(buyer)) is None:
        return BuyerRisk(None, None, None)
    ees_low, lolp, lolp_high = (None if each is UNSET else each for each in buyer_figures(part, buyer))
    return BuyerRisk(risk.less_unexamined(ees) if ees_low is None else ees_low, lolp, lolp_high)


def public_risks(event: Cleared, rules: Rules | None) -> dict[str, Risk]:
    unexamined = event.unexamined_probability
    examined = bool(event.examined or unexamined or any(part.lolp for part in event.classes.values()))
    return {
        name: Risk(
            _stated(name, c) or _promise(rules, name),
            c.lolp,
            c.ees,
            unexamined,
            examined,
            c.lolp_high,
            c.proven,
            c.ees_low,
            c.buyer_lolp,
            c.buyer_lolp_high,
            each_buyer=c.promise is not UNSET and c.promise.each_buyer,
            sampled=bool(event.states_sampled),
            states_needed=c.states_needed,
        )
        for name, c in event.classes.items()
    }


def any_examined(result: Result, rules: Rules, bids: Iterable[Bid], listed: Iterable[Contingency]) -> bool:
    """Revision 1 did not publish the count, so there it follows from what could fail."""
    if result.remedial.examined is not UNSET:
        return result.remedial.examined > 0
    return design_of(rules).contingencies and (
        any(part.lolp for part in result.classes.values())
        or any(each.probability and any(line in result.flows for line in each.lines) for each in listed)
        or any(bid.availability is not None and bid.availability < 1 for bid in bids)
    )


def _promise(rules: Rules | None, name: str) -> AvailabilityClass | None:
    return rules.class_named(name) if rules else None


def _stated(name: str, summary: ClassSummary) -> AvailabilityClass | None:
    promise = summary.promise
    return None if promise is UNSET else AvailabilityClass(name, promise.availability, promise.ees)
