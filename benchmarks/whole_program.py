"""The joint market written out whole for HiGHS, with angles for each contingency: an independent peer."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress, product
from time import perf_counter
from typing import NamedTuple

import highspy
import numpy as np

from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.rules import Rules

Terms = list[tuple[int, float]]
Injections = dict[str, Terms]  # by bus
Units = set[tuple[str, str]]


class _Outage(NamedTuple):
    name: str
    chance: float
    lines: set[str]
    units: Units


class Optimum(NamedTuple):
    secure_welfare: float  # per hour; NaN: there is none
    seconds: float


class WholeProgram:
    """Every bid states its bus, and every `reserve_down` its unit. With `promises` it is the exact MILP.

    It leaves out slopes, ramps and base injections. Fixed demand is a bid at its lost load price.
    """

    def __init__(
        self,
        rules: Rules,
        grid: Grid,
        book: Book,
        promises: bool = False,
        caps: Mapping[tuple[str, int], float] | None = None,
    ) -> None:
        self._caps = caps or {}  # by contingency and class: the share of a load that may be curtailed
        self._rules, self._grid, self._book = rules, grid, book
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("mip_rel_gap", 0.0)
        self._highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
        self._place = {None: 0} | {each.name: place for place, each in enumerate(rules.class_sequence)}
        self._lost_load = [each.lost_load_price or 10_000.0 for each in rules.class_sequence]
        self.award = [
            self._column(self._cost(bid), bid.min_quantity_mw, bid.quantity_mw) for bid in book.bids
        ]
        self.held = [self._column(bid.hold_price, 0.0, bid.quantity_mw) for bid in book.contingency_bids]
        self._limit_holds()
        self._flow(self._traded(set()), (), after=False)
        self.curtailed: dict[tuple[str, int], list[int]] = defaultdict(list)  # by contingency and class
        risks = [
            _Outage(c.name, c.probability, set(c.lines), set()) for c in book.contingencies if c.probability
        ]
        fallible = {
            _unit(bid): 1 - bid.availability for bid in book.bids if bid.availability not in (None, 1)
        }
        risks += [_Outage("/".join(unit), chance, set(), {unit}) for unit, chance in sorted(fallible.items())]
        if rules.reliability.are_independent:
            risks = list(_every_state(risks))
        for risk in risks:
            self._plan(*risk)
        if promises:
            self._promise({name: chance for name, chance, *_ in risks})

    def solve(self) -> Optimum:
        start = perf_counter()
        self._highs.run()
        solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return Optimum(-self._highs.getObjectiveValue() if solved else math.nan, perf_counter() - start)

    def fix(self, column: int, value: float, margin: float = 0.0) -> None:
        self._highs.changeColBounds(column, max(value - margin, 0.0), value + margin)

    def _column(self, cost: float, lower: float = 0.0, upper: float = math.inf) -> int:
        self._highs.addCol(cost, lower, upper, 0, np.zeros(0, np.int32), np.zeros(0))
        return int(self._highs.getNumCol()) - 1

    def _row(self, terms: Terms, lower: float = -math.inf, upper: float = 0.0) -> None:
        merged: dict[int, float] = defaultdict(float)
        for column, value in terms:
            merged[column] += value
        self._highs.addRow(
            lower, upper, len(merged), np.array(list(merged), np.int32), np.array(list(merged.values()))
        )

    def _cost(self, bid: Bid) -> float:
        price = self._lost_load[self._place[bid.class_name]] if bid.price is None else bid.price
        return self._rules.fee + (price if bid.side == "sell" else -price)

    def _shed_class(self, offer: ContingencyBid) -> int:
        own = [
            b
            for b in self._book.bids
            if (b.participant, b.side, b.bus) == (offer.participant, "buy", offer.bus)
        ]
        lowest = min((self._place[bid.class_name] for bid in own if bid.quantity_mw), default=0)
        return self._place[offer.class_name] if offer.class_name else lowest

    def _limit_holds(self) -> None:
        rows: dict[object, Terms] = defaultdict(list)
        self._shed = [self._shed_class(o) if o.action == "shed" else -1 for o in self._book.contingency_bids]
        for bid, x in zip(self._book.bids, self.award, strict=True):
            own = _unit(bid) if bid.side == "sell" else (bid.participant, self._place[bid.class_name])
            rows[own, bid.bus].append((x, -1.0))
        for offer, h, place in zip(self._book.contingency_bids, self.held, self._shed, strict=True):
            if offer.action != "reserve_up":
                rows[(offer.participant, place if offer.action == "shed" else offer.unit), offer.bus].append(
                    (h, 1.0)
                )
        for terms in rows.values():
            self._row(terms)
        for unit in self._book.units:
            key = unit.participant, unit.name
            bids = zip(self._book.bids, self.award, strict=True)
            offers = zip(self._book.contingency_bids, self.held, strict=True)
            terms = [(x, 1.0) for bid, x in bids if _unit(bid) == key]
            terms += [
                (h, 1.0) for o, h in offers if o.action == "reserve_up" and (o.participant, o.unit) == key
            ]
            self._row(terms, upper=unit.capacity_mw)

    def _traded(self, lost: Units) -> Injections:
        injections: Injections = defaultdict(list)
        for bid, x in zip(self._book.bids, self.award, strict=True):
            if bid.side == "buy" or _unit(bid) not in lost:
                injections[str(bid.bus)].append((x, 1.0 if bid.side == "sell" else -1.0))
        return injections

    def _plan(self, name: str, chance: float, lines: Iterable[str], lost: Units) -> None:
        injections = self._traded(lost)
        room: dict[tuple[str, int], Terms] = defaultdict(list)  # by bus and class, or -1 for take-back
        for bid, x in zip(self._book.bids, self.award, strict=True):
            if bid.side == "buy" or _unit(bid) not in lost:
                room[str(bid.bus), self._place[bid.class_name] if bid.side == "buy" else -1].append((x, -1.0))
        for offer, h, place in zip(self._book.contingency_bids, self.held, self._shed, strict=True):
            if (offer.participant, offer.unit) not in lost:
                used = self._column(chance * offer.price)
                self._row([(used, 1.0), (h, -1.0)])
                injections[str(offer.bus)].append((used, -1.0 if offer.action == "reserve_down" else 1.0))
                if offer.action != "reserve_up":
                    room[str(offer.bus), place].append((h, 1.0))
        for (bus, place), terms in room.items():
            used = self._column(
                chance * (self._rules.remedial.take_back_price if place < 0 else self._lost_load[place])
            )
            share = self._caps.get((name, place), 1.0)
            self._row([(used, 1.0), *((column, share * value) for column, value in terms)])
            injections[bus].append((used, -1.0 if place < 0 else 1.0))
            self.curtailed[name, place].append(used)
        self._flow(injections, set(lines), after=True)

    def _flow(self, injections: Injections, out: Iterable[str], after: bool) -> None:
        angle = {bus.name: self._column(0.0, -math.inf) for bus in self._grid.buses}
        shifted: dict[str, float] = defaultdict(float)
        for line in (line for line in self._grid.lines if line.name not in out):
            lower, upper = _limits(line, after)
            shift_mw = 0.0
            if line.reactance_pu:
                flow = [
                    (angle[line.from_bus], 1 / line.reactance_pu),
                    (angle[line.to_bus], -1 / line.reactance_pu),
                ]
                shift_mw = math.radians(line.phase_shift_deg) * self._grid.base_mva / line.reactance_pu
                self._row(flow, lower + shift_mw, upper + shift_mw)
            else:
                flow = [(self._column(0.0, lower, upper), 1.0)]
            injections[line.from_bus] += [(column, -value) for column, value in flow]
            injections[line.to_bus] += [(column, (1 - line.loss_linear) * value) for column, value in flow]
            shifted[line.from_bus] -= shift_mw
            shifted[line.to_bus] += shift_mw
        for bus, terms in injections.items():
            self._row(terms, shifted[bus], shifted[bus])

    def _promise(self, chances: dict[str, float]) -> None:
        most_mw = sum(bid.quantity_mw for bid in self._book.bids if bid.side == "buy")
        below: dict[str, int] = {}
        for place, promise in enumerate(self._rules.class_sequence):
            may = {name: self._column(0.0, 0.0, 1.0) for name in chances}
            for name, column in may.items():
                self._highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
                self._row([*((used, 1.0) for used in self.curtailed[name, place]), (column, -most_mw)])
                if below:
                    self._row([(column, 1.0), (below[name], -1.0)])
            if promise.availability:  # scaled, so that the solver's tolerance does not widen it
                self._row(
                    [(may[name], 1e4 * chances[name]) for name in may],
                    upper=1e4 * (1 - promise.availability) + 1e-6,
                )
            below = may


def _every_state(outages: list[_Outage]) -> Iterator[_Outage]:
    for happens in product((False, True), repeat=len(outages)):
        if out := list(compress(outages, happens)):
            chance = math.prod(o.chance if h else 1 - o.chance for o, h in zip(outages, happens, strict=True))
            lines = {line for each in out for line in each.lines}
            units = {unit for each in out for unit in each.units}
            yield _Outage(" + ".join(each.name for each in out), chance, lines, units)


def _unit(bid: Bid) -> tuple[str, str]:
    return bid.participant, bid.unit or bid.id


def _limits(line: Line, after: bool) -> tuple[float, float]:
    if after and line.emergency_limit_mw is not None:
        return -line.emergency_limit_mw, line.emergency_limit_mw
    return line.flow_range_mw
