"""Where two units' commitment bids have the same ratio of total cost to power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridclear.engine.market.cycle import run_cycles
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.results import Result
from gridclear.engine.model.times import iso
from gridclear.engine.model.units import unit_name
from gridclear.engine.model.validation import Validator
from gridclear.gateways.strategies.sellers import MarketForecast, price_of
from gridclear.gateways.strategies.trial import with_offers

Named = tuple[str, str | None]  # a participant, and its unit if it has several


@dataclass(frozen=True)
class OfferedUnit:
    """A unit's rows in one period, which fill in order, for a run of `hours` after one start."""

    rows: tuple[Bid, ...]
    hours: float

    @property
    def name(self) -> str:
        return unit_name(self.rows[0])

    @property
    def edges_mw(self) -> list[float]:
        return [0.0, *np.cumsum([row.quantity_mw for row in self.rows]).tolist()]

    @property
    def least_mw(self) -> float:
        rows = zip(self.edges_mw, self.rows, strict=False)
        return max((edge + row.min_quantity_mw for edge, row in rows if row.min_quantity_mw), default=0.0)

    def cost(self, output_mw: float) -> float:
        """Per hour."""
        cost = 0.0
        for edge_mw, row in zip(self.edges_mw, self.rows, strict=False):
            mw = min(max(output_mw - edge_mw, 0.0), row.quantity_mw)
            cost += row.fixed_cost + row.start_cost / self.hours + mw * (price_of(row) + row.slope * mw / 2)
        return cost

    def ratio(self, output_mw: float) -> float:
        return self.cost(output_mw) / output_mw


class OutputRange(NamedTuple):
    from_mw: float
    to_mw: float
    cheaper: str  # own, rival or neither


def pairs_of(
    forecast: MarketForecast, own: Named, rival: Named, hours: float, period: str | None
) -> list[tuple[OfferedUnit, OfferedUnit]]:
    """The two units, in each period in which both participants bid."""
    forecast.require("commitment", "crossover")
    periods = sorted(set(forecast.periods(period, own[0])) & set(forecast.periods(period, rival[0])))
    if not periods:
        raise InputError(f"{own[0]!r} and {rival[0]!r} bid in no period together")
    books = [forecast.books[at] for at in periods]
    return [(_unit(book, *own, hours), _unit(book, *rival, hours)) for book in books]


def _unit(book: Book, participant: str, name: str | None, hours: float) -> OfferedUnit:
    offers = [b for b in book.bids if b.participant == participant and b.side == "sell" and not b.block]
    names = sorted({unit_name(bid) for bid in offers})
    if not (name in names or (name is None and len(names) == 1)):
        known = f"name one of {', '.join(map(repr, names))}" if names else "it offers none"
        wanted = "no single unit" if name is None else f"no unit {name!r}"
        raise InputError(f"{participant!r} has {wanted} in {iso(book.period)}: {known}")
    rows = tuple(bid for bid in offers if name in (None, unit_name(bid)))
    if len({(row.state, row.bus) for row in rows}) > 1:
        raise InputError(f"unit {unit_name(rows[0])!r} has several states or buses, and so no one cost curve")
    return OfferedUnit(rows, hours)


def shared_range_mw(own: OfferedUnit, rival: OfferedUnit) -> tuple[float, float]:
    low = max(own.least_mw, rival.least_mw)
    high = min(own.edges_mw[-1], rival.edges_mw[-1])
    if low >= high:
        raise InputError(f"units {own.name!r} and {rival.name!r} have no range of output in common")
    return low, high


def compare(own: OfferedUnit, rival: OfferedUnit) -> list[OutputRange]:
    """Who is cheaper where. Between the rows' edges, the costs differ by a quadratic."""
    low, high = shared_range_mw(own, rival)
    edges = sorted({low, high, *(mw for mw in own.edges_mw + rival.edges_mw if low < mw < high)})
    residue = 1e-11 * (1 + abs(own.cost(high)))
    cuts = set(edges)
    for start, end in pairwise(edges):
        a, b, c = (own.cost(mw) - rival.cost(mw) for mw in (start, (start + end) / 2, end))
        terms = np.array([2 * a - 4 * b + 2 * c, 4 * b - 3 * a - c, a])
        roots = np.roots(terms * (abs(terms) > residue))
        shares = (float(root.real) for root in roots if not root.imag)
        cuts |= {start + share * (end - start) for share in shares if 1e-9 < share < 1 - 1e-9}

    def cheaper(span: tuple[float, float]) -> str:
        more = own.cost(sum(span) / 2) - rival.cost(sum(span) / 2)
        return "neither" if abs(more) <= residue else "own" if more < 0 else "rival"

    runs = [(who, list(spans)) for who, spans in groupby(pairwise(sorted(cuts)), cheaper)]
    return [OutputRange(spans[0][0], spans[-1][1], who) for who, spans in runs]


def reshaped(
    forecast: MarketForecast, own: OfferedUnit, rival: OfferedUnit, cross_mw: float, undercut: float
) -> OfferedUnit:
    """Shift price and fixed cost, to meet the rival's ratio at `cross_mw` and undercut it at the top."""
    low, high = shared_range_mw(own, rival)
    if not (low <= cross_mw < high and cross_mw > 0):
        span = f"{low:g} to below {high:g} MW"
        raise InputError(f"--cross-at {cross_mw:g} must lie in both units' range: {span}")
    needed = [rival.ratio(cross_mw) - own.ratio(cross_mw), rival.ratio(high) - undercut - own.ratio(high)]
    price, fixed = np.linalg.solve([[1, 1 / cross_mw], [1, 1 / high]], needed).tolist()
    rows = [replace(row, price=price_of(row) + price) for row in own.rows]
    rows[0] = replace(rows[0], fixed_cost=rows[0].fixed_cost + fixed)
    validator = Validator(forecast.setup.rules, forecast.setup.grid, forecast.setup.units)
    try:
        for row in rows:
            validator.check_bid(row)
    except FieldError as error:
        raise InputError(f"the market would refuse the reshaped bid: {error}") from None
    return OfferedUnit(tuple(rows), own.hours)


def cleared(forecast: MarketForecast, offers: Sequence[Bid]) -> Mapping[datetime, Result]:
    """The engine's commitment of the whole folder with these offers, by period."""
    rules, results, before = forecast.setup.rules, {}, None
    schedule = Schedule(rules)
    books = [with_offers(book, (o for o in offers if o.period == at)) for at, book in forecast.books.items()]
    for _, horizon in groupby(books, lambda book: rules.horizon_periods and schedule.horizon(book.period)):
        closing = list(horizon)
        for cycle in run_cycles(rules, forecast.setup.grid, closing, before):
            results[cycle.result.period], before = cycle.result, cycle.left
    return results
