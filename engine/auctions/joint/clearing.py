"""A period of the joint market: from a book to its dispatch, prices and money."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gridclear.engine.auctions.joint.prices import PublishedPrices
from gridclear.engine.auctions.joint.search import AwardSearch
from gridclear.engine.auctions.joint.steps import traces_of
from gridclear.engine.auctions.joint.terms import OwnTerms
from gridclear.engine.auctions.mechanism import ClassDispatch, Dispatch, Held, by_participant
from gridclear.engine.auctions.ramps import started_from, unit_outputs
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.grid.network import network_of
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.barring import Attempt
from gridclear.engine.reliability.cover import Cover
from gridclear.engine.reliability.proof import Aims, Proof, clear_with_proof
from gridclear.engine.settlement.close_out import Claims
from gridclear.engine.settlement.steps import ClassSteps

_BREACH_MW = 1e-4
_SHOWN_MW = 1e-6


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    [book] = books

    def search(
        cover: Cover, aims: Aims, barred: Flags, unbarred: _JointPeriod | None
    ) -> Attempt[_JointPeriod]:
        return _JointPeriod(rules, cover, aims, barred, unbarred).attempt()

    cover = Cover(network_of(grid), rules, started_from(book, before))
    period, proof = clear_with_proof(rules, cover, book.period, search)
    return [period.dispatch(proof)]


class _JointPeriod:
    def __init__(self, rules: Rules, cover: Cover, aims: Aims, barred: Flags, unbarred: Self | None) -> None:
        self._rules, self._cover, self._barred = rules, cover, barred
        self._terms = OwnTerms(rules, cover, barred)
        self._search: AwardSearch = AwardSearch(rules, cover, self._terms, aims)
        self._best, self._assessment = self._search.run()
        self._whole = unbarred._search if unbarred else self._search  # whose bounds hold for every bid
        self._prices = PublishedPrices(rules, cover, self._best.price_ends)
        self._award_mw, self._held_mw, self._dc_flow_mw = np.split(
            self._best.proposal.choices, [cover.first_hold, cover.first_dc]
        )
        self._flow_mw = self._best.position.point.flow[0]

    def attempt(self) -> Attempt["_JointPeriod"]:
        rank = *self._best.proposal.missed_mw, -self._best.secure_welfare
        return Attempt(self, self._assessment, rank, self._whole.free_mw, self._search.to_bar)

    def dispatch(self, proof: Proof) -> Dispatch:
        self._check()
        cover, terms, best, search = self._cover, self._terms, self._best, self._search
        hours, award_mw = self._rules.period_hours, self._award_mw
        injection_mw = cover.bids.sign * award_mw
        cost = hours * terms.as_bid.cost(injection_mw)
        usage = -hours * terms.usage_rate[cover.bids.bus] * injection_mw
        fixed_cost = hours * math.fsum(bid.fixed_cost for bid in cover.book.bids)
        cut = hours * cover.action_price[cover.bid_action] * self._assessment.expected_cut_mw()
        unserved_mw = terms.as_bid.unserved_mw(injection_mw)
        unserved_mw *= unserved_mw >= _SHOWN_MW
        # A bid can lose on its own and gain on what is held on it, so none is raised to its price.
        asked = np.where(terms.fixed, hours * terms.price * injection_mw, cost)
        return Dispatch(
            award_mw=award_mw,
            prices=self._prices.of_bus,
            flow_mw=cover.network.with_dc(self._flow_mw, self._dc_flow_mw),
            money=[
                {"energy": hours * self._prices.of_bid * injection_mw, "usage": usage, "remedial_income": cut}
            ],
            welfare=math.fsum(usage - cost) - fixed_cost,
            cost=math.fsum(cost[cover.bids.sells]) + fixed_cost,
            unique=best.unique,
            price_range=self._prices.range,
            claims=Claims(asked + cut, terms.fixed, np.ones(len(award_mw), bool)),
            unserved_mw=math.fsum(unserved_mw),
            classes=self._classes(),
            assessment=self._assessment,
            proof=proof,
            held=self._held(),
            secure_welfare=hours * best.secure_welfare - fixed_cost,
            gap=hours * (max(search.bound, self._whole.bound) - best.secure_welfare),
            barred=self._barred,
            details=self._details(unserved_mw),
            carry=unit_outputs(cover.book, award_mw),
            seconds=(search.auction_time.seconds, search.remedial_time.seconds),
        )

    def _check(self) -> None:
        """A failed cycle is better than a wrong one. These figures come from the awards, not the solver."""
        network, terms = self._cover.network, self._terms
        balance_mw = sum_by(network.island, self._best.position.point.traded[0], network.islands)
        if not (np.abs(balance_mw) <= _BREACH_MW + 1e-12 * self._award_mw.sum()).all():
            raise ClearingError("the awards do not balance")
        flows = slice(self._cover.choices, terms.first_floor)
        over_mw = np.maximum(self._flow_mw - terms.upper[flows], terms.lower[flows] - self._flow_mw)
        for line in np.flatnonzero(~(over_mw <= _BREACH_MW)):
            raise ClearingError(f"the awards would overload line {network.line_names[line]!r}")

    def _classes(self) -> dict[str, ClassDispatch]:
        cover, rules, count = self._cover, self._rules, len(self._award_mw)
        classes = {}
        for place, trace in enumerate(traces_of(cover, self._terms, self._prices, self._award_mw)):
            name = cover.class_names[place]
            steps = ClassSteps(name, rules, trace, np.zeros(trace.steps), cover.network.line_names)
            classes[name] = ClassDispatch(
                award_mw=np.abs(sum_by(trace.column, trace.change_mw, count)),
                prices=self._prices.of_class[place],
                welfare=rules.period_hours * math.fsum(trace.welfare_by_step()),
                shown=cover.bids.sells | (cover.bid_class == place),
                energy=steps.totals(count)[0],
                steps=steps,
            )
        return classes

    def _held(self) -> Held:
        """A bid that is held on several units has their mean price, and the best if nothing is held."""
        cover, count = self._cover, len(self._cover.book.contingency_bids)
        held_mw = sum_by(cover.reserve, self._held_mw, count)
        price = np.zeros(count)
        np.maximum.at(price, cover.reserve, self._prices.of_hold)
        paid = sum_by(cover.reserve, self._held_mw * self._prices.of_hold, count)
        return Held(held_mw, np.divide(paid, held_mw, out=price, where=held_mw > 0))

    def _details(self, unserved_mw: Floats) -> dict[str, Any]:
        cover, search, best, bids = self._cover, self._search, self._best, self._cover.book.bids
        has_price = ~np.isnan(self._prices.of_bus[cover.bids.bus])
        own_prices = by_participant(bids, self._prices.of_bid, has_price)
        share = best.priced.share[: len(cover.names)]
        protected = (share > 0).sum(axis=1).tolist()
        details: dict[str, Any] = {
            "security_cost": self._rules.period_hours * (self._whole.unsecured_welfare - best.secure_welfare),
            "rounds": search.rounds,
            "nodes": search.nodes,
            "protected": {
                cover.names[c]: cover.class_names[k] for c, k in enumerate(protected) if k < cover.classes
            },
            "price_terms": self._prices.terms(),
            "participants": {name: {"prices": prices} for name, prices in own_prices.items()},
        }
        for c, place in np.argwhere((share > 0) & (share < 1)).tolist():
            caps = details.setdefault("capped", {}).setdefault(cover.names[c], {})
            caps[cover.class_names[place]] = share[c, place]
        if spared := self._assessment.spared:
            details["spared"] = cover.class_names[spared[0]]
        if unserved_mw.any():
            details["unserved"] = by_participant(bids, unserved_mw, unserved_mw > 0)
        floors = zip(self._terms.floors, best.proposal.released_mw.tolist(), strict=True)
        if released := {floor.name: mw for floor, mw in floors if mw >= _SHOWN_MW}:
            details["released"] = released
        return details
