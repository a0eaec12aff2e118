"""A decided horizon as one dispatch for each period: priced, paid and explained."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridclear.engine.auctions.commitment.bids import HorizonBids
from gridclear.engine.auctions.commitment.decision import Decision
from gridclear.engine.auctions.commitment.forced import at_own_risk
from gridclear.engine.auctions.commitment.make_whole import make_whole
from gridclear.engine.auctions.commitment.model import BlockPart, HorizonModel, UnitPart
from gridclear.engine.auctions.commitment.prices import prices_at
from gridclear.engine.auctions.commitment.schedule import HorizonAwards
from gridclear.engine.auctions.commitment.ties import SAME_MW, Part, stacks_of, twins_of
from gridclear.engine.auctions.mechanism import Dispatch
from gridclear.engine.grid.bids import buses_of
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.lp.prices import at_limit
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims


class HorizonReport:
    def __init__(
        self,
        rules: Rules,
        grid: Grid,
        books: Sequence[Book],
        bids: HorizonBids,
        model: HorizonModel,
        decision: Decision,
    ) -> None:
        self._rules = rules
        self._grid = grid
        self._books = books
        self._bids = bids
        self._model = model
        self._decision, self._values = decision, decision.point.values
        self._schedule = HorizonAwards(model, bids, [len(book.bids) for book in books], self._values)
        self._bus = [buses_of(grid, book.bids) for book in books]
        self._sells = [np.array([bid.side == "sell" for bid in book.bids], bool) for book in books]
        self._prices = prices_at(rules, model, decision.point, self._dearest_offers())
        self._twins = twins_of(model)

    def dispatches(self) -> list[Dispatch]:
        periods = range(len(self._books))
        energy = [self._energy(period) for period in periods]
        close_out = self._close_out(energy)
        costs = [self._net_of_fees(period)[self._sells[period]].tolist() for period in periods]
        horizon_cost = math.fsum(cost for period in costs for cost in period)
        shared = self._shared_periods()
        return [
            Dispatch(
                award_mw=self._schedule.award_mw[period],
                prices=self._prices.price[period],
                flow_mw=self._values[self._model.flows[period]],
                money=[{"energy": energy[period], "close_out": close_out[period]}],
                welfare=-math.fsum(self._net_of_fees(period).tolist()),
                cost=math.fsum(costs[period]),
                unique=period not in self._decision.tied | shared and not self._decided_by_order(period),
                price_range=(self._prices.low[period].max(), self._prices.high[period].min()),
                claims=self._claims(period),
                unserved_mw=math.fsum(self._unserved_mw(period).values()),
                horizon_cost=horizon_cost,
                details=self._details(period, close_out[period]),
            )
            for period in periods
        ]

    def _dearest_offers(self) -> Floats:
        """By period and bus: the last price of the dearest offer that runs anywhere. NaN: nothing trades."""
        dearest = np.full((len(self._books), len(self._grid.buses)), np.nan)
        for row in (row for stack in self._model.stacks for row in stack.rows if row.sign > 0):
            if (mw := self._schedule.award_mw[row.period][row.place]) > 0:
                dearest[row.period] = np.fmax(dearest[row.period], row.price_at(mw))
        return dearest

    def _energy(self, period: int) -> Floats:
        price = np.nan_to_num(self._prices.price[period].round(6))[self._bus[period]]
        injection_mw = np.where(self._sells[period], 1.0, -1.0) * self._schedule.award_mw[period]
        return np.asarray(price * injection_mw * self._rules.period_hours)

    def _net_of_fees(self, period: int) -> Floats:
        fees = self._rules.fee * self._rules.period_hours * self._schedule.award_mw[period]
        return self._schedule.cost[period] - fees

    def _close_out(self, energy: list[Floats]) -> list[Floats]:
        rules = self._rules
        if not rules.close_out:
            return [np.zeros(len(amounts)) for amounts in energy]
        profit = [paid - cost for paid, cost in zip(energy, self._schedule.cost, strict=True)]
        for row in self._bids.fixed_demand:
            served_mw = self._schedule.award_mw[row.period][row.place]
            profit[row.period][row.place] += rules.price_cap * served_mw * rules.period_hours
        return make_whole(self._bids, profit, [self._own_risk(part) for part in self._model.units])

    def _own_risk(self, part: UnitPart) -> list[bool]:
        if not self._rules.has(Change.FORCED_UNITS_TAKE_THE_PRICE):
            return part.unit.must_run
        return at_own_risk(part.unit, [mode is not None for mode in part.running(self._values)])

    def _claims(self, period: int) -> Claims | None:
        """Make-whole has settled units and blocks. Only the cap or the floor can leave more to make good."""
        if not at_limit(self._rules, self._prices.price[period]):
            return None
        award_mw = self._schedule.award_mw[period]
        asked = np.full(len(award_mw), np.nan)
        fixed, held = np.zeros((2, len(award_mw)), bool)
        for row in (row for row in self._bids.steps + self._bids.fixed_demand if row.period == period):
            fixed[row.place] = row.bid.price is None
            held[row.place] = award_mw[row.place] <= row.least_mw + SAME_MW
        plain = [row.place for row in self._bids.steps if row.period == period]
        asked[plain] = self._net_of_fees(period)[plain]
        asked[fixed] = -self._rules.price_cap * self._rules.period_hours * award_mw[fixed]
        return Claims(asked, fixed, held)

    def _shared_periods(self) -> set[int]:
        """Those in which equal steps fill only in part, so that journal order shares them out."""
        upper = self._model.program.upper
        return {
            stack.rows[0].period
            for stack in self._model.steps
            if sum(row.room_mw > 0 for row in stack.rows) > 1
            and SAME_MW < self._values[stack.columns[0]] < upper[stack.columns[0]] - SAME_MW
        }

    def _decided_by_order(self, period: int) -> list[list[dict[str, Any]]]:
        """The identical units or blocks whose awards differ in this period."""
        award_mw, decided = self._schedule.award_mw[period], []
        for parts in self._twins:
            rows = [
                [r for s in stacks_of(part) if s.rows[0].period == period for r in s.rows] for part in parts
            ]
            totals_mw = [math.fsum(award_mw[row.place] for row in members) for members in rows]
            if max(totals_mw) - min(totals_mw) > SAME_MW:
                decided.append([_name(part) | {"mw": mw} for part, mw in zip(parts, totals_mw, strict=True)])
        return decided

    def _unserved_mw(self, period: int) -> dict[str, float]:
        columns = {
            bus.name: self._model.unserved.get((period, at)) for at, bus in enumerate(self._grid.buses)
        }
        return {
            bus: self._values[c] for bus, c in columns.items() if c is not None and self._values[c] > 5e-7
        }

    def _details(self, period: int, close_out: Floats) -> dict[str, Any]:
        model, schedule, prices = self._model, self._schedule, self._prices
        on = [
            _name(part) | ({"state": mode.curve.state} if mode.curve.state else {})
            for part in model.units
            for mode in part.modes[period]
            if schedule.is_on(mode.on)
        ]
        taken = [
            b for b in model.blocks if schedule.is_on(b.on) and period in {r.period for r in b.block.rows}
        ]
        short = model.reserve_short.get(period)
        ranges = zip(self._grid.buses, prices.low[period], prices.high[period], strict=True)
        optional = {
            "journal_order_decided": self._decided_by_order(period),
            "unserved": self._unserved_mw(period),
            "reserve_short": 0.0 if short is None else round(float(self._values[short]), 6),
            "overruled": [_name(p) | {"columns": p.unit.overruled} for p in model.units if p.unit.overruled],
        }
        search = {k: v for k, v in self._decision.details.items() if period == 0 or k != "iterations"}
        return search | {
            "on": on + [_name(block) for block in taken],
            "price_ranges": {bus.name: [low, high] for bus, low, high in ranges},
            "make_whole": math.fsum(close_out[close_out > 0].tolist()),
            **{key: value for key, value in optional.items() if value},
        }


def _name(part: Part) -> dict[str, Any]:
    if isinstance(part, BlockPart):
        return {"participant": part.block.participant, "block": part.block.name}
    return {"participant": part.unit.participant, "unit": part.unit.name}
