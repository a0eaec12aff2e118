"""A participant's period, from its statement, its steps and the public result alone."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from msgspec import UNSET, UnsetType

from gridclear.engine.model.messages import ClassStatement, Cleared, Statement, Steps
from gridclear.replay.history.risk import BuyerRisk, Risk, public_risks
from gridclear.replay.views.explanation import ITEMS
from gridclear.replay.views.summary import ClassFigures

_CENT = 0.01
_ENDINGS = {
    "own_bid": "your bid {}",
    "rival_bid": "another participant's bid",
    "line": "line {}",
    "cut_back": "a cut-back",
}


class PublicClass(NamedTuple):
    """All that is kept of a public result, whose prices can run to thousands of buses."""

    risk: Risk
    cut_back: bool


class Award(NamedTuple):
    bid: str
    class_name: str
    award_mw: float
    energy_per_mwh: float | None  # positive when paid to the participant. None: its events do not tell.


class StepRow(NamedTuple):
    class_name: str
    number: int
    bid: str
    change_mw: float
    energy: float
    remedial_share: float
    ended_by: str


def public_classes(event: Cleared) -> dict[str, PublicClass]:
    risks = public_risks(event, None)
    return {name: PublicClass(risks[name], part.cut_back) for name, part in event.classes.items()}


class OwnPeriod(NamedTuple):
    statement: Statement
    public: dict[str, PublicClass]
    hours: float

    def figures(self) -> list[ClassFigures]:
        return [self._figures(name, part) for name, part in self.statement.classes.items()]

    def _figures(self, name: str, part: ClassStatement) -> ClassFigures:
        risk, cut_back = self.public[name]
        prices = [price for price in part.prices.values() if price is not None]
        ees_low = _known(part.ees_low)
        if ees_low is None and part.ees is not None:
            ees_low = risk.less_unexamined(part.ees)
        return ClassFigures(
            self.statement.period,
            name,
            volume_mw=math.fsum(part.awards.values()),
            price_low=min(prices, default=None),
            price_median=median(prices) if prices else None,
            price_high=max(prices, default=None),
            paid=_known(part.paid),
            risk=risk,
            ees=part.ees,
            buyer=BuyerRisk(ees_low, _known(part.buyer_lolp), _known(part.buyer_lolp_high)),
            cut_back=cut_back,
            cut_back_welfare=0.0,
        )

    def money(self) -> list[tuple[str, float]]:
        """The statement's items that are in use, with the net last."""
        amounts = ((item, _known(getattr(self.statement, item)) or 0.0) for item in ITEMS)
        return [(ITEMS[item], amount) for item, amount in amounts if amount or item in ("energy", "net")]

    def awards(self, steps: Sequence[Steps]) -> list[Award]:
        """Those above zero by class, and then the bids that got nothing."""
        classes = self.statement.classes.items()
        won = {(bid, name): mw for name, part in classes for bid, mw in part.awards.items() if mw}
        energy = self._energy_by_award(list(won), steps)
        rows = [
            Award(*key, mw, energy[key] / mw / self.hours if key in energy else None)
            for key, mw in won.items()
        ]
        awarded = {bid for bid, _ in won}
        return rows + [
            Award(bid, "", mw, None) for bid, mw in self.statement.awards.items() if bid not in awarded
        ]

    def _energy_by_award(
        self, won: list[tuple[str, str]], steps: Sequence[Steps]
    ) -> dict[tuple[str, str], float]:
        """Empty unless it adds up to the statement's, as some pricings settle apart from the steps."""
        energy: dict[tuple[str, str], float] = defaultdict(float)
        for step in self.steps(steps):
            energy[step.bid, step.class_name] += step.energy
        if not steps and len(won) == 1:
            energy[won[0]] = self.statement.energy
        adds_up = abs(math.fsum(energy.get(key, 0) for key in won) - self.statement.energy) < 2 * _CENT
        return energy if adds_up else {}

    def steps(self, steps: Sequence[Steps]) -> Iterator[StepRow]:
        for b in steps:
            columns = zip(
                b.step, b.bid, b.mw, b.energy, b.remedial_share, b.ended_by, b.ended_at, strict=True
            )
            for number, bid, change_mw, energy, share, ended_by, ended_at in columns:
                ending = _ENDINGS[ended_by].format(ended_at) if ended_by in _ENDINGS else ended_by
                yield StepRow(b.class_name, number, bid, change_mw, energy, share, ending)


def _known(value: float | UnsetType | None) -> float | None:
    return None if value is UNSET else value
