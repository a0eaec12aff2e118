"""A power system's plants and loads as bids: each plant offers its costs, and each load is fixed demand."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from gridclear.engine.files.power_system import CostCurve, Notes, Plant, PowerSystem
from gridclear.engine.files.problems import refusal
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.frozen import MAX_MW
from gridclear.engine.model.validation import MIN_QUANTITY_MW

_MOST_MW = MAX_MW / 2  # either way, so that the whole range fits one bid
_ROUNDING = 1e-4  # of a price: published points are rounded, so a straight cost can seem to bend down


class _Piece(NamedTuple):
    """A stretch of a unit's output, whose marginal cost is `price + slope * MW`."""

    start_mw: float
    end_mw: float
    price: float
    slope: float = 0.0


def plant_bids(system: PowerSystem, can_fail: bool) -> list[Bid]:
    """A plant that `can_fail` sells only its net output, as an outage takes all that it has sold."""
    periods: dict[datetime, list[Plant]] = {}
    for plant in system.plants:
        periods.setdefault(plant.period, []).append(_within_bounds(system.path, plant, system.notes))
    return [bid for plants in periods.values() for bid in _period_bids(system, plants, can_fail)]


def load_bids(system: PowerSystem) -> Iterator[Bid]:
    for name, bus, mw, period in system.loads:
        if not math.isfinite(mw):
            raise refusal(system.path, None, FieldError(name, mw, "is not a number of MW"))
        if mw >= MIN_QUANTITY_MW:
            yield Bid(period, name, "1", "buy", None, mw, bus)
        elif mw <= -MIN_QUANTITY_MW:
            yield Bid(period, name, "1", "sell", 0.0, -mw, bus, min_quantity_mw=-mw)
        else:
            system.notes.count("loads under one watt are left out", name, mw)


def _within_bounds(path: Path, plant: Plant, notes: Notes) -> Plant:
    terms = [plant.min_mw, plant.max_mw, *plant.cost.coefficients, *chain(*plant.cost.points)]
    if any(map(math.isnan, terms)):
        raise _fault(path, plant.line, plant, "a limit or a cost is not a number")
    if plant.min_mw > _MOST_MW or plant.max_mw < -_MOST_MW:
        raise _fault(path, plant.line, plant, f"Pmin and Pmax force more than {_MOST_MW:,.0f} MW")
    if plant.min_mw > plant.max_mw:
        reason = f"is above Pmax, {plant.max_mw:g}"
        raise _fault(path, plant.line, plant, FieldError("Pmin", plant.min_mw, reason))
    is_unbounded = max(plant.max_mw, -plant.min_mw) > _MOST_MW
    notes.count(f"generators are limited to {_MOST_MW:,.0f} MW", plant.name, is_unbounded)
    costs_to_switch = plant.cost.start_cost or plant.cost.stop_cost
    notes.count("every generator stays on, so start and stop costs are left out", plant.name, costs_to_switch)
    return plant._replace(min_mw=max(plant.min_mw, -_MOST_MW), max_mw=min(plant.max_mw, _MOST_MW))


def _fault(path: Path, line: int, plant: Plant, cause: object) -> InputError:
    """By its line, or by its name in a file that has no lines."""
    return refusal(path, line, cause if line else f"{plant.name}: {cause}")


def _period_bids(system: PowerSystem, plants: list[Plant], can_fail: bool) -> list[Bid]:
    bids: list[Bid] = []
    stray_costs = {}
    for plant in plants:
        constant, own = _own_bids(system, plant, can_fail)
        system.notes.count("generators with no MW to offer have no bid", plant.name, not own)
        if constant and not _add_constant(own, constant):
            stray_costs[plant.name] = constant
        bids += own
    is_added = bool(stray_costs) and _add_constant(bids, math.fsum(stray_costs.values()))
    where = "added to the first offer" if is_added else "left out"
    for name in stray_costs:
        system.notes.count(f"constant costs of generators with no offer are {where}", name)
    return bids


def _own_bids(system: PowerSystem, plant: Plant, can_fail: bool) -> tuple[float, list[Bid]]:
    """The cost that no bid's price covers, and the bids."""
    plant = plant._replace(cost=_without_repeated_points(plant))
    read_cost = _piecewise if plant.cost.points else _polynomial
    if plant.min_mw >= 0:
        constant, pieces = read_cost(system.path, plant, 0.0)
        return constant, list(_offers(plant, pieces))
    if plant.max_mw <= 0:
        note = "dispatchable loads bid to buy, so their value counts in welfare and not in cost"
        constant, pieces = read_cost(system.path, plant, 0.0)
        bids = list(_purchases(plant, pieces))
    elif can_fail:
        note = "generators that can also take power bid to buy it, at their marginal cost"
        constant, pieces = read_cost(system.path, plant, 0.0)
        bids = [replace(bid, id=f"intake-{bid.id}") for bid in _purchases(plant, pieces)]
        bids += _offers(plant._replace(min_mw=0.0), pieces)
    else:
        note = "generators that can also take power must buy their Pmin, and offer to sell it back"
        constant, pieces = read_cost(system.path, plant, plant.min_mw)
        bids = list(_offers(plant, pieces))
    system.notes.count(note, plant.name)
    return constant, bids


def _add_constant(bids: list[Bid], constant: float) -> bool:
    for index, bid in enumerate(bids):
        if bid.side == "sell":
            bids[index] = replace(bid, fixed_cost=bid.fixed_cost + constant)
            return True
    return False


def _without_repeated_points(plant: Plant) -> CostCurve:
    """Cases pad a short curve by repeating a point. A lone point is the cost of a fixed output, or free."""
    points = tuple(point for point, _ in groupby(plant.cost.points))
    if len(points) == 1 and (plant.min_mw == plant.max_mw or points[0][1] == 0):
        return plant.cost._replace(coefficients=(points[0][1],), points=())
    return plant.cost._replace(points=points)


def _polynomial(path: Path, plant: Plant, origin_mw: float) -> tuple[float, list[_Piece]]:
    """The cost at `origin_mw`, and the marginal cost."""
    constant, linear, quadratic, *higher = (*plant.cost.coefficients, 0.0, 0.0, 0.0)
    if any(higher) or quadratic < 0:
        cause = "a market takes a cost of degree 2 at most, which does not bend down"
        raise _fault(path, plant.cost.line, plant, cause)
    cost_at_origin = constant + origin_mw * (linear + quadratic * origin_mw)
    return cost_at_origin, [_Piece(-math.inf, math.inf, linear, 2 * quadratic)]


def _piecewise(path: Path, plant: Plant, origin_mw: float) -> tuple[float, list[_Piece]]:
    """As MATPOWER does, run the first and last segments on past their ends."""
    points, line = plant.cost.points, plant.cost.line
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise _fault(path, line, plant, "a piecewise cost needs two or more points, with MW that rise")
    prices = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    if any(later < earlier - _ROUNDING * abs(earlier) - 1e-9 for earlier, later in pairwise(prices)):
        raise _fault(path, line, plant, "this piecewise cost bends down, which a market cannot take")
    edges_mw = [-math.inf, *(mw for mw, _ in points[1:-1]), math.inf]
    pieces = [_Piece(*ends, price) for ends, price in zip(pairwise(edges_mw), prices, strict=True)]
    first = next(index for index, piece in enumerate(pieces) if piece.end_mw >= origin_mw)
    return points[first][1] + prices[first] * (origin_mw - points[first][0]), pieces


def _offers(plant: Plant, pieces: list[_Piece]) -> Iterator[Bid]:
    """A unit that can take power buys all that it can take, and offers to sell from there up."""
    origin_mw, number = min(plant.min_mw, 0.0), 0
    if origin_mw <= -MIN_QUANTITY_MW:
        intake = Bid(plant.period, plant.name, "intake", "buy", 0.0, -origin_mw, plant.bus)
        yield replace(intake, min_quantity_mw=-origin_mw)
    for piece in pieces:
        start_mw = max(piece.start_mw, origin_mw)
        if (quantity_mw := round(min(piece.end_mw, plant.max_mw) - start_mw, 9)) >= MIN_QUANTITY_MW:
            number += 1
            least_mw = min(max(round(plant.min_mw - start_mw, 9), 0.0), quantity_mw)
            price = piece.price + piece.slope * start_mw
            bid = Bid(plant.period, plant.name, str(number), "sell", price, quantity_mw, plant.bus)
            yield replace(bid, slope=piece.slope, min_quantity_mw=least_mw)


def _purchases(plant: Plant, pieces: list[_Piece]) -> Iterator[Bid]:
    """Its output is negative, so its first MW bought is the piece nearest zero."""
    number = 0
    for piece in reversed(pieces):
        start_mw = min(piece.end_mw, 0.0)
        if (quantity_mw := round(start_mw - max(piece.start_mw, plant.min_mw), 9)) >= MIN_QUANTITY_MW:
            number += 1
            least_mw = min(max(0.0, round(start_mw - plant.max_mw, 9)), quantity_mw)
            price = piece.price + piece.slope * start_mw
            bid = Bid(plant.period, plant.name, str(number), "buy", price, quantity_mw, plant.bus)
            yield replace(bid, slope=0.0 - piece.slope, min_quantity_mw=least_mw)
