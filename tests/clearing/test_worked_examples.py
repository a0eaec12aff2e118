"""Markets small enough to work by hand, and the figures of Dekrajangpetch (1999)."""

import numpy as np
import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.traced import sequence
from gridclear.engine.grid.network import Network
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass, RemedialRules, Rules
from gridclear.engine.settlement.money import cents
from tests.clearing.markets import book, buy, offer, sell
from tests.clearing.oracle import DenseGrid

RULES = Rules("test")
RADIAL = Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", 0.1, limit_mw=100.0),))
AB_OUT = Contingency("ab-out", ("ab",), 0.01)
TRIANGLE = Grid(
    (Bus("a"), Bus("b"), Bus("c")),
    (Line("ab", "a", "b", 0.1), Line("bc", "b", "c", 0.1), Line("ac", "a", "c", 0.1, limit_mw=50.0)),
)


def clear(bids, offers=(), contingencies=(), grid=None, **rules):
    return run_cycle(replace(RULES, **rules), grid or Grid(), book(bids, offers, contingencies)).result


def awards(result):
    return {participant: sum(each.values()) for participant, each in result.awards.items()}


def nets(result):
    return {participant: statement.net for participant, statement in result.settlements.items()}


def four_bus(limits):
    ends = [("1", "4", 0.2, 0.001), ("4", "2", 0.2, 0.001), ("2", "3", 0.25, 0.0055), ("1", "3", 0.2, 0.004)]
    lines = tuple(Line(str(i + 1), *ends[i], limit_mw=limits[i], usage_price=1.0) for i in range(4))
    buses = (Bus("1", 65.0), Bus("2", 35.23), Bus("3", -100.0), Bus("4"))
    bids = [sell("genco1", 8, 10, "1"), sell("genco2", 9, 15, "2"), buy("esco1", 11, 20, "3")]
    return Grid(buses, lines, reference_bus="4", losses="marginal"), bids


def test_the_trace_is_that_of_table_3_5():
    grid, bids = four_bus([20.0, 30.0, 65.0, 75.0])
    result, (steps,), *_ = run_cycle(RULES, grid, book(bids))
    entries, table = steps.entries(), np.zeros((3, 3))
    table[entries.step, entries.bid] = entries.energy
    # The paper splits the second step in two, at a pivot that its own formulation needs.
    printed = [[95, 0, -95], [0, 80.01 + 20.91, -80.01 - 20.91], [-41.71, 41.71, 0]]
    assert table == pytest.approx(np.array(printed), abs=0.02)
    usage = [result.settlements[name].usage for name in ("genco1", "genco2", "esco1")]
    assert usage == pytest.approx([-2.71, 7.97, -18.89], abs=0.1)


def test_reliability_is_that_of_section_5_6():
    grid, bids = four_bus([73.0, 90.0, 110.0, 75.0])
    offers = [
        offer("genco1", "reserve_up", 1, 5, "1"),
        offer("genco2", "reserve_up", 2, 10, "2"),
        offer("esco1", "shed", 3, 15, "3"),
    ]
    outages = [Contingency(f"c{i}", (str(i),), p) for i, p in enumerate([0.05, 0.06, 0.02, 0.03], 1)]
    result = clear(bids, offers, outages, grid)
    assert (result.classes["default"].lolp, result.classes["default"].ees) == (0.02, {"esco1": 0.98})
    assert (result.remedial.expected_cost, result.remedial.unsecurable) == (pytest.approx(0.9), ["c3"])


def test_one_bus_is_high_low_matching():
    bids = [sell("s1", 10, 5), sell("s2", 20, 10), sell("s3", 70, 9), buy("b1", 100, 8), buy("b2", 40, 4)]
    result, (steps,), *_ = run_cycle(RULES, Grid(), book(bids))
    assert (steps.volume_mw.tolist(), steps.price.tolist()) == ([5, 3, 4], [55, 60, 30])
    assert [bids[cause.index].participant for cause in steps.causes()] == ["s1", "b1", "b2"]
    assert (result.price, result.cost, result.welfare) == (20, 190, 770)


@pytest.mark.parametrize(("rule", "price"), [("low", 20), ("mid", 30), ("high", 40)])
def test_the_price_rule_picks_from_the_range(rule, price):
    result = clear([sell("s", 20, 10), buy("b", 40, 10)], price_rule=rule, pricing="nodal")
    assert (result.price_low, result.price, result.price_high, nets(result)["s"]) == (
        20,
        price,
        40,
        10 * price,
    )


def test_no_rounding_residue_calls_a_dear_offer():
    bids = [sell("cheap", 20, 0.3), sell("dear", 1000, 1), buy("a", 2000, 0.1), buy("b", 2000, 0.2)]
    result = clear(bids, price_rule="low")
    assert (awards(result)["dear"], result.price, result.steps) == (0, 20, 1)


def test_a_trade_must_cover_both_fees():
    bids = [sell("s", 10, 20), buy("keen", 20, 5), buy("marginal", 13, 5)]
    result = clear(bids, fee=2.0, period_minutes=30)
    assert awards(result) == {"keen": 5, "marginal": 0, "s": 5}
    assert (result.settlements["s"].fee, result.accounts.operator) == (-5, 10)


def test_congestion_rent_and_surplus_go_to_their_owners():
    bids = [sell("far", 10, 200, "a"), sell("near", 30, 200, "b"), buy("mill", 50, 150, "b")]
    nodal, as_bid = (clear(bids, grid=RADIAL, pricing=pricing) for pricing in ("nodal", "pay_as_bid"))
    assert (nodal.prices, nodal.price, nodal.accounts.network) == ({"a": 10, "b": 30}, None, 2000)
    assert (nets(as_bid), as_bid.accounts.operator) == ({"far": 1000, "near": 1500, "mill": -7500}, 5000)


def test_close_out_takes_back_what_a_bought_out_seller_kept():
    bids = [sell("west", 10, 200, "a"), sell("north", 12, 200, "b"), buy("mill", 100, 200, "c")]
    assert nets(clear(bids, grid=TRIANGLE, close_out=False))["west"] == 3300
    assert nets(clear(bids, grid=TRIANGLE))["west"] == 0


def test_a_tie_between_buses_goes_by_journal_order_and_says_so():
    first, second, buyer = sell("x", 10, 50, "a"), sell("y", 10, 50, "b"), buy("mill", 50, 50, "b")
    results = [clear([*order, buyer], grid=RADIAL) for order in ((first, second), (second, first))]
    assert [(awards(result)["x"], result.unique) for result in results] == [(50, False), (0, False)]


def test_an_overloaded_line_is_reported_and_may_not_get_worse():
    grid = replace(RADIAL, buses=(Bus("a", 120.0), Bus("b", -120.0)))
    result = clear([sell("far", 10, 50, "a"), buy("mill", 50, 40, "b"), buy("local", 20, 5, "a")], grid=grid)
    assert (awards(result)["mill"], result.flows, result.classes["default"].overloaded) == (
        0,
        {"ab": 120},
        ["ab"],
    )


def test_an_empty_book_clears_to_nothing():
    result = clear([], [offer("backup", "reserve_up", 1, 1, "a")], [AB_OUT], RADIAL)
    assert (result.welfare, result.prices, nets(result)) == (0, {"a": None, "b": None}, {"backup": 0})


def test_a_lower_class_keeps_its_promise_and_the_higher_bears_the_rest():
    classes = (AvailabilityClass("flex", 0.9, 0.999), AvailabilityClass("firm", 0.95, 0.9))
    bids = [
        sell("far", 10, 100, "a"),
        buy("pump", 30, 20, "b", class_name="flex"),
        buy("clinic", 90, 30, "b", class_name="firm"),
    ]
    result = clear(bids, [offer("backup", "reserve_up", 40, 30, "b")], [AB_OUT], RADIAL, classes=classes)
    assert result.classes["flex"].ees == {"pump": 1}
    assert result.classes["firm"].ees == {"clinic": pytest.approx(1 - 0.01 * 20 / 30)}


def test_a_contingency_bid_joins_from_its_class_on():
    classes = (AvailabilityClass("flex", 0.995), AvailabilityClass("firm", 0.999))
    bids = [
        sell("far", 10, 100, "a"),
        buy("pump", 30, 20, "b", class_name="flex"),
        buy("clinic", 90, 30, "b", class_name="firm"),
    ]
    result = clear(
        bids,
        [offer("backup", "reserve_up", 1, 30, "b", class_name="firm")],
        [AB_OUT],
        RADIAL,
        classes=classes,
    )
    assert awards(result) == {"clinic": 30, "far": 30, "pump": 0}
    assert result.classes["flex"].cut_back_welfare == 400


def test_cut_back_limits_the_transfer_over_a_line_so_a_local_seller_steps_in():
    grid = replace(RADIAL, lines=(*RADIAL.lines, Line("ab2", "a", "b", 0.1, limit_mw=60.0)))
    bids = [sell("far", 10, 200, "a"), sell("near", 30, 50, "b"), buy("mill", 50, 100, "b")]
    rules = replace(RULES, classes=(AvailabilityClass("firm", 0.999),))
    result, (steps,), *_ = run_cycle(
        rules, grid, book(bids, [offer("backup", "reserve_up", 1, 15, "b")], [AB_OUT])
    )
    assert (awards(result), result.classes["firm"].rounds) == ({"far": 75, "mill": 100, "near": 25}, 2)
    assert steps.causes()[0] == ("cut_back", -1, "ab-out")


def test_a_lost_unit_takes_its_own_reserve_with_it():
    bids = [sell("shaky", 10, 50, unit="u", availability=0.9), sell("solid", 20, 50), buy("mill", 50, 40)]
    offers = [offer("shaky", "reserve_up", 1, 99, unit="u"), offer("backup", "reserve_up", 5, 10, unit="u")]
    result = clear(bids, offers, classes=(AvailabilityClass("firm", 0.95),))
    assert awards(result) == {"mill": 40, "shaky": 10, "solid": 30}
    assert result.remedial.awards == {"backup": {"r": 10}, "shaky": {"r": 0}}


def test_the_last_resort_is_the_latest_checkpoint_that_keeps_the_promise(monkeypatch):
    monkeypatch.setattr(sequence, "MOST_ROUNDS", 1)
    bids = [sell("far", 10, 100, "a"), buy("first", 90, 25, "b"), buy("second", 50, 25, "b")]
    offers = [offer("backup", "reserve_up", 1, 30, "b")]
    result = clear(bids, offers, [AB_OUT], RADIAL, classes=(AvailabilityClass("firm", 0.999),))
    assert awards(result) == {"far": 25, "first": 25, "second": 0}


@pytest.mark.parametrize(("trim", "bought", "price"), [(True, 0, 30), (False, 20, 10)])
def test_trim_drops_a_trade_that_costs_more_to_secure_than_it_gains(trim, bought, price):
    bids = [sell("far", 10, 100, "a"), buy("mill", 50, 30, "b"), buy("pump", 11, 20, "b")]
    offers = [offer("backup", "reserve_up", 1, 30, "b"), offer("backup", "reserve_up", 100, 50, "b", id="s")]
    result = clear(
        bids, offers, [replace(AB_OUT, probability=0.1)], RADIAL, remedial=RemedialRules(trim=trim)
    )
    assert (awards(result)["pump"], result.price) == (bought, price)


def test_action_needed_with_no_trade_falls_on_the_operator():
    lines = (*RADIAL.lines, Line("ab2", "a", "b", 0.1, limit_mw=60.0))
    grid = Grid((Bus("a", 80.0), Bus("b", -80.0)), lines)
    offers = [offer("up", "reserve_up", 30, 50, "b"), offer("down", "reserve_down", -10, 50, "a")]
    result = clear([], offers, [AB_OUT], grid)
    assert (nets(result), result.accounts.operator) == ({"down": -2, "up": 6}, -4)


def test_the_chance_of_unexamined_outages_leaves_out_listed_pairs():
    singles = [Contingency(line, (line,), p) for line, p in (("ab", 0.1), ("bc", 0.2), ("ac", 0.3))]
    result = clear([], [], [*singles, Contingency("pair", ("ab", "bc"), 0.01)], TRIANGLE)
    assert result.remedial.unexamined_probability == pytest.approx(
        0.1 * 0.8 * 0.3 + 0.9 * 0.2 * 0.3 + 0.1 * 0.2 * 0.3
    )


def test_half_cents_round_away_from_zero_whatever_their_binary_form():
    assert cents([1.005, -1.005, 2.675, 0.004999, 1e11 + 0.125]).tolist() == [101, -101, 268, 0, 10**13 + 13]


def test_a_series_capacitor_that_cancels_one_line_still_solves():
    lines = (
        Line("1", "b", "m", 0.1),
        Line("2", "m", "c", -0.1),
        Line("3", "a", "b", 0.2),
        Line("4", "a", "c", 0.3),
    )
    grid = Grid((Bus("a"), Bus("m", 5.0), Bus("b", 10.0), Bus("c", -40.0)), lines)
    assert Network(grid).base_flow_mw == pytest.approx(DenseGrid(grid).base_flow)


def test_reactances_that_cancel_altogether_are_refused():
    with pytest.raises(InputError, match="reactances cancel"):
        Network(replace(RADIAL, lines=(Line("1", "a", "b", 0.1), Line("2", "a", "b", -0.1))))


def test_resistances_in_ohms_fail_the_cycle_by_name():
    grid = Grid((Bus("a", -50.0), Bus("b", 50.0)), (Line("ab", "a", "b", 9.0, 3.0),), losses="marginal")
    with pytest.raises(ClearingError, match=r"'b'.*per unit"):
        clear([sell("s", 1, 1, "b")], grid=grid)


@pytest.mark.parametrize(("revision", "welfare"), [(1, 7000), (2, 7125)])
def test_shutting_out_a_spur_leaves_the_cheaper_seller_its_12_mw(revision, welfare):
    """Four fifths of what `a` sends to `c` take the line of 10 MW."""
    terms = [("a", "b", 0.1, 50.0), ("b", "c", 0.3, 100.0), ("a", "c", 0.1, 10.0), ("c", "d", 0.1, None)]
    grid = Grid(tuple(map(Bus, "abcd")), tuple(Line(a + b, a, b, x, limit_mw=mw) for a, b, x, mw in terms))
    bids = [
        sell("cheap", 10, 50, "a"),
        sell("dear", 20, 100, "c"),
        buy("far", 100, 100, "d"),
        buy("near", 90, 100, "c"),
    ]
    rules = Rules("m", classes=(AvailabilityClass("firm", 0.999),), revision=revision)
    result = run_cycle(rules, grid, book(bids, (), [Contingency("spur", ("cd",), 0.01)])).result
    assert (result.welfare, result.classes["firm"].lolp) == (welfare, 0)
