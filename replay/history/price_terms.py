"""The terms that a buyer's price in the joint market is the sum of."""

from typing import Literal, NamedTuple

from gridclear.engine.model.bids import AnyBid
from gridclear.engine.model.units import unit_of
from gridclear.replay.history.period import ClearedPeriod

_ROUNDING = 5e-6  # each published term has six decimals


class PriceTerm(NamedTuple):
    kind: Literal["energy", "congestion", "contingency", "rival_unit", "other_contingencies"]
    contingency: str | None
    amount: float  # per MWh


def priced_loads(period: ClearedPeriod, who: str | None = None) -> list[tuple[str, str]]:
    """Each class and bus at which a buyer bids, or this one does."""
    by_class = period.details.get("price_terms", {})
    loads = [(name, bus) for name in period.result.classes for bus in by_class.get(name, ())]
    if who is None:
        return loads
    own = {
        (name, period.bus_of(bid))
        for name, part in period.result.classes.items()
        for bid in period.bids_of.get(who, ())
        if bid.side == "buy" and bid.id in part.awards.get(who, ())
    }
    return [load for load in loads if load in own]


def price_terms(period: ClearedPeriod, class_name: str, bus: str, who: str | None = None) -> list[PriceTerm]:
    """Empty where no buyer bids. For a participant, the loss of a rival's unit has no name."""
    if (published := period.details.get("price_terms", {}).get(class_name, {}).get(bus)) is None:
        return []
    terms = [
        PriceTerm("energy", None, published["energy"]),
        PriceTerm("congestion", None, published["congestion"]),
    ]
    largest = sorted(published["contingencies"].items(), key=lambda term: -abs(term[1]))
    for name, amount in largest:
        named = who is None or all(_may_know(period, who, part) for part in _outages_in(period, name))
        terms.append(
            PriceTerm("contingency", name, amount) if named else PriceTerm("rival_unit", None, amount)
        )
    rest = round(published["security"] - sum(amount for _, amount in largest), 6)
    return [*terms, PriceTerm("other_contingencies", None, rest)] if abs(rest) > _ROUNDING else terms


def _outages_in(period: ClearedPeriod, state: str) -> list[str]:
    return state.split(" + ") if period.setup.rules.reliability.are_independent else [state]


def _may_know(period: ClearedPeriod, who: str, contingency: str) -> bool:
    """A unit's contingency is named participant/unit."""
    if "/" not in contingency or any(each.name == contingency for each in period.setup.contingencies):
        return True
    own: list[AnyBid] = [*period.bids_of.get(who, ()), *period.contingency_bids_of(who)]
    return any(contingency == f"{who}/{unit_of(bid)}" for bid in own)
