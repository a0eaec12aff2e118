"""A period of the pool: from a book to its dispatch, prices and money."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridclear.engine.auctions.mechanism import Dispatch, by_participant, infeasible, megawatts
from gridclear.engine.auctions.pool.curves import AT_BOUND_MW, UnmetMinimums, curves_of, price_range
from gridclear.engine.auctions.pool.nodal import (
    NodalDispatch,
    clear_nodal,
    flow_limits,
    flows_of,
    injections_by_bus,
)
from gridclear.engine.auctions.pool.shortage_prices import with_shortage_prices
from gridclear.engine.auctions.pool.uniform import clear_uniform
from gridclear.engine.grid.bids import sum_by
from gridclear.engine.grid.compiled import Flags, Floats, Ints
from gridclear.engine.grid.network import Network, network_of
from gridclear.engine.lp.prices import closed_range
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.revisions import Change
from gridclear.engine.model.rules import Rules
from gridclear.engine.settlement.close_out import Claims

_BREACH_MW = 1e-4
_NAMED = 3


class _Injections(NamedTuple):
    injection_mw: Floats
    dc_flow_mw: Floats
    prices: Floats  # by bus; used only in islands that are not uniform
    uniform: Flags  # by island
    unique: bool
    details: dict[str, Any]


def clear(rules: Rules, grid: Grid, books: Sequence[Book], before: PeriodBefore | None) -> list[Dispatch]:
    return [_Period(rules, network_of(grid), book).dispatch() for book in books]


class _Period:
    def __init__(self, rules: Rules, network: Network, book: Book) -> None:
        self._rules, self._network, self._book = rules, network, book
        self._bids = bids = curves_of(network.grid, book.bids)
        self._usage_rate = network.usage_rates(network.base_flow_mw)[bids.bus]
        charges = self._usage_rate + np.where(bids.sells, rules.fee, -rules.fee)
        self._curves = bids._replace(price=bids.price + charges * ~bids.fixed)  # a trade must cover them
        self._delivered = 1 - network.loss_factors(network.base_flow_mw)
        live = np.flatnonzero(bids.live)
        island = network.island[bids.bus]
        order = live[np.argsort(island[live], kind="stable")]
        groups = np.split(order, np.flatnonzero(np.diff(island[order])) + 1)
        self._islands: dict[int, Ints] = {int(island[group[0]]): group for group in groups if len(group)}

    def dispatch(self) -> Dispatch:
        try:
            solved = self._uncongested() or self._on_network()
        except UnmetMinimums as error:
            raise infeasible(self._book, self._cause(error.short_mw)) from None
        bids = self._bids
        injection_mw = solved.injection_mw
        hours = self._rules.period_hours
        flow_mw = flows_of(self._network, bids, injection_mw, solved.dc_flow_mw)
        self._check(solved, flow_mw)
        unserved_mw = bids.unserved_mw(injection_mw)
        prices, ranges = self._prices(solved, unserved_mw)
        cost = hours * bids.cost(injection_mw)
        usage = -hours * self._usage_rate * injection_mw
        fixed_cost = hours * math.fsum(bid.fixed_cost for bid in self._book.bids)
        short = by_participant(self._book.bids, unserved_mw, unserved_mw != 0)
        optional = {"unserved": short, "both_ways": self._both_ways(solved.dc_flow_mw)}
        return Dispatch(
            award_mw=np.abs(injection_mw),
            prices=prices,
            flow_mw=self._network.with_dc(flow_mw, solved.dc_flow_mw),
            money=[{"energy": hours * np.nan_to_num(prices[bids.bus]) * injection_mw, "usage": usage}],
            welfare=math.fsum(usage - cost) - fixed_cost,
            cost=math.fsum(cost[bids.sells]) + fixed_cost,
            claims=self._claims(injection_mw, cost),
            unique=solved.unique,
            price_range=ranges.pop() if len(ranges) == 1 else None,
            unserved_mw=math.fsum(unserved_mw),
            details=solved.details | {key: value for key, value in optional.items() if value},
        )

    def _both_ways(self, dc_flow_mw: Floats) -> list[str]:
        """The DC lines that flow against each other with a loss. Only integers could forbid that."""
        dc, lines = self._network.dc, self._network.grid.lines
        flowing = np.flatnonzero(np.abs(dc_flow_mw) > _BREACH_MW)
        sender, receiver = np.where(dc_flow_mw > 0, [dc.from_bus, dc.to_bus], [dc.to_bus, dc.from_bus])[
            :, flowing
        ]
        lossy = dc.delivered[flowing] < 1
        opposed = (sender[:, None] == receiver) & (receiver[:, None] == sender) & (lossy[:, None] | lossy)
        return [lines[place].name for place in dc.place[flowing[opposed.any(axis=1)]]]

    def _claims(self, injection_mw: Floats, cost: Floats) -> Claims:
        bids, rules = self._bids, self._rules
        asked = np.where(bids.fixed, rules.period_hours * rules.price_cap * injection_mw, cost)
        held = np.abs(injection_mw - np.clip(0.0, bids.low_mw, bids.high_mw)) <= AT_BOUND_MW
        return Claims(asked, bids.fixed, held)

    def _uncongested(self) -> _Injections | None:
        """Each island as one bus, if that brings no line to its limit."""
        network, curves = self._network, self._curves
        dc_flow_mw = np.zeros(len(network.dc.place))
        if self._islands and (
            self._rules.solver == "interior" or (self._delivered != 1).any() or len(dc_flow_mw)
        ):
            return None
        injection_mw, unique, trials = np.zeros(len(curves.price)), True, {}
        for island, members in self._islands.items():
            try:
                uniform = clear_uniform(curves.take(members))
            except UnmetMinimums as error:
                raise UnmetMinimums(sum_by(members, error.short_mw, len(curves.price))) from None
            injection_mw[members] = uniform.injection_mw
            unique = unique and uniform.unique
            trials[network.bus_names[network.factor.references[island]]] = uniform.trial_prices
        flow_mw = flows_of(network, curves, injection_mw, dc_flow_mw)
        if self._islands and (self._over_mw(flow_mw) > -AT_BOUND_MW).any():
            return None
        details = {"method": "huang_li", "trial_prices": trials}
        no_prices = np.full(network.buses, np.nan)
        return _Injections(
            injection_mw, dc_flow_mw, no_prices, np.ones(network.islands, bool), unique, details
        )

    def _on_network(self) -> _Injections:
        network, rules = self._network, self._rules
        nodal = clear_nodal(network, self._curves, rules.price_cap, rules.solver == "interior")
        if rules.has(Change.POOL_SHORTAGE_RANGES):
            nodal = with_shortage_prices(rules, network, self._curves, nodal)
        congested = network.from_bus[nodal.basis.lines[nodal.basis.line_prices != 0]]
        varied = network.island[
            np.concatenate(
                [congested, np.flatnonzero(self._delivered != 1), network.dc.from_bus, network.dc.to_bus]
            )
        ]
        uniform = ~np.isin(np.arange(network.islands), varied)
        return _Injections(
            nodal.injection_mw,
            nodal.dc_flow_mw,
            nodal.prices,
            uniform,
            nodal.unique,
            self._basis_details(nodal),
        )

    def _basis_details(self, nodal: NodalDispatch) -> dict[str, Any]:
        basis = nodal.basis
        bids = self._book.bids
        names = self._network.line_names
        marginal = sorted([bids[i].participant, bids[i].id] for i in np.flatnonzero(basis.marginal))
        lines = {names[line]: abs(price) for line, price in zip(basis.lines, basis.line_prices, strict=True)}
        return {
            "method": self._rules.solver,
            "basis": {"bids": marginal, "lines": lines},
            "prices_unique": nodal.prices_unique,
        }

    def _prices(
        self, solved: _Injections, unserved_mw: Floats
    ) -> tuple[Floats, set[tuple[float, float] | None]]:
        """Each bus's price, and the islands' ranges: None for one whose prices differ by bus."""
        rules, network = self._rules, self._network
        prices = solved.prices.copy()
        ranges = set[tuple[float, float] | None]()
        for island, members in self._islands.items():
            buses = network.island == island
            short = members[unserved_mw[members] > 0]
            if solved.uniform[island]:
                found = price_range(self._curves.take(members), solved.injection_mw[members])
                found = closed_range(rules.price_cap, rules.price_cap) if len(short) else found
                prices[buses] = found.chosen(rules.price_rule)
                ranges.add((float(found.low), float(found.high)))
                continue
            ranges.add(None)
            if len(short):
                reached = buses | bool(len(network.dc.place))  # a DC line takes a shortage to other islands
                prices[reached] = np.clip(prices[reached], rules.price_floor, rules.price_cap)
                prices[self._bids.bus[short]] = rules.price_cap
        return prices, ranges

    def _over_mw(self, flow_mw: Floats) -> Floats:
        lower_mw, upper_mw = flow_limits(self._network)
        return np.maximum(flow_mw - upper_mw, lower_mw - flow_mw)

    def _check(self, solved: _Injections, flow_mw: Floats) -> None:
        """A failed cycle is better than a wrong one. These figures come from the awards, not the solver."""
        network, injection_mw = self._network, solved.injection_mw
        by_bus_mw = injections_by_bus(network, self._bids, injection_mw, solved.dc_flow_mw)
        balance_mw = sum_by(network.island, by_bus_mw * self._delivered, network.islands)
        if not (np.abs(balance_mw) <= _BREACH_MW + 1e-12 * np.abs(injection_mw).sum()).all():
            raise ClearingError("the awards do not balance")
        if self._islands and len(breached := np.flatnonzero(~(self._over_mw(flow_mw) <= _BREACH_MW))):
            raise ClearingError(f"the awards would overload line {network.line_names[breached[0]]!r}")

    def _cause(self, short_mw: Floats) -> str:
        network, bids = self._network, self._book.bids
        if not (short_mw > 0).any():
            over_mw = np.append(
                self._over_mw(network.base_flow_mw), np.maximum(network.dc.lower_mw, -network.dc.upper_mw)
            )
            names = [*network.line_names, *(network.grid.lines[place].name for place in network.dc.place)]
            cause = "phase shifts overload" if network.shift_mw.any() else "a flow that must run is short on"
            line = names[int(over_mw.argmax())]
            return f"{cause} line {line!r} by {megawatts(over_mw.max())}, beyond relief by trade"
        at_fault = [i for i in np.argsort(-np.round(short_mw, 6), kind="stable") if short_mw[i] > 1e-9]
        named = [
            f"{bids[i].participant!r} bid {bids[i].id!r}"
            + (f" at bus {bids[i].bus!r}" if network.buses > 1 else "")
            + f" ({megawatts(short_mw[i])})"
            for i in at_fault[:_NAMED]
        ]
        more = f" and {len(at_fault) - _NAMED} more" if len(at_fault) > _NAMED else ""
        sides = {bids[i].side for i in at_fault}
        what = (
            "sellers' minimums exceed what buyers can take"
            if sides == {"sell"}
            else "minimums exceed what can be traded"
        )
        what = "buyers' minimums exceed what sellers can supply" if sides == {"buy"} else what
        within = " over the grid" if network.lines else ""
        return (
            f"{what}{within} by {megawatts(short_mw.sum())}: see the min_quantity of {', '.join(named)}{more}"
        )
