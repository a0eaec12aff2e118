"""Finds a period's plan for what is out, and turns it into each participant's own actions."""

from collections import defaultdict

import numpy as np
from msgspec import json

from gridclear.engine.grid.compiled import Floats
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.market.delivery.emergency import Emergency, Orders
from gridclear.engine.market.delivery.in_service import grid_without
from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import decode_setup
from gridclear.engine.model.units import unit_of
from gridclear.engine.reliability.response import Failure, Response, listed_response, solved_response
from gridclear.engine.settlement.money import micro, rounded


def orders_for(emergency: Emergency, encoded_book: bytes) -> Orders:
    setup = decode_setup(emergency.setup)
    book = json.decode(encoded_book, type=Book)
    rules = setup.rules
    out = emergency.out
    known = {line.name for line in setup.grid.lines}
    were_out = known.intersection(emergency.cleared_without.lines)
    are_out = known.intersection(out.lines)
    failure = Failure(
        tuple(sorted(are_out - were_out)),
        np.array([bid.side == "sell" and bool(out.stops(bid)) for bid in book.bids], bool),
        np.array([bool(out.stops(bid)) for bid in book.contingency_bids], bool),
    )
    if are_out == were_out and not failure.sales.any() and not failure.contingency_bids.any():
        return Orders("as_cleared")
    # A cycle is a pure function, so running it again gives the very plans that it published figures of.
    assessment = emergency.assessment or run_cycle(rules, grid_without(setup.grid, were_out), book).assessment
    assert assessment is not None
    response = listed_response(assessment, failure) if were_out <= are_out else None
    if response is None:  # a line that comes back moves flows too
        network = network_of(grid_without(setup.grid, were_out & are_out))
        response = solved_response(network, rules, book, assessment, failure)
    return _orders(rules, book, response, assessment.awards_mw.sum(axis=0) * ~failure.sales)


def _orders(rules: Rules, book: Book, response: Response, award_mw: Floats) -> Orders:
    orders = Orders(
        "solved" if response.contingency is None else "listed", response.contingency, response.unsecurable
    )
    orders.dc_flow_mw = {line: rounded(mw) for line, mw in response.dc_flow_mw.items()}
    cut_mw = micro(response.cut_mw)
    called_mw = micro(response.called_mw)
    for index in np.flatnonzero(cut_mw):
        bid = book.bids[index]
        mw = float(cut_mw[index])
        actions = orders.actions[bid.participant]
        name = _contract_name(rules, bid)
        if bid.side == "sell":
            actions.taken_back[bid.id] = mw
            orders.excused_mw[bid.participant, "seller", name] += mw
        else:
            actions.curtailed.setdefault(name, {})[bid.id] = mw
            orders.withheld_mw[bid.participant, "buyer", name] += mw
    called = [(book.contingency_bids[index], float(called_mw[index])) for index in np.flatnonzero(called_mw)]
    for contingency_bid, mw in called:
        orders.actions[contingency_bid.participant].called[contingency_bid.id] = mw
    _excuse_calls(rules, book, called, micro(award_mw - response.cut_mw).tolist(), orders)
    return orders


def _excuse_calls(
    rules: Rules, book: Book, called: list[tuple[ContingencyBid, float]], left_mw: list[float], orders: Orders
) -> None:
    """A call to shed or back down comes off the provider's own contracts at that bus, and is no shortfall."""
    place = {promise.name: index for index, promise in enumerate(rules.class_sequence)}
    own: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index, bid in enumerate(book.bids):
        own[bid.participant, "shed" if bid.side == "buy" else "reserve_down"].append(index)

    def is_other_class(bid: Bid, shed: ContingencyBid) -> bool:
        """Held shed is of its own class. Elsewhere a class only says from where on it may be used."""
        return rules.mechanism == "joint" and shed.class_name not in (None, bid.class_name)

    for contingency_bid, mw in called:
        ranked = [
            (
                is_other_class(bid, contingency_bid),
                bid.unit != contingency_bid.unit,
                place.get(bid.class_name or "", 0),
                index,
            )
            for index in own[contingency_bid.participant, contingency_bid.action]
            if (bid := book.bids[index]).bus == contingency_bid.bus or None in (bid.bus, contingency_bid.bus)
        ]
        for *_, index in sorted(ranked):
            bid = book.bids[index]
            part_mw = max(min(mw, left_mw[index]), 0.0)
            name = _contract_name(rules, bid)
            orders.excused_mw[bid.participant, "buyer" if bid.side == "buy" else "seller", name] += part_mw
            mw = mw - part_mw
            left_mw[index] = left_mw[index] - part_mw


def _contract_name(rules: Rules, bid: Bid) -> str:
    return (unit_of(bid) if bid.side == "sell" else bid.class_name) or rules.class_sequence[0].name
