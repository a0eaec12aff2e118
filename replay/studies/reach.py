"""Whom a seller reached, what each buyer's bid is worth at its buses, and whom it could reach at cost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

import msgspec
import numpy as np

from gridclear.engine.grid.bids import bid_arrays, sum_by
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.frozen import MAX_MW
from gridclear.engine.model.results import Result
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.model.units import unit_name, unit_of
from gridclear.engine.settlement.money import rounded
from gridclear.replay.history.period import ClearedPeriod, Step, settled_price
from gridclear.replay.studies.costs import Costs
from gridclear.replay.studies.recorded import Recorded
from gridclear.replay.studies.run import (
    Run,
    awarded_mw,
    clear_again,
    require_dc_auction,
    require_free_flows,
    with_bids,
)

LEAST_MW = 1e-5


class Sales(msgspec.Struct):
    sold_mw: float
    net: float  # on its statement
    units: dict[str, float]
    reached: dict[str, float]  # MW by buyer
    displaced: dict[str, float]  # MW taken over from each other seller; negative where given up


class Benefit(msgspec.Struct):
    """A buyer's marginal bid, and the highest offer at `bus` that could trade with it."""

    bus: str
    buyer: str
    buyer_bus: str
    class_name: str = msgspec.field(name="class")
    marginal_benefit: float = 0.0
    transferred: float = 0.0


class Reach(msgspec.Struct, omit_defaults=True):
    period: datetime
    recorded: Sales
    benefits: list[Benefit]
    at_cost: Sales | None = None
    potential: Sales | None = None
    each_unit: dict[str, Sales] | None = None  # the owner's sales with only this unit at its potential


def reach(run: Run, seller: str, costs: Costs | None = None) -> Iterator[Reach]:
    require_dc_auction(run.archive.first_gate(), "reach")
    run.require("seller", seller, lambda g: (b.participant for b in g.books[0].bids if b.side == "sell"))
    return run.rows(partial(_measure, seller, costs), size=4)


def _measure(seller: str, costs: Costs | None, batch: list[Recorded]) -> Iterator[Reach]:
    for gate, results in batch:
        require_dc_auction(gate, "reach")
        require_free_flows(gate, "reach")
        if offers := _offers(gate, seller):
            row = Reach(gate.period, _sales(gate, seller), list(_benefits(gate, results[0], offers)))
            if costs:
                _add_potential(row, gate, offers, costs)
            yield row


def _offers(gate: Gate, seller: str) -> list[Bid]:
    return [bid for bid in gate.books[0].bids if bid.participant == seller and bid.side == "sell"]


def _add_potential(row: Reach, gate: Gate, offers: list[Bid], costs: Costs) -> None:
    seller, rules = offers[0].participant, gate.setup.rules
    if missing := [bid.id for bid in offers if bid.quantity_mw and not costs.row_of(bid)]:
        raise InputError(f"the costs do not cover bid {missing[0]!r} of {seller!r}")
    # More than all that is asked for can never be taken in full.
    asked_mw = sum(bid.quantity_mw for bid in gate.books[0].bids if bid.side == "buy")
    ample = costs.with_capacity(min(2 * asked_mw, MAX_MW))

    def sales(known: Costs, own: list[Bid], raised: bool) -> Sales:
        return _sales(with_bids(gate, partial(known.stated, rules, only=own, raised=raised)), seller)

    row.at_cost = sales(costs, offers, False)
    row.potential = sales(ample, offers, True)
    if len(units := row.recorded.units) > 1:
        row.each_unit = {u: sales(ample, [b for b in offers if unit_of(b) == u], True) for u in units}


def _sales(gate: Gate, seller: str) -> Sales:
    traced = gate.setup.rules.mechanism == "traced"
    clearing = clear_again(gate, "for the reach study", announce=traced)
    result = clearing.results[0]
    units = defaultdict[str, float](float)
    for bid in _offers(gate, seller):
        units[unit_name(bid)] += result.awards[seller][bid.id]
    if traced:
        events = (msgspec.msgpack.decode(each.payload) for each in clearing.notices if each[0] == OPERATOR)
        deals = _deals(ClearedPeriod.of(gate.setup, events).steps, seller)
    else:
        deals = {"buy": _pro_rata(gate, result, seller), "sell": {}}
    reached, displaced = (
        {name: rounded(mw) for name, mw in sorted(deals[side].items()) if abs(mw) > LEAST_MW}
        for side in ("buy", "sell")
    )
    by_unit = {unit: rounded(mw) for unit, mw in sorted(units.items())}
    return Sales(rounded(sum(units.values())), result.settlements[seller].net, by_unit, reached, displaced)


def _deals(steps: Sequence[Step], seller: str) -> dict[str, dict[str, float]]:
    """By the other party's side and name. In a step, each giver deals with each taker pro rata."""
    deals: dict[str, dict[str, float]] = {"buy": defaultdict(float), "sell": defaultdict(float)}
    for step in steps:
        moves = [(e.bid, e.mw if e.bid.side == "sell" else -e.mw) for e in step.entries]
        for own_mw in (mw for bid, mw in moves if bid.participant == seller and bid.side == "sell"):
            others = [(bid, mw) for bid, mw in moves if mw * own_mw < 0]
            total_mw = sum(mw for _, mw in others)
            for bid, mw in others:
                deals[bid.side][bid.participant] += own_mw * mw / total_mw
    deals["sell"].pop(seller, None)
    return deals


def _pro_rata(gate: Gate, result: Result, seller: str) -> dict[str, float]:
    """Only a trace pairs anybody, so elsewhere a seller serves each buyer in its island in proportion."""
    network = network_of(gate.setup.grid)
    book = gate.books[0]
    bids = bid_arrays(network, book.bids)
    award_mw = awarded_mw(book.bids, result)
    own = bids.sells & np.array([bid.participant == seller for bid in book.bids])
    island = network.island[bids.bus]
    sold_mw, bought_mw = (sum_by(island, award_mw * part, network.islands) for part in (own, ~bids.sells))
    reached: dict[str, float] = defaultdict(float)
    for i in np.flatnonzero(~bids.sells & (award_mw > 0)):
        reached[book.bids[i].participant] += sold_mw[island[i]] * award_mw[i] / bought_mw[island[i]]
    return reached


def _benefits(gate: Gate, result: Result, offers: list[Bid]) -> Iterator[Benefit]:
    """After the losses, usage and fees that the auction itself counts, and with no line at its limit.

    In the joint market, security parts a buyer's price from a seller's even then. So the whole difference
    between their published prices is taken off.
    """
    joint = gate.setup.rules.mechanism == "joint"
    network = network_of(gate.setup.grid)
    book = gate.books[0]
    fee = gate.setup.rules.fee
    bids = bid_arrays(network, book.bids)
    flow_mw = network.base_flow_mw
    names = network.bus_names
    for name, part in result.classes.items():
        delivered = 1 - network.loss_factors(flow_mw)
        usage = network.usage_rates(flow_mw)
        marginal = _marginal_benefits(gate, part.awards)
        for own in sorted({network.bus_index[bid.bus or names[0]] for bid in offers}):
            for (buyer, bus), benefit in marginal.items():
                if network.island[own] == network.island[at := network.bus_index[bus]]:
                    worth = (benefit - fee + usage[at]) * delivered[own] / delivered[at] - usage[own] - fee
                    if joint:
                        worth -= (part.prices[bus] or 0.0) - _best_price(result, offers, names[own])
                    yield Benefit(names[own], buyer, bus, name, rounded(benefit), rounded(worth))
        if not joint:  # there, every class starts from the base flows
            award_mw = np.array([part.awards.get(bid.participant, {}).get(bid.id, 0.0) for bid in book.bids])
            flow_mw = flow_mw + network.flows(sum_by(bids.bus, award_mw * bids.sign, network.buses))


def _best_price(result: Result, offers: list[Bid], bus: str) -> float:
    """Of the seller's units at a bus. A bid that names no bus is in a market of one."""
    return max(settled_price(result, bid) or 0.0 for bid in offers if bid.bus in (None, bus))


def _marginal_benefits(gate: Gate, awards: dict[str, dict[str, float]]) -> dict[tuple[str, str], float]:
    """By buyer and bus: what it bid for its next MW, or for its last where it has all that it asked for."""
    ranked: dict[tuple[str, str], list[tuple[bool, float, float]]] = defaultdict(list)
    for bid in gate.books[0].bids:
        mw = awards.get(bid.participant, {}).get(bid.id)
        if bid.side == "buy" and bid.price is not None and bid.quantity_mw and mw is not None:
            price = bid.price + bid.slope * mw
            wanting = mw < bid.quantity_mw - LEAST_MW
            bus = bid.bus or gate.setup.grid.buses[0].name
            ranked[bid.participant, bus].append((wanting, price if wanting else -price, price))
    return {key: max(each)[2] for key, each in sorted(ranked.items())}
