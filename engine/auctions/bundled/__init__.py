"""Energy traded as one contract with its spinning and supplemental reserves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.auctions.book import sum_by
from engine.auctions.bundled.model import RESERVES, Model
from engine.auctions.bundled.solving import Solver
from engine.auctions.faces import SAME_MW, Range, price_range
from engine.auctions.mechanism import Dispatch
from engine.auctions.ramps import unit_outputs
from engine.grid.compiled import Flags, Floats
from engine.model.bids import Before, Book
from engine.model.grid import Grid
from engine.model.results import LedgerItem
from engine.model.rules import Rules


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: Before | None) -> list[Dispatch]:
    [book] = books
    return [_Bundle(Model(rules, grid, book, before)).dispatch()]


class _Bundle:
    def __init__(self, model: Model) -> None:
        self._model, self._rules, self._terms = model, model.rules, model.terms
        self._solved = Solver(model).solve()
        self._values = self._solved.values
        self._award_mw = self._values[: len(model.book.bids)]
        self._traded_mw = self._award_mw * model.traded

        live = np.flatnonzero(np.isin(model.network.island, list(model.members))).tolist()
        floors = np.full(model.network.buses, self._rules.price_floor)
        floors[[model.bus[bid] for bid, x in model.unserved.items() if self._values[x] > SAME_MW]] = (
            self._rules.price_cap
        )
        wanted = {bus: (float(floors[bus]), self._rules.price_cap) for bus in live} | self._ancillary_ranges()
        found = price_range(self._solved.linear, self._values, wanted, live)
        self._duals = found.chosen(self._rules.price_rule)
        self._prices, self._low, self._high = np.full((3, len(floors)), math.nan)
        for by_bus, by_row in ((self._prices, self._duals), (self._low, found.low), (self._high, found.high)):
            by_bus[live] = np.clip(by_row[live], floors[live], self._rules.price_cap)

    def dispatch(self) -> Dispatch:
        model, terms, hours = self._model, self._terms, self._rules.period_hours
        injection_mw = sum_by(model.bus, terms.sign * self._traded_mw, model.network.buses)
        usage = -hours * model.usage_rate * self._traded_mw
        reserves_asked = self._reserve_money(as_bid=np.ones(len(usage), bool))
        uniform = np.ptp(self._low) + np.ptp(self._high) < 1e-6
        return Dispatch(
            award_mw=self._award_mw,
            prices=self._prices,
            flow_mw=model.flow_in_place_mw + model.network.flows(injection_mw),
            money=self._money(usage, reserves_asked),
            welfare=terms.welfare(self._traded_mw) - math.fsum(reserves_asked) + math.fsum(usage),
            cost=terms.cost(self._traded_mw) + math.fsum(reserves_asked[terms.sells]),
            unique=self._solved.unique,
            price_range=(self._low[0], self._high[0]) if uniform else None,
            rent_to_network=self._rules.pricing != "pay_as_bid",
            unserved_mw=math.fsum(self._values[list(model.unserved.values())]),
            details=self._details(),
            carry=unit_outputs(model.book, self._award_mw),
        )

    def _ancillary_ranges(self) -> dict[int, Range]:
        """Where a bundle's price can be split in many ways, reserves stay among their own bids."""
        ranges = dict.fromkeys(self._model.reactive_rows.values(), (0.0, 0.0))
        for reserve in self._model.reserves:
            prices = [x.price for x in reserve.obligations if self._values[x.column] > SAME_MW] or [0.0]
            ranges[reserve.row] = (min(prices), max(prices))
        return ranges

    def _reserve_money(self, as_bid: Flags) -> Floats:
        money = np.zeros(len(as_bid))
        for reserve in self._model.reserves:
            for bid, price, column in reserve.obligations:
                money[bid] += (price if as_bid[bid] else self._duals[reserve.row]) * self._values[column]
        return np.asarray(self._rules.period_hours * self._terms.sign * money)

    def _money(self, usage: Floats, reserves_asked: Floats) -> dict[LedgerItem, Floats]:
        model, terms, hours = self._model, self._terms, self._rules.period_hours
        as_bid = self._rules.pricing == "pay_as_bid"
        energy = terms.energy_money(self._traded_mw, self._prices[model.bus])
        ancillary = self._reserve_money(terms.priced & as_bid)
        for island, row in () if as_bid else model.reactive_rows.items():
            bids = model.members[island]
            ancillary[bids] += hours * self._duals[row] * (model.reactive_weight * self._traded_mw)[bids]
        loss = hours * terms.rate * self._traded_mw + reserves_asked - (energy + ancillary + usage)
        return {
            "energy": energy,
            "usage": usage,
            "remedial_income": ancillary * terms.sells,
            "remedial_share": ancillary * ~terms.sells,
            "close_out": np.maximum(loss, 0.0) * self._made_whole(),
        }

    def _made_whole(self) -> Flags:
        """A bid that forces itself in takes the price, or it could name any and be paid it."""
        free = self._terms.priced & (self._terms.least_mw == 0) & self._rules.close_out
        for unit, _ in self._model.ramps:
            if math.fsum(self._award_mw[unit.bids]) <= unit.low_mw + SAME_MW:
                free[unit.bids] = False
        return np.asarray(free)

    def _details(self) -> dict[str, Any]:
        model, network = self._model, self._model.network
        angles_deg = self._values[model.angles] / network.grid.base_mva * (180 / math.pi)
        amounts = {kind: np.zeros(len(model.bus)) for kind in RESERVES} | {"reactive": self._reactive_mvar()}
        amounts["unconfirmed"] = (self._terms.quantity_mw - model.contract_mw) * ~model.traded
        rows = {("reactive", island): row for island, row in model.reactive_rows.items()}
        for reserve in model.reserves:
            rows[reserve.kind, reserve.island] = reserve.row
            for index, _, column in reserve.obligations:
                amounts[reserve.kind][index] = self._values[column]
        own: dict[str, dict[str, Any]] = {}
        for kind, by_bid in amounts.items():
            for index in np.flatnonzero(by_bid > 1e-6).tolist():
                bid, row = model.book.bids[index], rows.get((kind, int(model.island[index])))
                entry = {"quantity": by_bid[index]} | ({} if row is None else {"price": self._duals[row]})
                own.setdefault(bid.participant, {}).setdefault(kind, {})[bid.id] = entry
        return {
            "gap": self._rules.period_hours * self._solved.gap,
            "proved": self._solved.proved,
            "angles": dict(zip(network.bus_names, angles_deg, strict=True)),
            "participants": own,
        }

    def _reactive_mvar(self) -> Floats:
        """Each seller gives the same share of its range."""
        model, sells = self._model, self._terms.sells
        weighed, islands = model.reactive_weight * self._traded_mw, model.network.islands
        drawn, within_reach = (
            sum_by(model.island, -weighed * ~sells, islands),
            sum_by(model.island, weighed * sells, islands),
        )
        share = np.divide(drawn, within_reach, out=np.zeros(islands), where=within_reach > 0)
        return np.asarray(model.mvar_per_mw * self._traded_mw * np.where(sells, share[model.island], 1.0))
