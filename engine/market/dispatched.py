"""Settles and reports a mechanism's dispatch, the same way for every mechanism."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from engine.auctions.mechanism import ClassDispatch, Dispatch
from engine.grid.compiled import Floats
from engine.market.report import AwardTable
from engine.model.bids import Before, Book
from engine.model.errors import ClearingError
from engine.model.grid import Grid
from engine.model.results import Accounts, ClassResult, Prices, RemedialResult, Result, Statement
from engine.model.rules import Rules
from engine.settlement.ledger import Ledger
from engine.settlement.money import micro

_AT_LIMIT_MW = 1e-6
_BREACH_MW = 1e-3


class DispatchReport:
    def __init__(self, rules: Rules, grid: Grid, book: Book, dispatch: Dispatch) -> None:
        self._rules, self._grid, self._book, self._dispatch = rules, grid, book, dispatch
        self._awards = AwardTable(book.bids)
        self._buys = np.array([bid.side == "buy" for bid in book.bids], bool)
        self._flows = dict(zip((x.name for x in grid.lines), micro(dispatch.flow_mw).tolist(), strict=True))

    def result(self) -> Result:
        dispatch = self._dispatch
        self._check()
        whole = ClassDispatch(award_mw=dispatch.award_mw, prices=dispatch.prices, welfare=dispatch.welfare)
        classes = dispatch.classes or {self._rules.class_sequence[-1].name: whole}
        settlements, accounts = self._settle()
        prices = self._prices(dispatch.prices)
        price, price_low, price_high = self._uniform_price(prices)
        return Result(
            period=self._book.period,
            welfare=_rounded(dispatch.welfare),
            cost=_rounded(dispatch.cost),
            steps=0,
            unique=bool(dispatch.unique),
            awards=self._awards.named(dispatch.award_mw),
            prices=prices,
            flows=self._flows,
            settlements=settlements,
            accounts=accounts,
            classes={name: self._class_result(part) for name, part in classes.items()},
            remedial=self._remedial_result(),
            price=price,
            price_low=price_low,
            price_high=price_high,
            horizon_cost=None if dispatch.horizon_cost is None else _rounded(dispatch.horizon_cost),
            unserved=_rounded(dispatch.unserved_mw) or None,
            details=_plain(dispatch.details) or None,
        )

    def left(self) -> Before:
        """What this period leaves to the next."""
        output_mw: dict[str, dict[str, float]] = {}
        for bid, award_mw in zip(self._book.bids, self._dispatch.award_mw.tolist(), strict=True):
            if bid.side == "sell":
                units, unit = output_mw.setdefault(bid.participant, {}), bid.unit or bid.id
                units[unit] = units.get(unit, 0.0) + award_mw
        return Before(self._book.period, _plain(output_mw), self._flows, _plain(self._dispatch.carry))

    def _check(self) -> None:
        """A failed cycle is better than a wrong one."""
        award_mw, quantity_mw = self._dispatch.award_mw, np.array([b.quantity_mw for b in self._book.bids])
        if not ((award_mw >= -_BREACH_MW) & (award_mw <= quantity_mw + _BREACH_MW)).all():
            raise ClearingError("an award is outside its bid")
        if not np.isfinite([self._dispatch.welfare, self._dispatch.cost, *self._dispatch.flow_mw]).all():
            raise ClearingError("the welfare, the cost or a flow is not a number")

    def _settle(self) -> tuple[dict[str, Statement], Accounts]:
        book, dispatch = self._book, self._dispatch
        names = sorted({b.participant for b in book.bids} | {b.participant for b in book.contingency_bids})
        index = {name: place for place, name in enumerate(names)}
        bidder = np.array([index[bid.participant] for bid in book.bids], np.int64)
        ledger = Ledger(names)
        for item, amounts in dispatch.money.items():
            from_network = item == "usage" or (item == "energy" and dispatch.rent_to_network)
            ledger.pay(item, bidder, amounts, from_network=from_network)
        ledger.pay("fee", bidder, -self._rules.fee * self._rules.period_hours * dispatch.award_mw)
        if dispatch.offer_income is not None:
            provider = np.array([index[bid.participant] for bid in book.contingency_bids], np.int64)
            ledger.pay("remedial_income", provider, dispatch.offer_income)
        return ledger.close()

    def _class_result(self, part: ClassDispatch) -> ClassResult:
        """These mechanisms examine no contingency, so none curtails a class."""
        limits = {x.name: x.limit_for(self._flows[x.name]) for x in self._grid.lines}
        over_mw = {name: abs(self._flows[name]) - mw for name, mw in limits.items() if mw is not None}
        return ClassResult(
            awards=self._awards.named(part.award_mw, part.shown),
            prices=self._prices(part.prices),
            welfare=_rounded(part.welfare),
            volume_mw=_rounded(math.fsum(part.award_mw[self._buys])),
            steps=0,
            lolp=0.0,
            availability=1.0,
            ees={},
            curtailing={},
            rounds=1,
            cut_back_welfare=0.0,
            trimmed_steps=0,
            overloaded=[line for line, mw in over_mw.items() if mw > _BREACH_MW],
            binding=[line for line, mw in over_mw.items() if mw >= -_AT_LIMIT_MW],
        )

    def _remedial_result(self) -> RemedialResult:
        dispatch, offers = self._dispatch, self._book.contingency_bids
        award_mw = np.zeros(len(offers)) if dispatch.offer_award_mw is None else dispatch.offer_award_mw
        incomes = [x for x in (dispatch.money.get("remedial_income"), dispatch.offer_income) if x is not None]
        cost = _rounded(math.fsum(map(math.fsum, incomes)))
        return RemedialResult(cost, AwardTable(offers).named(award_mw), [], 0.0)

    def _prices(self, by_bus: Floats) -> Prices:
        prices = (None if math.isnan(price) else price for price in micro(by_bus).tolist())
        return dict(zip((bus.name for bus in self._grid.buses), prices, strict=True))

    def _uniform_price(self, prices: Prices) -> tuple[float | None, ...]:
        distinct = {price for price in prices.values() if price is not None}
        if len(distinct) != 1:
            return None, None, None
        price_range = self._dispatch.price_range
        return distinct.pop(), *(map(_rounded, price_range) if price_range else (None, None))


def _rounded(value: float) -> float:
    return float(micro(value))


def _plain(value: Any) -> Any:
    """As JSON will give it back, with every float rounded so that it is the same on every CPU."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return _rounded(value) if math.isfinite(value) else None
    return value
