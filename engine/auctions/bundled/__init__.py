"""Energy traded as one contract with its spinning and supplemental reserves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.engine.auctions.bundled.model import RESERVES, BundleModel
from gridclear.engine.auctions.bundled.solving import BundleSearch
from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.auctions.ramps import unit_outputs
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats
from gridclear.engine.lp.duals import Range, SupportingPrices
from gridclear.engine.lp.faces import SAME_MW
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.results import LedgerItem
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    [book] = books
    return [_Bundle(BundleModel(rules, grid, book, before)).dispatch()]


class _Bundle:
    def __init__(self, model: BundleModel) -> None:
        self._model = model
        self._rules = model.rules
        self._terms = model.terms
        self._solved = BundleSearch(model).solve()
        self._values = self._solved.values
        self._award_mw = self._values[: len(model.book.bids)]
        self._traded_mw = self._award_mw * model.traded

        live = np.flatnonzero(np.isin(model.network.island, list(model.members))).tolist()
        short = {model.bus[bid] for bid, column in model.unserved.items() if self._values[column] > SAME_MW}
        bus_alone = not self._rules.has(Change.SHORTAGE_MAKES_NO_RENT)
        supporting = SupportingPrices(
            self._rules, self._solved.linear, self._values, live, short, self._ancillary_ranges(), bus_alone
        )
        found = supporting.price_range(self._terms.dearest_offer(self._traded_mw))
        self._duals = found.chosen(self._rules.price_rule)
        shadow = np.full((3, model.network.buses), math.nan)
        shadow[:, live] = self._duals[live], found.low[live], found.high[live]
        self._prices, self._low, self._high = (self._lifted(prices, short) for prices in shadow)
        self._lift = np.nan_to_num(self._prices - shadow[0])  # by bus

    def _lifted(self, prices: Floats, short: set[int]) -> Floats:
        """Fixed demand can go short for want of reserve while energy is cheap, and its bus still has the cap.

        Its whole island rises with it, as a spread that no line causes would be a false rent.
        """
        island, cap = self._model.network.island, self._rules.price_cap
        for bus in sorted(short):
            prices = np.minimum(prices + (cap - prices[bus]) * (island == island[bus]), cap)
            prices[bus] = cap
        return prices

    def dispatch(self) -> Dispatch:
        model = self._model
        terms = self._terms
        hours = self._rules.period_hours
        injection_mw = sum_by(model.bus, terms.sign * self._traded_mw, model.network.buses)
        usage = -hours * model.usage_rate * self._traded_mw
        reserves_asked = self._reserve_money(as_bid=np.ones(len(usage), bool))
        uniform = np.ptp(self._low) + np.ptp(self._high) < 1e-6
        return Dispatch(
            award_mw=self._award_mw,
            prices=self._prices,
            flow_mw=model.flow_in_place_mw + model.network.flows(injection_mw),
            money=[self._money(usage, reserves_asked)],
            welfare=terms.welfare(self._traded_mw) - math.fsum(reserves_asked) + math.fsum(usage),
            cost=terms.cost(self._traded_mw) + math.fsum(reserves_asked[terms.sells]),
            unique=self._solved.unique,
            price_range=(self._low[0], self._high[0]) if uniform else None,
            rent_to_network=self._rules.pricing != "pay_as_bid",
            unserved_mw=math.fsum(self._values[list(model.unserved.values())]),
            contracted=~model.traded,
            claims=self._claims(reserves_asked),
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
        model = self._model
        terms = self._terms
        hours = self._rules.period_hours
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
        return np.asarray(free & ~self._held_by_ramp())

    def _held_by_ramp(self) -> Flags:
        held = np.zeros(len(self._award_mw), bool)
        for unit, _ in self._model.ramps:
            held[unit.bids] = math.fsum(self._award_mw[unit.bids]) <= unit.low_mw + SAME_MW
        return held

    def _claims(self, reserves_asked: Floats) -> Claims:
        terms = self._terms
        held = self._held_by_ramp() | (self._award_mw <= terms.least_mw + SAME_MW)
        claims = terms.claims(self._traded_mw, self._prices[self._model.bus], held, reserves_asked)
        lifted = self._rules.period_hours * terms.sign * self._traded_mw * self._lift[self._model.bus]
        return claims._replace(
            asked=np.where(self._model.traded, claims.asked, np.nan),
            fixed=terms.fixed & self._model.traded,
            at_shadow=claims.at_shadow - lifted,
        )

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
                bid = model.book.bids[index]
                row = rows.get((kind, int(model.island[index])))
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
        weighed = model.reactive_weight * self._traded_mw
        islands = model.network.islands
        drawn = sum_by(model.island, -weighed * ~sells, islands)
        within_reach = sum_by(model.island, weighed * sells, islands)
        share = np.divide(drawn, within_reach, out=np.zeros(islands), where=within_reach > 0)
        return np.asarray(model.mvar_per_mw * self._traded_mw * np.where(sells, share[model.island], 1.0))
