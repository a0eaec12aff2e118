"""The papers' cases, and markets small enough to work by hand."""

from itertools import pairwise

import pytest

from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.mechanism_rules import LineCapacity
from tests.commitment.markets import at, buy, cleared, output, sell, town, unit, zones

FOUR = range(4)
LAGRANGIAN = {"method": "lagrangian", "start_price": 12.5}
# Gao 2007, table 6: MW and cost per hour of each state.
STATES = {
    "1ct": [(60, 5026), (90, 6084), (110, 6771), (130, 7602), (150, 8469), (170, 9390), (200, 10876)],
    "2ct+st": [
        *[(190, 10051), (290, 12167), (335, 13542), (378, 15203)],
        *[(420, 16939), (490, 18780), (530, 19806), (590, 21752)],
    ],
}


def four_units(demands_mw, second_mw=400, third_mw=200, first=None, fourth=None):
    """Dekrajangpetch 1999, chapter 10."""
    peaker = {"price": 10, "least_mw": 100, "most_mw": 600, "slope": 0.004, "fixed_cost": 500}
    return [
        *unit("g1", FOUR, **peaker | (first or {})),
        *unit("g2", FOUR, 8, 100, second_mw, slope=0.005, fixed_cost=300),
        *unit("g3", FOUR, 6, 50, third_mw, slope=0.01, fixed_cost=100),
        *unit("g4", FOUR, **peaker | (fourth or {})),
        *town(*demands_mw),
    ]


CASE_A = four_units((170, 520, 1100, 330))
CASE_B = four_units((80, 210, 340, 350), 150, 80)


def combined_cycle(who, states):
    for state in states:
        (least_mw, cost), points = STATES[state][0], STATES[state]
        yield sell(
            0, who, 0, least_mw, state, unit="u", state=state, min_quantity_mw=least_mw, fixed_cost=cost
        )
        for (mw, cost), (next_mw, next_cost) in pairwise(points):
            price = (next_cost - cost) / (next_mw - mw)
            yield sell(0, who, price, next_mw - mw, f"{state}-{mw}", unit="u", state=state)


@pytest.mark.parametrize(("order", "first", "second"), [(1, "g1", "g4"), (-1, "g4", "g1")])
def test_journal_order_decides_between_identical_units_and_the_result_says_so(order, first, second):
    results = cleared(CASE_A[::order])
    assert results[0].horizon_cost == pytest.approx(20162.75, abs=1e-5)
    assert (output(results, first), output(results, second)) == ([0, 0, 500, 0], [0] * 4)
    assert [result.price for result in results] == [7.7, 9.6, 12, 8.65]
    assert not results[2].unique
    [decided] = results[2].details["journal_order_decided"]
    assert [(u["participant"], u["mw"]) for u in decided] == [(first, 500), (second, 0)]


def test_the_earlier_twin_wins_every_period():
    twins = [bid for who in "cab" for bid in unit(who, FOUR, 10, 50, 100, fixed_cost=10)]
    results = cleared(twins + town(60, 170, 80, 210))
    assert [output(results, who) for who in "cab"] == [[60, 100, 80, 100], [0, 70, 0, 60], [0, 0, 0, 50]]


def test_lagrangian_relaxation_commits_both_twins_and_reports_its_gap():
    results = cleared(CASE_A, LAGRANGIAN)
    details = results[0].details
    assert results[0].horizon_cost == pytest.approx(20412.75, abs=1e-5)
    assert output(results, "g1") == output(results, "g4") == [0, 0, 250, 0]
    assert 19000 < details["bound"] < 20162.75
    assert details["gap"] == pytest.approx(1 - details["bound"] / 20412.75, abs=1e-6)


def test_lagrangian_relaxation_finds_nothing_where_the_milp_does():
    assert cleared(CASE_B)[0].horizon_cost == pytest.approx(10295.75, abs=1e-5)
    with pytest.raises(ClearingError, match=r"no feasible commitment in 100 iterations.*period 2026.* MW"):
        cleared(CASE_B, LAGRANGIAN)


def test_two_optima_of_unlike_units_are_flagged():
    fourth = {"price": 9.88, "fixed_cost": 542, "start_cost": 3324.7}
    results = cleared(four_units((170, 520, 1100, 1000), first={"start_cost": 3300.7}, fourth=fourth))
    assert results[0].horizon_cost == pytest.approx(30801.2, abs=1e-5)
    assert output(results, "g1") == [0, 0, 500, 400]
    assert not results[2].unique


def test_equal_combined_cycle_units_run_at_unequal_outputs():
    results = cleared([*combined_cycle("a", ["2ct+st"]), *combined_cycle("b", ["2ct+st"]), *town(800)])
    assert results[0].horizon_cost == pytest.approx(31460, abs=1e-5)
    assert output(results, "a") + output(results, "b") == [510, 290]


@pytest.mark.parametrize(("mw", "state", "cost"), [(150, "1ct", 8469), (290, "2ct+st", 12167)])
def test_a_combined_cycle_unit_is_in_one_state(mw, state, cost):
    [result] = cleared([*combined_cycle("a", STATES), *town(mw)])
    assert (result.details["on"][0]["state"], result.cost) == (state, cost)


def test_sloped_bids_share_exactly():
    bids = unit("a", [0], 10, 10, 900, slope=0.003) + unit("b", [0], 10.5, 10, 900, slope=0.004) + town(1000)
    [result] = cleared(bids)
    assert result.awards["a"]["1"] == pytest.approx(4500 / 7, abs=1.1e-6)
    assert (result.price, result.unique) == (11.928571, True)


@pytest.mark.parametrize(("close_out", "net"), [(True, 2200), (False, 1200)])
def test_a_start_is_made_whole_by_the_buyers(close_out, net):
    bids = [*unit("base", [0], 20, 50, 100, start_cost=1000), sell(0, "peak", 70, 100), *town(60)]
    [result] = cleared(bids, close_out=close_out)
    assert (result.price, result.settlements["base"].net, result.settlements["town"].net) == (20, net, -net)


def test_profit_in_one_period_counts_against_loss_in_another():
    bids = unit("base", [0, 1], 20, 50, 100, start_cost=1000) + town(60, 110)
    first, second = cleared([*bids, sell(1, "peak", 27, 50)])
    assert (first.settlements["base"].close_out, second.settlements["base"].close_out) == (300, 0)


def test_a_unit_that_insists_on_running_is_not_made_whole():
    bids = [
        *unit("base", [0], 20, 50, 100, fixed_cost=9999, must_run=True),
        sell(0, "wind", 5, 99),
        *town(60),
    ]
    assert cleared(bids)[0].settlements["base"].net == 250


def test_a_fee_is_a_cost_that_a_trade_must_cover():
    bids = [*unit("a", [0], 20, 10, 100, start_cost=50), buy(0, "b", 25, 50)]
    assert output(cleared(bids, fee=2.1), "a") == [0]
    [result] = cleared(bids, fee=1)
    assert (result.welfare, result.price, result.settlements["a"].net) == (200, 21, 1050)


@pytest.mark.parametrize(
    ("rule", "settings", "price"),
    [("low", {}, -4), ("mid", {}, 3), ("high", {}, 10), ("mid", {"nearest_zero": True}, 0)],
)
def test_the_rule_picks_the_price_in_a_range(rule, settings, price):
    [result] = cleared([sell(0, "a", -4, 50), buy(0, "b", 10, 50)], settings, price_rule=rule)
    assert (result.price, result.price_low, result.price_high) == (price, -4, 10)


def test_an_end_that_no_bid_sets_does_not_move_the_price():
    [result] = cleared(unit("a", [0], 20, 10, 50) + town(50))
    assert (result.price, result.price_high) == (20, 20)


def test_demand_that_cannot_be_met_is_unserved_at_the_cap():
    bids = unit("a", [0, 1], 20, 40, 100, bus="a") + town(130, 60, bus="b")
    short, met = cleared(bids, grid=zones(80), price_cap=3000)
    assert (short.unserved, short.details["unserved"], short.prices) == (50, {"b": 50}, {"a": 20, "b": 3000})
    assert (met.unserved, met.price) == (None, 20)


def test_a_shortage_does_not_lift_the_price_of_a_period_that_is_just_met():
    assert [r.price for r in cleared(unit("a", [0, 1], 20, 10, 50) + town(60, 50))] == [100_000, 20]


def test_demand_with_no_seller_is_unserved_at_the_cap():
    [result] = cleared(town(10))
    assert (result.unserved, result.price, result.settlements["town"].net) == (10, 100_000, 0)


def test_no_start_is_too_dear_to_serve_fixed_demand():
    [result] = cleared(unit("a", [0], 20, 0, 10, start_cost=1e6) + town(1), price_cap=100)
    assert (result.unserved, result.settlements["a"].net) == (None, 1_000_020)
    assert (result.settlements["town"].net, result.accounts.operator) == (-100, -999_920)


def test_a_period_with_no_bids_stops_a_unit():
    assert cleared(unit("a", [0, 2], 1, 5, 10, start_cost=100) + town(10, 0, 10))[0].horizon_cost == 220


def test_a_capacity_limits_each_direction_in_its_period():
    bids = [sell(t, "cheap", 1, 100, bus=bus) for t, bus in enumerate("aba")]
    bids += [buy(t, "town", 9, 100, bus=bus) for t, bus in enumerate("bab")]
    capacities = tuple(LineCapacity("ab", at(t), 30, 7) for t in (0, 1))
    results = cleared(bids, {"capacities": capacities}, zones(55))
    assert [(r.flows["ab"], r.accounts.network) for r in results] == [(30, 240), (-7, 56), (55, 440)]


def test_lines_with_reactance_carry_dc_flows():
    lines = (Line("ab", "a", "b", 0.1), Line("bc", "b", "c", 0.1), Line("ac", "a", "c", 0.1, limit_mw=50))
    bids = unit("x", [0], 10, 5, 99, bus="a") + unit("y", [0], 20, 5, 99, bus="b") + town(90, bus="c")
    [result] = cleared(bids, grid=Grid(tuple(map(Bus, "abc")), lines))
    assert (result.flows, result.prices) == ({"ab": 10, "bc": 40, "ac": 50}, {"a": 10, "b": 20, "c": 30})


@pytest.mark.parametrize(
    ("bids", "cause"),
    [
        (
            unit("a", [0, 1], 1, 70, 99, bus="a", must_run=True) + town(80, 45, bus="a"),
            "T01:00:00Z, zone 'a': the minimum output that must run exceeds all demand by 25 MW",
        ),
        (
            [sell(0, "a", 1, 9, bus="a"), buy(0, "b", 5, 20, min_quantity_mw=12.5, bus="b")],
            "T00:00:00Z, zone 'b': the buyers' minimums exceed what can be supplied by 12.5 MW",
        ),
        (
            unit("{a}", [0], 1, 7, 9, bus="a", must_run=True, min_down_hours=3, initial_hours=1),
            "T00:00:00Z: unit 'u' of '{a}' must run, but its other terms keep it off, 7 MW short",
        ),
        (
            unit("a", [0], 1, 7, 50, bus="a", initial_mw=90, ramp_down_mw=10, stop_limit_mw=7)
            + town(50, bus="a"),
            "T00:00:00Z: unit 'u' of 'a' must fall 30 MW more than ramp_down or stop_limit allows",
        ),
    ],
)
def test_an_infeasible_market_names_its_cause(bids, cause):
    with pytest.raises(ClearingError) as error:
        cleared(bids, grid=zones(0))
    assert str(error.value).endswith(f"the market is infeasible: period 2026-01-05{cause}")


def test_the_node_limit_ends_the_search_and_the_gap_is_reported():
    sizes_mw = [1000 + (n * n * 7919 + n * 104_729) % 9973 + n / 37 for n in range(30)]
    bids = [sell(t, f"s{n}", 0, sizes_mw[(n + 7 * t) % 30], block="b") for n in range(30) for t in range(3)]
    bids += [sell(t, "peak", 100, 1e5) for t in range(3)] + town(60_001, 70_003, 65_007)
    [result, *_] = cleared(bids, {"node_limit": 2})
    assert result.details["node_limit_reached"] and result.details["gap"] > 0 and not result.unique
