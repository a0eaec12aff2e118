"""How concentrated each period's sales were, who could not be done without, and the mark-up."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.grid.bids import bid_arrays
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.results import Result
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.model.units import registered_capacities
from gridclear.engine.settlement.money import rounded
from gridclear.replay.history.paid import mean_paid
from gridclear.replay.studies.costs import Costs
from gridclear.replay.studies.offered import offered_by_seller
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import (
    Run,
    awarded_mw,
    clear_again,
    forces_a_flow,
    require_dc_auction,
    require_free_flows,
    with_bids,
)

SHORT_MW = 1e-4


class MarketPower(msgspec.Struct, omit_defaults=True):
    period: datetime
    sold_mw: float
    hhi: float | None  # these two are None where nothing was sold
    cr4: float | None
    shares: dict[str, float]  # percent
    rsi: float | None  # the least residual supply index
    pivotal: list[str]
    price: float | None
    paid: float | None  # by buyers, on average
    pivotal_on_grid: dict[str, float] | msgspec.UnsetType = msgspec.UNSET  # MW lost without each
    competitive_price: float | msgspec.UnsetType | None = msgspec.UNSET
    competitive_paid: float | msgspec.UnsetType | None = msgspec.UNSET
    lerner: float | msgspec.UnsetType | None = msgspec.UNSET
    without_costs: list[str] | msgspec.UnsetType = msgspec.UNSET


def market_power(run: Run, costs: Costs | None = None, on_grid: bool = False) -> Iterator[MarketPower]:
    return run.rows(partial(_measure, costs, on_grid))


def _measure(costs: Costs | None, on_grid: bool, batch: list[Recorded]) -> Iterator[MarketPower]:
    for gate, results in batch:
        rules = gate.setup.rules
        rows = [_concentration(rules, book, result) for book, result in zip(gate.books, results, strict=True)]
        if on_grid:
            _require_open_grid(gate)
            rows[0].pivotal_on_grid = _lost_without(gate.setup.grid, gate.books[0], results[0])
        if costs:
            honest = with_bids(gate, partial(costs.stated, rules))
            fair = clear_again(honest, "at true costs").results
            for row, book, result in zip(rows, honest.books, fair, strict=True):
                row.competitive_price = system_price(book, result)
                row.competitive_paid = mean_paid(rules, book.bids, result)
                row.lerner = _lerner(row.price, row.competitive_price)
            for row, book in zip(rows, gate.books, strict=True):
                offers = (bid for bid in book.bids if bid.sells_power and bid.price is not None)
                unknown = (bid for bid in offers if bid.quantity_mw and not costs.row_of(bid))
                row.without_costs = sorted({bid.participant for bid in unknown})
        yield from rows


def _require_open_grid(gate: Gate) -> None:
    """The test for volume is a trace, which starts from no trade and schedules no line."""
    require_dc_auction(gate, "--on-grid")
    require_free_flows(gate, "--on-grid")
    if gate.setup.rules.mechanism != "traced" and forces_a_flow(gate.setup.grid):
        raise InputError(f"--on-grid does not apply to {iso(gate.period)}: a limit below zero forces a flow")


def _concentration(rules: Rules, book: Book, result: Result) -> MarketPower:
    offers: dict[str, list[Bid]] = defaultdict(list)
    for bid in (bid for bid in book.bids if bid.sells_power):
        offers[bid.participant].append(bid)
    sold = {name: sum(result.awards[name][bid.id] for bid in own) for name, own in sorted(offers.items())}
    total_mw = sum(sold.values())
    price = system_price(book, result)
    if not total_mw:
        return MarketPower(book.period, 0.0, None, None, {}, None, [], price, None)
    shares = {name: 100 * mw / total_mw for name, mw in sold.items() if mw}
    offered = offered_by_seller(book)
    supply_mw = sum(offered.values())
    demand_mw = total_mw + (result.unserved or 0.0)
    return MarketPower(
        period=book.period,
        sold_mw=rounded(total_mw),
        hhi=rounded(sum(share**2 for share in shares.values())),
        cr4=rounded(sum(sorted(shares.values())[-4:])),
        shares={name: rounded(share) for name, share in shares.items()},
        rsi=rounded((supply_mw - max(offered.values())) / demand_mw),
        pivotal=[name for name in shares if supply_mw - offered[name] < demand_mw - SHORT_MW],
        price=price,
        paid=mean_paid(rules, book.bids, result),
    )


def system_price(book: Book, result: Result) -> float | None:
    """The buses' prices in every class, weighted by purchases."""
    money = total_mw = 0.0
    only_bus = next(iter(result.prices), "")
    for part in result.classes.values():
        for bid in book.bids:
            price = part.prices.get(bid.bus or only_bus)
            if bid.side == "buy" and price is not None:
                mw = part.awards.get(bid.participant, {}).get(bid.id, 0.0)
                money += price * mw
                total_mw += mw
    return rounded(money / total_mw) if total_mw else result.price


def _lerner(price: float | None, competitive: float | None) -> float | None:
    return rounded((price - competitive) / abs(price)) if price and competitive is not None else None


def _lost_without(grid: Grid, book: Book, result: Result) -> dict[str, float]:
    """An auction for volume alone: how much of what was bought the others cannot bring over the grid."""
    free_lines = tuple(replace(line, usage_price=0.0) for line in grid.lines)
    network = network_of(replace(grid, losses="none", lines=free_lines))
    auction = TracedAuction(network, Rules("pivotal"), network.base_flow_mw)
    bids = bid_arrays(network, book.bids)
    award_mw = awarded_mw(book.bids, result)
    owner = np.array([bid.participant for bid in book.bids], object)
    quantity_mw = np.where(bids.sells, bids.quantity_mw, award_mw)
    for unit in registered_capacities(book):  # the joint market takes offers beyond a unit's capacity
        if (total_mw := quantity_mw[unit.bids].sum()) > unit.capacity_mw:
            quantity_mw[unit.bids] *= unit.capacity_mw / total_mw
    bids = bids._replace(price=np.where(bids.sells, 0.0, 1.0), quantity_mw=quantity_mw)

    def served_mw(absent: str | None) -> float:
        left = bids._replace(quantity_mw=bids.quantity_mw * ~(bids.sells & (owner == absent)))
        return float(auction.run(left).awards_mw(len(owner))[~bids.sells].sum())

    sellers = sorted(set(owner[bids.sells & (award_mw > 0)]))
    whole_mw = served_mw(None) if sellers else 0.0
    return {name: rounded(mw) for name in sellers if (mw := whole_mw - served_mw(name)) > SHORT_MW}
