"""The one result builder: any mechanism's dispatch, settled, named, rounded and in a fixed order."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from msgspec import UNSET

from gridclear.engine.auctions.mechanism import ClassDispatch, Dispatch
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.market.settling import settle
from gridclear.engine.model.bids import AnyBid, Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.results import (
    Awards,
    ClassResult,
    Prices,
    RemedialResult,
    Result,
)
from gridclear.engine.model.revisions import Change, as_of
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import grid_in
from gridclear.engine.reliability.proof import Proof
from gridclear.engine.reliability.risk import NO_RISK
from gridclear.engine.settlement.money import micro, rounded

_AT_LIMIT_MW = 1e-6
_BREACH_MW = 1e-3


class ResultBuilder:
    def __init__(self, rules: Rules, grid: Grid, book: Book, dispatch: Dispatch) -> None:
        self._rules = rules
        self._grid = grid_in(rules, grid, book.period) if rules.has(Change.LIMITS_OF_THE_PERIOD) else grid
        self._book = book
        self._dispatch = dispatch
        self._proof = dispatch.proof or (Proof.of(dispatch.assessment) if dispatch.assessment else None)
        self._awards = _AwardTable(book.bids)
        self._buys = np.array([bid.side == "buy" for bid in book.bids], bool)
        self._flows = dict(zip((x.name for x in grid.lines), micro(dispatch.flow_mw).tolist(), strict=True))

    def result(self) -> Result:
        dispatch = self._dispatch
        self._check()
        whole = ClassDispatch(award_mw=dispatch.award_mw, prices=dispatch.prices, welfare=dispatch.welfare)
        parts = dispatch.classes or {self._rules.class_sequence[-1].name: whole}
        classes = {name: self._class_result(place, parts[name]) for place, name in enumerate(parts)}
        settlements, accounts = settle(self._rules, self._book, dispatch)
        prices = self._prices(dispatch.prices)
        price, price_low, price_high = self._uniform_price(prices)
        result = Result(
            period=self._book.period,
            welfare=rounded(dispatch.welfare),
            cost=rounded(dispatch.cost),
            steps=sum(part.steps for part in classes.values()),
            unique=bool(dispatch.unique),
            awards=self._awards.named(dispatch.award_mw),
            prices=prices,
            flows=self._flows,
            settlements=settlements,
            accounts=accounts,
            classes=classes,
            remedial=self._remedial_result(),
            price=price,
            price_low=price_low,
            price_high=price_high,
            horizon_cost=None if dispatch.horizon_cost is None else rounded(dispatch.horizon_cost),
            unserved=rounded(dispatch.unserved_mw) or None,
            secure_welfare=None if dispatch.secure_welfare is None else rounded(dispatch.secure_welfare),
            gap=None if dispatch.gap is None else rounded(dispatch.gap),
            details=_plain(dispatch.details) or None,
        )
        return as_of(self._rules.revision, result)

    def left(self) -> PeriodBefore:
        """What this period leaves to the next."""
        return PeriodBefore(self._book.period, self._flows, _plain(self._dispatch.carry))

    def _check(self) -> None:
        """A failed cycle is better than a wrong one."""
        award_mw = self._dispatch.award_mw
        quantity_mw = np.array([b.quantity_mw for b in self._book.bids])
        if not ((award_mw >= -_BREACH_MW) & (award_mw <= quantity_mw + _BREACH_MW)).all():
            raise ClearingError("an award is outside its bid")
        if not np.isfinite([self._dispatch.welfare, self._dispatch.cost, *self._dispatch.flow_mw]).all():
            raise ClearingError("the welfare, the cost or a flow is not a number")

    def _class_result(self, place: int, part: ClassDispatch) -> ClassResult:
        risk = self._proof.risks[place] if self._proof else NO_RISK
        promise = self._rules.class_sequence[place]
        return ClassResult(
            awards=self._awards.named(part.award_mw, part.shown),
            prices=self._prices(part.prices),
            welfare=rounded(part.welfare),
            volume_mw=rounded(math.fsum(part.award_mw[self._buys])),
            steps=part.steps.count if part.steps else 0,
            lolp=_probability(risk.lolp),
            availability=_probability(1 - risk.lolp),
            ees=_probabilities(risk.ees),
            curtailing=_probabilities(risk.curtailing),
            rounds=part.rounds,
            cut_back_welfare=rounded(part.cut_back_welfare),
            trimmed_steps=part.trimmed_steps,
            overloaded=self._lines(
                self._over_mw > _BREACH_MW if part.overloaded is None else part.overloaded
            ),
            binding=self._lines(self._over_mw >= -_AT_LIMIT_MW if part.binding is None else part.binding),
            paid=self._paid(part),
            lolp_high=_probability(risk.lolp_high),
            proven=risk.proves(promise, self._rules.reliability.each_buyer),
            buyer_lolp=_probabilities(risk.buyer_lolp),
            buyer_lolp_high=_probabilities(risk.buyer_lolp_high),
            ees_low=_probabilities(risk.ees_low),
            states_needed=self._proof.states_needed.get(place, UNSET) if self._proof else UNSET,
            limited=self._flagged(part, part.limited),
            barred=self._flagged(part, self._dispatch.barred) or UNSET,
        )

    def _flagged(self, part: ClassDispatch, flags: Flags | None) -> dict[str, list[str]]:
        """By participant, those of the class's bids."""
        if flags is None or not flags.any():
            return {}
        shown = flags if part.shown is None else flags & part.shown
        return {name: list(bids) for name, bids in self._awards.named(part.award_mw, shown).items()}

    def _paid(self, part: ClassDispatch) -> float | None:
        dispatch = self._dispatch
        energy = dispatch.money[0]["energy"] if part.energy is None else part.energy
        buys = self._buys if dispatch.contracted is None else self._buys & ~dispatch.contracted
        if not rounded(bought_mw := math.fsum(part.award_mw[buys])):
            return None
        return rounded(-math.fsum(energy[buys]) / (bought_mw * self._rules.period_hours))

    def _remedial_result(self) -> RemedialResult:
        dispatch = self._dispatch
        table = _AwardTable(self._book.contingency_bids)
        award_mw = np.zeros(len(self._book.contingency_bids))
        if (assessment := dispatch.assessment) is None or self._proof is None:
            cost = math.fsum(amount for part in dispatch.money for amount in part.get("remedial_income", ()))
            return RemedialResult(rounded(cost), table.named(award_mw), [], 0.0, examined=0)
        exposure, states = assessment.exposure, self._proof.states
        if (held := dispatch.held) is None:
            award_mw[exposure.reserve] = assessment.reserve_use.largest_mw
        return RemedialResult(
            expected_cost=rounded(self._rules.period_hours * assessment.expected_cost()),
            awards=table.named(held.mw if held else award_mw),
            hold_prices=table.named(held.price) if held else UNSET,
            unsecurable=list(compress(exposure.names, (plan.unsecurable for plan in assessment.plans))),
            unexamined_probability=0.0 if states.heaviest else _probability(states.rest),
            examined=len(exposure.names),
            states_planned=states.exact if exposure.are_independent else UNSET,
            states_sampled=int(states.draws.sum()) if exposure.are_independent else UNSET,
        )

    @cached_property
    def _over_mw(self) -> Floats:
        """By line: how far its flow ends beyond its limits."""
        lower_mw, upper_mw = np.array([line.flow_range_mw for line in self._grid.lines]).reshape(-1, 2).T
        flow_mw = np.array([*self._flows.values()])
        if not self._rules.has(Change.LIMITS_BOTH_WAYS):
            return np.asarray(np.where(flow_mw >= 0, flow_mw - upper_mw, lower_mw - flow_mw))
        return np.asarray(np.maximum(flow_mw - upper_mw, lower_mw - flow_mw))

    def _lines(self, flagged: Flags) -> list[str]:
        return [self._grid.lines[line].name for line in np.flatnonzero(flagged)]

    def _prices(self, by_bus: Floats) -> Prices:
        prices = (None if math.isnan(price) else price for price in micro(by_bus).tolist())
        return dict(zip((bus.name for bus in self._grid.buses), prices, strict=True))

    def _uniform_price(self, prices: Prices) -> tuple[float | None, ...]:
        distinct: set[float | None] = {price for price in prices.values() if price is not None}
        price_range = self._dispatch.price_range
        needs_range = self._rules.mechanism == "traced" and not self._rules.has(Change.PRICE_WITHOUT_RANGE)
        if self._dispatch.held:  # its classes clear at once, so they must agree too
            distinct.update(*(self._prices(part.prices).values() for part in self._dispatch.classes.values()))
            distinct.discard(None)
        if len(distinct) != 1 or (needs_range and not price_range):
            return None, None, None
        return distinct.pop(), *(map(rounded, price_range) if price_range else (None, None))


class _AwardTable:
    """Awards by participant and bid, sorted by name, so that arrival order does not show."""

    def __init__(self, bids: Sequence[AnyBid]) -> None:
        self._rows = sorted((bid.participant, bid.id, index) for index, bid in enumerate(bids))

    def named(self, award_mw: Floats, shown: Flags | None = None) -> Awards:
        awards: Awards = {}
        rounded_mw = micro(award_mw).tolist()
        for participant, bid, index in self._rows:
            if shown is None or shown[index]:
                awards.setdefault(participant, {})[bid] = rounded_mw[index]
        return awards


def _probability(value: float) -> float:
    return round(float(value), 9) + 0.0


def _probabilities(by_name: Mapping[str, float]) -> dict[str, float]:
    return {name: _probability(value) for name, value in by_name.items()}


def _plain(value: Any) -> Any:
    """As JSON will give it back, with every float rounded so that it is the same on every CPU."""
    if type(value) is str:  # most are, and the tests below are slow
        return value
    if isinstance(value, float):
        return rounded(value) if math.isfinite(value) else None
    if isinstance(value, (list, tuple)):
        return list(map(_plain, value))
    if isinstance(value, (dict, Mapping)):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (np.ndarray, np.generic)):
        return _plain(value.tolist())
    return value
