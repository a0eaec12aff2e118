"""The few figures of a period that a whole day's charts and tables need."""

from statistics import median
from typing import NamedTuple

from gridclear.engine.model.results import ClassResult
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.replay.history.period import ClearedPeriod

_ROUNDING = 2e-9  # published probabilities have nine decimals


class ClassFigures(NamedTuple):
    period: str
    promise: AvailabilityClass
    volume_mw: float
    price_low: float | None  # over buses
    price_median: float | None
    price_high: float | None
    lolp: float
    ees: float  # of the worst-served buyer
    cut_back: bool
    cut_back_welfare: float

    @property
    def name(self) -> str:
        return self.promise.name

    @property
    def promised(self) -> bool:
        return bool(self.promise.availability or self.promise.ees)

    @property
    def allowed_lolp(self) -> float:
        return round(1 - self.promise.availability, 9)

    @property
    def kept(self) -> bool:
        return self.lolp <= self.allowed_lolp + _ROUNDING and self.ees >= self.promise.ees - _ROUNDING


def class_figures(period: ClearedPeriod, participant: str | None = None) -> list[ClassFigures]:
    """With a participant: its own volume and EES, and the prices at its buses."""
    promises = {promise.name: promise for promise in period.setup.rules.class_sequence}
    buses = list(period.result.prices) if participant is None else period.buses_of(participant)
    return [
        _figures(period.name, promises.get(name, AvailabilityClass(name)), part, buses, participant)
        for name, part in period.result.classes.items()
    ]


def _figures(
    period: str, promise: AvailabilityClass, part: ClassResult, buses: list[str], who: str | None
) -> ClassFigures:
    prices = [price for bus in buses if (price := part.prices.get(bus)) is not None]
    return ClassFigures(
        period,
        promise,
        volume_mw=part.volume_mw if who is None else sum(part.awards.get(who, {}).values()),
        price_low=min(prices, default=None),
        price_median=median(prices) if prices else None,
        price_high=max(prices, default=None),
        lolp=part.lolp,
        ees=min(part.ees.values(), default=1.0) if who is None else part.ees.get(who, 1.0),
        cut_back=part.rounds > 1,
        cut_back_welfare=part.cut_back_welfare if who is None else 0.0,
    )


def by_class(figures: list[ClassFigures]) -> dict[str, list[ClassFigures]]:
    grouped: dict[str, list[ClassFigures]] = {}
    for each in figures:
        grouped.setdefault(each.name, []).append(each)
    return grouped
