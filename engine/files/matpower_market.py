"""A MATPOWER case as a pool market: its generators offer their costs, and its loads are fixed demand."""

import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.files import matpower
from gridclear.engine.files.matpower import ISOLATED, Case, CostCurve, Generator
from gridclear.engine.files.matpower_lines import Susceptance
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.frozen import MAX_MW, MAX_PRICE
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.validation import MIN_QUANTITY_MW

PERIOD = datetime(2000, 1, 1, tzinfo=UTC)  # a case has no date
_MOST_MW = MAX_MW / 2  # either way, so that the whole range fits one bid
_ROUNDING = 1e-4  # of a price: published points are rounded, so a straight cost can seem to bend down


class _Piece(NamedTuple):
    """A stretch of a unit's output, whose marginal cost is `price + slope * MW`."""

    start_mw: float
    end_mw: float
    price: float
    slope: float = 0.0


def import_matpower(source: Path, out: Path, susceptance: Susceptance = "matpower") -> Imported:
    case = matpower.read_case(source)
    if not case.gencost:
        raise refusal(source, None, "has no mpc.gencost, so its generators have nothing to offer")
    grid = matpower.case_grid(case, susceptance, "all")
    counts = Counter[str]()
    bids = [*_unit_bids(case, counts), *_load_bids(case, counts), *_dc_loss_bids(case, counts)]
    notes = [f"the case has no date, so it is the hour from {PERIOD:%Y-%m-%d %H:%M} UTC"]
    notes += ["reactive power, voltages, resistances and emergency ratings are left out of this DC market"]
    notes += matpower.left_out_of_grid(case, "all")
    notes += [f"{what}: {count}" for what, count in counts.items() if count]
    if case.other_fields:
        notes.append(f"these fields are left out: {', '.join(case.other_fields)}")
    settings: dict[str, Setting] = {"name": source.stem, "mechanism": "pool"}
    prices = [
        bid.price + bid.slope * mw for bid in bids if bid.price is not None for mw in (0, bid.quantity_mw)
    ]
    if not all(abs(price) <= MAX_PRICE for price in prices):
        raise refusal(source, None, f"mpc.gencost gives a price beyond ±{MAX_PRICE:,.0f}")
    defaults = Rules(source.stem)
    if min(prices, default=0) < defaults.price_floor:
        settings["price_floor"] = math.floor(min(prices))
    if max(prices, default=0) > defaults.price_cap:
        settings["price_cap"] = math.ceil(max(prices))
    settings["network.base_mva"] = grid.base_mva
    if grid.reference_bus is not None:
        settings["network.reference_bus"] = grid.reference_bus
    lines = [replace(line, resistance_pu=0.0, emergency_limit_mw=None) for line in grid.lines]
    return write_market(out, settings, {"buses": grid.buses, "lines": lines, "bids": bids}, notes)


def _unit_bids(case: Case, counts: Counter[str]) -> list[Bid]:
    isolated = case.isolated_buses
    bids: list[Bid] = []
    stray_costs = []
    for row, (unit, cost) in enumerate(zip(case.gen, case.gencost, strict=True), 1):
        if not unit.in_service or unit.bus in isolated:
            counts["generators out of service or at isolated buses are left out"] += 1
            continue
        if unit.min_mw > _MOST_MW or unit.max_mw < -_MOST_MW:
            raise refusal(case.path, unit.line, f"Pmin and Pmax force more than {_MOST_MW:,.0f} MW")
        if unit.min_mw > unit.max_mw:
            reason = f"is above Pmax, {unit.max_mw:g}"
            raise refusal(case.path, unit.line, FieldError("Pmin", unit.min_mw, reason))
        counts[f"generators are limited to {_MOST_MW:,.0f} MW"] += max(unit.max_mw, -unit.min_mw) > _MOST_MW
        costs_to_switch = bool(cost.start_cost or cost.stop_cost)
        counts["every generator stays on, so start and stop costs are left out"] += costs_to_switch
        unit = unit._replace(min_mw=max(unit.min_mw, -_MOST_MW), max_mw=min(unit.max_mw, _MOST_MW))
        is_load = unit.min_mw < 0 and unit.max_mw <= 0
        cost = _without_repeated_points(cost, unit)
        read_cost = _piecewise if cost.points else _polynomial
        constant, pieces = read_cost(case.path, cost, 0.0 if is_load else min(unit.min_mw, 0.0))
        own = list((_dispatchable_load_bids if is_load else _bids_of)(f"gen-{row}", unit, pieces))
        counts["dispatchable loads bid to buy, so their value counts in welfare and not in cost"] += is_load
        two_way = unit.min_mw < 0 < unit.max_mw
        counts["generators that can also take power must buy their Pmin, and offer to sell it back"] += (
            two_way
        )
        counts["generators with no MW to offer have no bid"] += not own
        if constant and not _add_constant(own, constant):
            stray_costs.append(constant)
        bids += own
    if stray_costs:
        where = "added to the first offer" if _add_constant(bids, math.fsum(stray_costs)) else "left out"
        counts[f"constant costs of generators with no offer are {where}"] = len(stray_costs)
    return bids


def _add_constant(bids: list[Bid], constant: float) -> bool:
    for index, bid in enumerate(bids):
        if bid.side == "sell":
            bids[index] = replace(bid, fixed_cost=bid.fixed_cost + constant)
            return True
    return False


def _without_repeated_points(cost: CostCurve, unit: Generator) -> CostCurve:
    """Cases pad a short curve by repeating a point. A lone point is the cost of a fixed output, or free."""
    points = tuple(point for point, _ in groupby(cost.points))
    if len(points) == 1 and (unit.min_mw == unit.max_mw or points[0][1] == 0):
        return cost._replace(coefficients=(points[0][1],), points=())
    return cost._replace(points=points)


def _polynomial(path: Path, cost: CostCurve, origin_mw: float) -> tuple[float, list[_Piece]]:
    """The cost at `origin_mw`, and the marginal cost."""
    constant, linear, quadratic, *higher = (*cost.coefficients, 0.0, 0.0, 0.0)
    if any(higher) or quadratic < 0:
        raise refusal(path, cost.line, "a pool takes a cost of degree 2 at most, which does not bend down")
    cost_at_origin = constant + origin_mw * (linear + quadratic * origin_mw)
    return cost_at_origin, [_Piece(-math.inf, math.inf, linear, 2 * quadratic)]


def _piecewise(path: Path, cost: CostCurve, origin_mw: float) -> tuple[float, list[_Piece]]:
    """As MATPOWER does, run the first and last segments on past their ends."""
    points = cost.points
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise refusal(path, cost.line, "a piecewise cost needs two or more points, with MW that rise")
    prices = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if any(later < earlier - _ROUNDING * abs(earlier) - 1e-9 for earlier, later in pairwise(prices)):
        raise refusal(path, cost.line, "this piecewise cost bends down, which a pool cannot take")
    edges_mw = [-math.inf, *(mw for mw, _ in points[1:-1]), math.inf]
    pieces = [_Piece(*ends, price) for ends, price in zip(pairwise(edges_mw), prices, strict=True)]
    first = next(index for index, piece in enumerate(pieces) if piece.end_mw >= origin_mw)
    return points[first][1] + prices[first] * (origin_mw - points[first][0]), pieces


def _bids_of(participant: str, unit: Generator, pieces: list[_Piece]) -> Iterator[Bid]:
    """A unit that can take power buys all that it can take, and offers to sell from there up."""
    origin_mw, number = min(unit.min_mw, 0.0), 0
    if origin_mw <= -MIN_QUANTITY_MW:
        yield Bid(PERIOD, participant, "intake", "buy", 0.0, -origin_mw, unit.bus, min_quantity_mw=-origin_mw)
    for piece in pieces:
        start_mw = max(piece.start_mw, origin_mw)
        if (quantity_mw := round(min(piece.end_mw, unit.max_mw) - start_mw, 9)) >= MIN_QUANTITY_MW:
            number += 1
            least_mw = min(max(round(unit.min_mw - start_mw, 9), 0.0), quantity_mw)
            price = piece.price + piece.slope * start_mw
            bid = Bid(PERIOD, participant, str(number), "sell", price, quantity_mw, unit.bus)
            yield replace(bid, slope=piece.slope, min_quantity_mw=least_mw)


def _dispatchable_load_bids(participant: str, unit: Generator, pieces: list[_Piece]) -> Iterator[Bid]:
    """Its output is negative, so its first MW bought is the piece nearest zero."""
    number = 0
    for piece in reversed(pieces):
        start_mw = min(piece.end_mw, 0.0)
        if (quantity_mw := round(start_mw - max(piece.start_mw, unit.min_mw), 9)) >= MIN_QUANTITY_MW:
            number += 1
            least_mw = min(max(0.0, round(start_mw - unit.max_mw, 9)), quantity_mw)
            price = piece.price + piece.slope * start_mw
            bid = Bid(PERIOD, participant, str(number), "buy", price, quantity_mw, unit.bus)
            yield replace(bid, slope=0.0 - piece.slope, min_quantity_mw=least_mw)


def _dc_loss_bids(case: Case, counts: Counter[str]) -> Iterator[Bid]:
    for row, link in case.dc_lines("all").items():
        counts["DC lines carry whatever is scheduled, and are named dc-ROW"] += 1
        two_way = link.loss_per_mw > 0 and link.min_mw < 0 < link.max_mw
        counts["two-way DC lines with losses are two one-way lines each"] += two_way
        if link.fixed_loss_mw < 0:
            raise refusal(
                case.path, link.line, FieldError("dcline loss0", link.fixed_loss_mw, "is below zero")
            )
        if link.fixed_loss_mw >= MIN_QUANTITY_MW:
            counts["fixed losses of DC lines are load at the receiving bus"] += 1
            yield Bid(PERIOD, f"loss-dc-{row}", "1", "buy", None, link.fixed_loss_mw, link.to_bus)


def _load_bids(case: Case, counts: Counter[str]) -> Iterator[Bid]:
    for bus in case.bus:
        load_mw = round(bus.load_mw + bus.shunt_mw, 9)
        name = f"load-{bus.name}"
        if bus.type == ISOLATED:
            counts["loads at isolated buses are left out"] += load_mw != 0
        elif load_mw >= MIN_QUANTITY_MW:
            yield Bid(PERIOD, name, "1", "buy", None, load_mw, bus.name)
        elif load_mw <= -MIN_QUANTITY_MW:
            counts["negative loads are offers at no cost that must be taken"] += 1
            yield Bid(PERIOD, name, "1", "sell", 0.0, -load_mw, bus.name, min_quantity_mw=-load_mw)
        else:
            counts["loads under one watt are left out"] += load_mw != 0
        counts["shunt conductances count as load"] += bus.shunt_mw != 0 and bus.type != ISOLATED
