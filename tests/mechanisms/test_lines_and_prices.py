"""Limits by direction, DC lines, and prices at the edge of scarcity."""

import io

import pytest
from rich.console import Console

from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.errors import InfeasibleError
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import Rules
from gridclear.terminal.views import show_result
from tests.clearing.markets import book, buy, sell
from tests.market.builders import bid, terms

BUSES = (Bus("a"), Bus("b"))


def clear(mechanism, bids, lines=(), **rules):
    grid = Grid(BUSES, tuple(lines)) if lines else Grid()
    return run_cycle(Rules("test", mechanism, **{"pricing": "nodal"} | rules), grid, book(bids)).result


def link(mechanism, *ends, **limits):
    return Line("link", *ends, 0.0 if mechanism == "regional" else 0.1, **limits)


@pytest.mark.parametrize("mechanism", ["traced", "pool", "regional", "bundled", "commitment"])
@pytest.mark.parametrize(("ends", "reverse_mw", "flow_mw"), [("ab", 10, 30), ("ba", 10, -10), ("ba", 0, 0)])
def test_a_limit_holds_in_its_own_direction(mechanism, ends, reverse_mw, flow_mw):
    bids = [sell("cheap", 10, 100, "a"), sell("dear", 50, 100, "b"), buy("town", 90, 80, "b")]
    result = clear(mechanism, bids, [link(mechanism, *ends, limit_mw=30.0, reverse_limit_mw=reverse_mw)])
    assert (result.flows, result.classes["default"].binding) == ({"link": flow_mw}, ["link"])
    assert result.prices["b"] == 50


def test_a_lossy_dc_line_beside_an_ac_one():
    lines = [
        Line("dc", "a", "b", limit_mw=100.0, reverse_limit_mw=0.0, loss_linear=0.2),
        link("pool", "a", "b", limit_mw=40.0),
    ]
    result = clear(
        "pool", [sell("cheap", 10, 500, "a"), sell("dear", 50, 100, "b"), buy("town", None, 80, "b")], lines
    )
    assert result.flows == {"dc": 50, "link": 40}
    assert result.prices == {"a": 10, "b": 12.5}


@pytest.mark.parametrize(("price", "named"), [(-20, ["out", "back"]), (20, None)])
def test_a_lossy_pair_that_flows_both_ways_is_named(price, named):
    one_way = {"limit_mw": 200.0, "reverse_limit_mw": 0.0, "loss_linear": 0.05}
    lines = [Line("out", "a", "b", **one_way), Line("back", "b", "a", **one_way)]
    result = clear("pool", [sell("gen", price, 100, "a"), buy("town", None, 10, "b")], lines)
    assert result.details.get("both_ways") == named
    show_result(Console(file=(screen := io.StringIO())), result)
    assert ("out and back flow both ways" in screen.getvalue()) == bool(named)


def test_a_dc_line_can_be_held_to_a_least_flow():
    lines = [Line("dc", "a", "b", limit_mw=100.0, reverse_limit_mw=-30.0)]
    result = clear(
        "pool", [sell("dear", 50, 100, "a"), sell("cheap", 10, 100, "b"), buy("town", None, 80, "b")], lines
    )
    assert (result.flows, result.cost) == ({"dc": 30}, 30 * 50 + 50 * 10)
    with pytest.raises(InfeasibleError, match="'dc' by 30 MW"):
        clear("pool", [sell("cheap", 10, 100, "b"), buy("town", None, 80, "b")], lines)


@pytest.mark.parametrize("mechanism", ["pool", "regional", "assignment", "bundled", "commitment"])
@pytest.mark.parametrize("rule", ["low", "mid", "high"])
def test_an_exact_fit_clears_at_the_offer_with_its_fee(mechanism, rule):
    result = clear(mechanism, [sell("gen", 20, 100), buy("town", None, 100)], price_rule=rule, fee=1.0)
    assert (result.price, result.price_low, result.price_high) == (21, 21, 21)


@pytest.mark.parametrize("mechanism", ["pool", "regional", "assignment", "bundled", "commitment"])
def test_a_bid_at_the_cap_does_set_the_top_of_a_range(mechanism):
    assert clear(mechanism, [sell("gen", 20, 100), buy("town", 3000, 100)], price_cap=3000.0).price == 1510


@pytest.mark.parametrize("mechanism", ["pool", "regional", "bundled", "commitment"])
@pytest.mark.parametrize("rule", ["low", "mid", "high"])
@pytest.mark.parametrize("local_mw", [0, 70])
def test_a_shortage_next_door_is_no_bid(mechanism, rule, local_mw):
    bids = [sell("gen", 20, 30 + local_mw, "a"), buy("city", None, local_mw, "a"), buy("town", None, 50, "b")]
    result = clear(mechanism, bids, [link(mechanism, "a", "b", limit_mw=30.0)], price_rule=rule)
    assert result.prices == {"a": 20, "b": 100_000}


@pytest.mark.parametrize("mechanism", ["pool", "regional", "bundled", "commitment"])
def test_a_bid_sets_the_top_of_a_range_beside_a_shortage(mechanism):
    bids = [sell("gen", 20, 100, "a"), sell("spare", 40, 5, "a"), buy("city", None, 70, "a")]
    result = clear(mechanism, [*bids, buy("town", None, 50, "b")], [link(mechanism, "a", "b", limit_mw=30.0)])
    assert result.prices == {"a": 30, "b": 100_000}


@pytest.mark.parametrize(("limit_mw", "price"), [(30.0, 20), (40.0, 100_000)])
def test_a_shortage_crosses_a_dc_line_only_while_it_has_room(limit_mw, price):
    bids = [sell("gen", 20, 30, "a"), buy("town", None, 50, "b")]
    assert clear("pool", bids, [Line("dc", "a", "b", limit_mw=limit_mw)]).prices == {"a": price, "b": 100_000}


@pytest.mark.parametrize("mechanism", ["regional", "bundled"])
def test_a_bid_that_forces_itself_in_is_not_paid_its_price_by_the_operator(mechanism):
    bids = [sell("desk", 5000, 10, min_quantity_mw=10.0), sell("gen", 20, 100), buy("town", 30, 60)]
    result = clear(mechanism, bids, pricing="pay_as_bid")
    assert result.accounts.operator == 0
    assert (result.settlements["gen"].net, result.settlements["town"].net) == (1000, -1800)


def test_a_row_of_no_mw_replaces_the_earlier_bid(start):
    desk = start(terms())
    desk.bids("sun", bid(price=0))
    desk.bids("gas", bid(price=30))
    desk.bids("town", bid(side="buy", price=50, quantity=60))
    assert desk.bids("sun", bid(price=0, quantity=0))["accepted"] == 1
    desk.close()
    assert desk.clear()[0].results[0].awards == {"gas": {"1": 60}, "sun": {"1": 0}, "town": {"1": 60}}
