"""From bids and links to the dispatch problem, and from its flows back to awards."""

import math

import numpy as np

from gridclear.engine.auctions.ramps import UnitRange, check_reachable, unit_ranges
from gridclear.engine.auctions.regional.curve import MeritOrder, MeritStep
from gridclear.engine.auctions.regional.problem import Arc, End, Interconnector, Problem, Range
from gridclear.engine.auctions.terms import BidTerms
from gridclear.engine.grid.compiled import Floats
from gridclear.engine.model.bids import Book, PeriodBefore
from gridclear.engine.model.frozen import MAX_MW
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.rules import Rules

_SOME_MW = 1e-6


class Regions:
    """The first nodes are the grid's buses, and the others are the directions of merchant links."""

    def __init__(self, rules: Rules, grid: Grid, book: Book, before: PeriodBefore | None) -> None:
        self._rules, self._grid, self._before = rules, grid, before
        self.terms = terms = BidTerms(rules, book)
        keys: list[tuple[str | None, str]] = [(None, bus.name) for bus in grid.buses]
        keys += [(x.name, end) for x in grid.lines if x.owner is not None for end in (x.from_bus, x.to_bus)]
        self._nodes = {key: node for node, key in enumerate(keys)}
        self.node = np.array([self._nodes[b.link, b.bus or grid.buses[0].name] for b in book.bids], np.int64)
        self.members = [np.flatnonzero(self.node == node) for node in range(len(keys))]
        self.links = [self._link(line) for line in grid.lines]

        # Unserved demand must outweigh any offer, even one that is mostly lost on its way.
        self.shortage_price = max(rules.price_cap, 100 * (1 + float(np.abs(terms.rate).max(initial=0.0))))
        self._price = np.where(terms.fixed, self.shortage_price, terms.sign * terms.rate + 0.0)
        self.least_mw = terms.least_mw.copy()
        self._most_mw = terms.quantity_mw.copy()
        for unit in unit_ranges(book, rules.period_hours, before):
            check_reachable(book, unit, math.fsum(self.least_mw[unit.bids]))
            self._apply_ramp(unit)

    def problem(self, shortage: bool) -> Problem:
        """With `shortage`, fixed demand may go unserved."""
        terms = self.terms
        start_mw = np.where(terms.sells, self.least_mw, self._most_mw)
        width_mw = (self._most_mw - self.least_mw) * (shortage | ~terms.fixed)
        curves = [
            MeritOrder(
                math.fsum((terms.sign * start_mw)[bids]),
                math.fsum((terms.rate * start_mw)[bids]),
                map(MeritStep, self._price[bids].tolist(), width_mw[bids].tolist()),
            )
            for bids in self.members
        ]
        most_lost_mw = self._most_lost_mw(curves)
        ranges = (
            self._range(*each, curves, most_lost_mw)
            for each in zip(self._grid.lines, self.links, strict=True)
        )
        return Problem(curves, self.links, tuple(ranges))

    def awards(self, problem: Problem, flows_mw: list[float]) -> tuple[Floats, bool]:
        """Equal bids share pro rata. Also whether no buyer and seller tie at the margin."""
        sells, width_mw = self.terms.sells, self._most_mw - self.least_mw
        used, unique = np.zeros(len(sells)), True
        for curve, bids, supply_mw in zip(
            problem.curves, self.members, problem.supply_mw(flows_mw), strict=True
        ):
            for step, edge_mw in zip(curve.steps, curve.edges_mw, strict=False):
                if (rest_mw := supply_mw - edge_mw) <= 0:
                    break
                equal = bids[self._price[bids] == step.price]
                # Sell before turning a buyer away, which trades the most.
                sides = [side for side in (equal[sells[equal]], equal[~sells[equal]]) if width_mw[side].any()]
                unique &= len(sides) < 2 or not _SOME_MW < rest_mw < step.width_mw - _SOME_MW
                for side in sides:
                    side_mw = math.fsum(width_mw[side])
                    used[side] = min(max(rest_mw / side_mw, 0.0), 1.0)
                    rest_mw -= side_mw
        return np.where(sells, self.least_mw + used * width_mw, self._most_mw - used * width_mw), unique

    def _apply_ramp(self, unit: UnitRange) -> None:
        """A unit fills its best bids first, so a limit on its total is a limit on each of them."""
        bids = np.array(sorted(unit.bids, key=self.terms.rate.__getitem__))
        least_mw = self.least_mw[bids]
        width_mw = (self._most_mw - self.least_mw)[bids]
        ahead_mw = math.fsum(least_mw) + np.cumsum(width_mw) - width_mw
        self.least_mw[bids] = least_mw + np.clip(unit.low_mw - ahead_mw, 0.0, width_mw)
        self._most_mw[bids] = least_mw + np.clip(unit.high_mw - ahead_mw, 0.0, width_mw)

    def _link(self, line: Line) -> Interconnector:
        def arc(sender: str, receiver: str, share: float, loss_linear: float) -> Arc:
            ends = [
                End(self._nodes[None, sender], 1.0, share),
                End(self._nodes[None, receiver], -1.0, 1 - share),
            ]
            if line.owner is not None:
                ends.append(End(self._nodes[line.name, sender], 1.0, share))
            return Arc(tuple(ends), loss_linear, line.loss_quadratic)

        reverse_loss = line.loss_linear if line.reverse_loss_linear is None else line.reverse_loss_linear
        return Interconnector(
            arc(line.from_bus, line.to_bus, line.loss_share, line.loss_linear),
            arc(line.to_bus, line.from_bus, 1 - line.loss_share, reverse_loss),
        )

    def _most_lost_mw(self, curves: list[MeritOrder]) -> float:
        """No link can lose more than all the supply, with all that other links can gain."""
        gains = (
            max(-arc.loss_linear, 0.0) * (line.limit_for(direction) or 0.0)
            for line, link in zip(self._grid.lines, self.links, strict=True)
            for direction, arc in zip((1, -1), link, strict=True)
        )
        return math.fsum(max(curve.most_mw, 0.0) for curve in curves[: len(self._grid.buses)]) + math.fsum(
            gains
        )

    def _range(
        self, line: Line, link: Interconnector, curves: list[MeritOrder], most_lost_mw: float
    ) -> Range:
        """Limits and offers hold even where they make a flow move faster than its ramp."""
        high, low = (
            direction * _most_flow_mw(arc, line.limit_for(direction), curves)
            for direction, arc in zip((1, -1), link, strict=True)
        )
        start_mw = self._before.flow_mw.get(line.name) if self._before else line.initial_flow_mw
        if start_mw is not None and line.ramp_mw is not None:
            reach_mw = line.ramp_mw * self._rules.period_hours
            low, high = (min(max(mw, low), high) for mw in (start_mw - reach_mw, start_mw + reach_mw))
        if line.loss_quadratic:  # a chord needs two ends
            most_mw = min(math.sqrt(most_lost_mw / line.loss_quadratic) + 1.0, MAX_MW)
            low = low if math.isfinite(low) else -most_mw
            high = high if math.isfinite(high) else most_mw
        return low + 0.0, high + 0.0


def _most_flow_mw(arc: Arc, limit_mw: float | None, curves: list[MeritOrder]) -> float:
    most_mw = math.inf if limit_mw is None else limit_mw
    for end in arc.ends[2:]:
        # The flow that draws all that the merchant offers: the root of a quadratic.
        offered_mw = curves[end.node].most_mw
        slope = arc.marginal_draw(end, 0.0)
        root = math.sqrt(slope * slope + 4 * end.share * arc.loss_quadratic * offered_mw)
        most_mw = min(most_mw, 2 * offered_mw / (slope + root))
    return most_mw
