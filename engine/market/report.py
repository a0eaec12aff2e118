"""Turns a cycle's arrays into its published result: named, rounded and in a fixed order."""

import math
from collections.abc import Sequence

import numpy as np

from engine.auctions.book import ANY_CLASS
from engine.auctions.trace import Prices
from engine.grid.compiled import Flags, Floats
from engine.grid.network import Network
from engine.model import results
from engine.model.bids import Bid, Book, ContingencyBid
from engine.model.errors import ClearingError
from engine.model.results import Awards, ClassResult, RemedialResult, Result
from engine.model.rules import Rules
from engine.reliability.assessment import Assessment
from engine.reliability.sequence import ClearedClass
from engine.settlement.ledger import Ledger
from engine.settlement.money import micro

_AT_LIMIT_MW = 1e-6
_BREACH_MW = 1e-3


class Report:
    def __init__(self, rules: Rules, network: Network, book: Book) -> None:
        self._rules, self._network, self._book = rules, network, book
        self.participants = sorted(
            {b.participant for b in book.bids} | {b.participant for b in book.contingency_bids}
        )
        index = {name: place for place, name in enumerate(self.participants)}
        self.bidder = np.array([index[bid.participant] for bid in book.bids], np.int64)
        self.provider = np.array([index[bid.participant] for bid in book.contingency_bids], np.int64)
        self._awards = AwardTable(book.bids)

    def result(self, cleared: Sequence[ClearedClass], assessment: Assessment, ledger: Ledger) -> Result:
        bids, award_mw = assessment.exposure.bids, assessment.awards_mw.sum(axis=0)
        self._check(cleared, award_mw - bids.quantity_mw)
        classes = {
            promise.name: self._class_result(place, cleared[place], assessment)
            for place, promise in enumerate(self._rules.class_sequence)
        }
        settlements, accounts = ledger.close()
        price, price_low, price_high = _uniform_price(cleared[-1].trace.prices)
        return Result(
            period=self._book.period,
            welfare=self._money(np.concatenate([each.trace.welfare_by_step() for each in cleared])),
            cost=self._money(bids.price * award_mw * bids.sells),
            steps=sum(each.trace.steps for each in cleared),
            unique=all(each.trace.unique for each in cleared),
            awards=self._awards.named(award_mw),
            prices=self._prices(cleared[-1].trace.prices.shadow),
            flows=dict(zip(self._network.line_names, micro(cleared[-1].end_flow_mw).tolist(), strict=True)),
            settlements=settlements,
            accounts=accounts,
            classes=classes,
            remedial=self._remedial_result(assessment),
            price=price,
            price_low=price_low,
            price_high=price_high,
        )

    def _check(self, cleared: Sequence[ClearedClass], over_award_mw: Floats) -> None:
        """A failed cycle is better than a wrong one. These flows come from the awards, not the kernel."""
        for each in cleared:
            allowed_mw = np.maximum(self._network.limit_mw, np.abs(each.start_flow_mw)) + _BREACH_MW
            if breached := self._lines(~(np.abs(each.end_flow_mw) <= allowed_mw)):
                raise ClearingError(f"the awards would overload line {breached[0]!r}")
        if not (over_award_mw <= _BREACH_MW).all():
            raise ClearingError("an award exceeds its bid")

    def _class_result(self, place: int, cleared: ClearedClass, assessment: Assessment) -> ClassResult:
        exposure, award_mw, limit_mw = (
            assessment.exposure,
            assessment.awards_mw[place],
            self._network.limit_mw,
        )
        lolp, ees = assessment.lolp(place), assessment.ees(place).tolist()
        return ClassResult(
            awards=self._awards.named(award_mw, np.isin(exposure.bid_class, (place, ANY_CLASS))),
            prices=self._prices(cleared.trace.prices.shadow),
            welfare=self._money(cleared.trace.welfare_by_step()),
            volume_mw=float(micro(math.fsum(award_mw[exposure.buyers]))),
            steps=cleared.trace.steps,
            lolp=_probability(lolp),
            availability=_probability(1 - lolp),
            ees={
                self.participants[i]: _probability(share)
                for i, share in enumerate(ees)
                if not math.isnan(share)
            },
            curtailing={
                exposure.names[c]: _probability(exposure.probability[c]) for c in assessment.curtailing(place)
            },
            rounds=cleared.rounds,
            cut_back_welfare=self._money([cleared.cut_back_welfare]),
            trimmed_steps=cleared.trimmed_steps,
            overloaded=self._lines(np.abs(cleared.start_flow_mw) > limit_mw + _AT_LIMIT_MW),
            binding=self._lines(np.abs(cleared.end_flow_mw) >= limit_mw - _AT_LIMIT_MW),
        )

    def _remedial_result(self, assessment: Assessment) -> RemedialResult:
        exposure = assessment.exposure
        award_mw = np.zeros(len(exposure.offer))
        award_mw[exposure.offer] = assessment.offer_use_mw()[0]
        return RemedialResult(
            expected_cost=self._money([assessment.expected_cost()]),
            awards=AwardTable(self._book.contingency_bids).named(award_mw),
            unsecurable=[
                name for name, plan in zip(exposure.names, assessment.plans, strict=True) if plan.unsecurable
            ],
            unexamined_probability=_probability(exposure.unexamined_probability()),
        )

    def _money(self, per_hour: Floats | list[float]) -> float:
        return float(micro(self._rules.period_hours * math.fsum(per_hour)))

    def _prices(self, by_bus: Floats) -> results.Prices:
        prices = (None if math.isnan(price) else price for price in micro(by_bus).tolist())
        return dict(zip(self._network.bus_names, prices, strict=True))

    def _lines(self, flagged: Flags) -> list[str]:
        return [self._network.line_names[line] for line in np.flatnonzero(flagged)]


class AwardTable:
    """Awards by participant and bid, sorted by name, so that arrival order does not show."""

    def __init__(self, bids: Sequence[Bid | ContingencyBid]) -> None:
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


def _uniform_price(prices: Prices) -> Sequence[float | None]:
    """The price and its range, if they are the same at every bus that has one."""
    priced = micro(prices)[:, ~np.isnan(prices.shadow)]
    if priced.size == 0 or not (priced == priced[:, :1]).all():
        return None, None, None
    return [float(value) for value in priced[:, 0]]
