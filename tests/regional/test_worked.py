import pytest
from msgspec.structs import replace

from gridclear.engine.files.grid_checks import line_faults
from gridclear.engine.model.errors import ClearingError, FieldError
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.mechanism_rules import RegionalRules
from gridclear.engine.model.rules import Rules
from tests.regional.builders import buy, clear, clear_periods, grid_of, sell

RULES = Rules("test", "regional")
TRADE = [sell("cheap", 20, 500, "a"), sell("dear", 30, 500, "b"), buy("town", None, 400, "b")]


def pair(**fields):
    return grid_of("ab", Line("ab", "a", "b", **fields))


def condition(result):
    return result.details["links"]["ab"]["condition"]


def test_flow_rises_until_the_reduced_prices_meet():
    # 20 (1 + 0.001 f) = 30 (1 - 0.001 f)
    result = clear(RULES, pair(loss_quadratic=0.001), TRADE)
    assert (result.flows, result.prices, result.unique) == ({"ab": 200}, {"a": 20, "b": 30}, True)
    assert result.details["links"]["ab"] == {
        "loss": 40,
        "reduced_price_from": 24,
        "reduced_price_to": 24,
        "condition": "equal_reduced_prices",
    }
    assert result.accounts.network == 180 * 30 - 220 * 20


def test_each_condition_is_named():
    backwards = grid_of("ab", Line("ab", "b", "a", limit_mw=500, reverse_limit_mw=50))
    small = [sell("cheap", 20, 100, "a"), *TRADE[1:]]
    assert condition(clear(RULES, pair(limit_mw=50), TRADE)) == "flow_at_maximum"
    assert condition(clear(RULES, backwards, TRADE)) == "flow_at_minimum"
    assert clear(RULES, backwards, TRADE).classes["default"].binding == ["ab"]
    assert condition(clear(RULES, pair(), small)) == "generation_stops_rise"
    assert condition(clear(RULES, grid_of("ab", Line("ab", "b", "a")), small)) == "generation_stops_fall"
    both_ways = [*TRADE, buy("village", None, 10, "a")]
    assert condition(clear(RULES, pair(loss_linear=0.5), both_ways)) == "idle"


@pytest.mark.parametrize("losses", [{"loss_linear": 0.05}, {"loss_quadratic": 0.0005}])
def test_a_negative_offer_is_not_burnt(losses):
    result = clear(
        RULES, pair(loss_share=1, **losses), [sell("wind", -50, 200, "a"), buy("town", None, 100, "b")]
    )
    assert (result.awards["wind"]["1"], result.flows["ab"]) == (105, 100)


def two_minima(price_at_a):
    bids = [sell("x", price_at_a, 60, "a"), sell("y", -5, 60, "b")]
    return pair(limit_mw=30, loss_quadratic=0.14), [*bids, buy("p", None, 40, "a"), buy("q", None, 40, "b")]


def test_mirror_image_optima_are_flagged():
    assert not clear(RULES, *two_minima(-5)).unique
    assert clear(RULES, *two_minima(-5.1)).unique


def test_a_search_cut_short_keeps_a_valid_bound():
    best = clear(RULES, *two_minima(-5.1))
    cut = clear(replace(RULES, regional=RegionalRules(node_limit=2)), *two_minima(-5.1))
    assert not cut.details["proved"] and not cut.unique and cut.details["gap"] > 0
    assert cut.details["lower_bound"] <= best.cost <= cut.cost


def test_a_unit_ramps_from_its_last_award_and_fills_its_cheapest_step_first():
    ramps = {"unit": "coal", "ramp_up_mw": 60, "ramp_down_mw": 20, "initial_mw": 50}
    coal = [sell("gen", 25, 100, id="top", **ramps), sell("gen", 10, 60, id="base", **ramps)]
    busy = [*coal, sell("gas", 90, 500), buy("town", None, 200)]
    windy = [*coal, sell("wind", 0, 500), buy("town", None, 200)]
    results = clear_periods(replace(RULES, period_minutes=30), Grid(), busy, busy, windy)
    assert [r.awards["gen"] for r in results] == [{"base": 60, "top": mw} for mw in (20, 50, 40)]
    assert [r.price for r in results] == [90, 90, 0]


def test_a_link_ramps_from_its_last_flow():
    results = clear_periods(RULES, pair(ramp_mw=40, initial_flow_mw=10, limit_mw=120), TRADE, TRADE, TRADE)
    assert [result.flows["ab"] for result in results] == [50, 90, 120]


def test_a_merchant_flows_one_way_and_earns_the_rent():
    offers = [sell("cable", 4, 50, "a", "1", link="ab"), sell("cable", 12, 50, "a", "2", link="ab")]
    back = sell("cable", -5, 50, "b", "3", link="ab")
    result = clear(RULES, pair(owner="cable"), [*TRADE, *offers, back])
    assert result.awards["cable"] == {"1": 50, "2": 0, "3": 0}
    assert (result.settlements["cable"].net, result.accounts.network) == (500, 0)


def test_a_merchant_that_negative_prices_leave_short_is_made_whole():
    bids = [sell("wind", -50, 200, "a"), buy("town", None, 100, "b"), sell("cable", 2, 200, "a", link="ab")]
    result = clear(RULES, pair(owner="cable", loss_quadratic=0.0005, loss_share=1), bids)
    assert (result.settlements["cable"].close_out, result.settlements["cable"].net) == (240, 2 * 105)


def test_a_merchant_that_its_ramp_forces_in_takes_the_rent():
    grid = pair(owner="cable", ramp_mw=10, initial_flow_mw=40)
    result = clear(RULES, grid, [*TRADE, sell("cable", 12, 50, "a", link="ab")])
    assert (result.flows["ab"], result.settlements["cable"].net) == (30, 300)


@pytest.mark.parametrize(
    ("bid", "field"),
    [
        (sell("rival", 1, 5, "a", link="ab"), "link"),
        (buy("cable", 1, 5, "a", link="ab"), "side"),
        (sell("cable", 1, 5, "c", link="ab"), "bus"),
        (sell("cable", 1, 5, "a", link="ab", ramp_up_mw=1.0), "ramp_up"),
        (sell("gen", 1, 5, "a", ramp_down_mw=float("nan")), "ramp_down"),
        (buy("town", None, 5, "a", ramp_up_mw=1.0), "ramp_up"),
        (sell("gen", 1, 5, "a", slope=0.1), "slope"),
    ],
)
def test_a_bad_bid_is_refused(bid, field):
    with pytest.raises(FieldError) as refusal:
        clear(RULES, grid_of("abc", Line("ab", "a", "b", owner="cable")), [bid])
    assert refusal.value.field == field


@pytest.mark.parametrize(
    "fields", [{"loss_linear": -0.1, "limit_mw": 5}, {"loss_linear": -0.1, "reverse_loss_linear": 0.1}]
)
def test_a_link_may_not_make_power_without_end(fields):
    assert [fault.field for fault in line_faults(Line("ab", "a", "b", **fields), "ab", False)] == [
        "loss_linear"
    ]


def test_demand_that_cannot_be_met_is_unserved_at_the_cap():
    result = clear(RULES, pair(limit_mw=30), [TRADE[0], buy("town", None, 50, "b", min_quantity_mw=50)])
    assert (result.unserved, result.prices) == (20, {"a": 20, "b": RULES.price_cap})


def test_fixed_demand_is_met_even_above_the_cap():
    rules = replace(RULES, price_cap=20)
    result = clear(rules, pair(loss_linear=0.1), [TRADE[0], buy("town", None, 50, "b")])
    assert (result.unserved, result.prices["b"]) == (None, 20)


def test_an_infeasible_market_names_its_cause():
    stuck = sell("gen", 5, 90, "a", min_quantity_mw=80)
    with pytest.raises(ClearingError, match=r"2026-03-02T00:00:00Z.*region 'a' 50 MW in surplus"):
        clear(RULES, pair(limit_mw=30), [stuck, buy("town", None, 100, "b")])
    with pytest.raises(ClearingError, match="unit '1' of 'gen' is 65 MW above"):
        clear(RULES, pair(), [replace(stuck, initial_mw=5, ramp_up_mw=10)])


@pytest.mark.parametrize(("rule", "price"), [("low", 10), ("mid", 25), ("high", 40)])
def test_the_price_rule_picks_from_the_range(rule, price):
    bids = [sell("gen", 10, 50, "a"), buy("town", 40, 50, "b")]
    result = clear(replace(RULES, price_rule=rule), grid_of("abc", Line("ab", "a", "b")), bids)
    assert result.prices == {"a": price, "b": price, "c": None}


def test_equal_bids_share_and_a_fee_must_be_covered():
    bids = [sell("x", 10, 30), sell("y", 10, 10), buy("p", 20, 20), buy("q", 11, 20)]
    result = clear(replace(RULES, fee=1), Grid(), bids)
    assert result.awards == {"x": {"1": 15}, "y": {"1": 5}, "p": {"1": 20}, "q": {"1": 0}}


def test_an_empty_book_clears():
    assert clear(RULES, pair(loss_quadratic=0.01), []).prices == {"a": None, "b": None}
