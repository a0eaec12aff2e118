"""The few figures of a period that a whole day's charts and tables need."""

from statistics import median
from typing import NamedTuple

from gridclear.engine.model.rules import AvailabilityClass
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.history.risk import BuyerRisk, Risk
from gridclear.replay.views.spelling import paid_differs


class ClassFigures(NamedTuple):
    period: str
    name: str
    volume_mw: float
    price_low: float | None  # over buses
    price_median: float | None
    price_high: float | None
    paid: float | None  # by all its buyers
    risk: Risk
    ees: float | None  # of the worst-served buyer, or the participant's own if it bought any
    buyer: BuyerRisk  # likewise
    cut_back: bool
    cut_back_welfare: float

    @property
    def promise(self) -> AvailabilityClass:
        return self.risk.promise or AvailabilityClass(self.name)

    @property
    def allowed_lolp(self) -> float:
        return round(1 - self.promise.availability, 15)

    @property
    def paid_differs(self) -> bool:
        return paid_differs(self.paid, (self.price_low, self.price_high))


def class_figures(period: ClearedPeriod, participant: str | None = None) -> list[ClassFigures]:
    """With a participant: its own volume and EES, and the prices at its buses."""
    buses = list(period.result.prices) if participant is None else period.buses_of(participant)
    return [_figures(period, name, buses, participant) for name in period.result.classes]


def _figures(period: ClearedPeriod, name: str, buses: list[str], who: str | None) -> ClassFigures:
    part = period.result.classes[name]
    prices = [price for bus in buses if (price := part.prices.get(bus)) is not None]
    return ClassFigures(
        period.name,
        name,
        volume_mw=part.volume_mw if who is None else sum(part.awards.get(who, {}).values()),
        price_low=min(prices, default=None),
        price_median=median(prices) if prices else None,
        price_high=max(prices, default=None),
        paid=period.paid(name, who),
        risk=period.risks[name],
        ees=period.least_ees(name, who),
        buyer=period.buyer_risk(name, who),
        cut_back=part.rounds > 1,
        cut_back_welfare=part.cut_back_welfare if who is None else 0.0,
    )


def by_class(figures: list[ClassFigures]) -> dict[str, list[ClassFigures]]:
    grouped: dict[str, list[ClassFigures]] = {}
    for each in figures:
        grouped.setdefault(each.name, []).append(each)
    return grouped
