"""What a bid or a grid can state, each on a market small enough to work by hand."""

from datetime import timedelta

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from benchmarks.whole_program import WholeProgram
from gridclear.engine.market.cycle import run_cycle, run_cycles
from gridclear.engine.model.bids import Bid, Book, ContingencyBid, RegisteredUnit
from gridclear.engine.model.errors import FieldError, InfeasibleError
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.rules import AvailabilityClass, RemedialRules, Rules
from gridclear.engine.model.validation import Validator
from tests.joint.markets import PERIOD, random_market
from tests.mechanisms import markets as any_mechanism

FIRM = (AvailabilityClass("firm", 1.0),)
TWO_CLASSES = (AvailabilityClass("basic", 0.9, 0, 200.0), AvailabilityClass("firm", 0.999, 0, 5000.0))
FEEDER = Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", 0.1),))
FEEDER_OUT = (Contingency("ab-out", ("ab",), 0.01),)


def sell(who, price, mw, bus=None, name="1", **more):
    return Bid(PERIOD, who, name, "sell", float(price), float(mw), bus, **more)


def buy(who, price, mw, bus=None, name="1", **more):
    return Bid(PERIOD, who, name, "buy", None if price is None else float(price), float(mw), bus, **more)


def offer(who, action, price, mw, bus=None, hold_price=0, **more):
    return ContingencyBid(
        PERIOD, who, action, action, float(price), float(mw), bus, hold_price=float(hold_price), **more
    )


def clear(bids, offers=(), grid=None, outages=(), units=(), **rules):
    book = Book(PERIOD, tuple(bids), tuple(offers), outages, tuple(units))
    return run_cycle(Rules("m", "joint", **rules), grid or Grid(), book).result


def awards(result):
    return {name: sum(bids.values()) for name, bids in result.awards.items()}


@pytest.mark.parametrize("seed", range(60))
def test_with_no_risk_it_is_the_pool(seed):
    setup, books = any_mechanism.random_market("pool", seed, periods=1)
    rules, grid = replace(setup.rules, price_cap=1e6), replace(setup.grid, losses="none")
    try:
        pool = run_cycles(rules, grid, books)[0].result
    except InfeasibleError:
        assert run_cycles(replace(rules, mechanism="joint"), grid, books)[0].result.details["released"]
        return
    joint = run_cycles(replace(rules, mechanism="joint"), grid, books)[0].result
    assert (joint.unserved or 0) == approx(pool.unserved or 0, abs=1e-4)
    assert joint.welfare == approx(pool.welfare, abs=0.02)
    if pool.price is not None and not pool.unserved and not pool.classes["default"].binding:
        assert joint.price == approx(pool.price, abs=1e-3)


@pytest.mark.parametrize(("rule", "price"), [("low", 10), ("mid", 20), ("high", 30)])
def test_an_exact_fit_takes_the_price_rule(rule, price):
    result = clear([sell("gen", 10, 50), buy("town", 30, 50)], price_rule=rule)
    assert (result.price, result.price_low, result.price_high) == (price, 10, 30)


@pytest.mark.parametrize(("rule", "price"), [("low", 10), ("mid", 50), ("high", 90)])
def test_so_does_a_bid_that_just_fills_its_line(rule, price):
    grid = Grid(FEEDER.buses, (replace(FEEDER.lines[0], limit_mw=20.0),))
    result = clear([sell("gen", 10, 50, "a"), buy("town", 90, 20, "b")], (), grid, price_rule=rule)
    assert result.prices == {"a": 10, "b": price}


@pytest.mark.parametrize("least_mw", [0.0, 50.0])
def test_supply_that_just_meets_fixed_demand_sets_the_price(least_mw):
    assert clear([sell("gen", 20, 50, min_quantity_mw=least_mw), buy("town", None, 50)]).price == 20


def test_fixed_demand_is_served_above_its_lost_load_price_and_the_lowest_class_goes_short():
    bids = [buy("mill", None, 30, class_name="basic"), buy("clinic", None, 50, class_name="firm")]
    served = clear([sell("gen", 300, 100), *bids], classes=TWO_CLASSES)
    assert (served.unserved, served.price) == (None, 300)
    short = clear([sell("gen", 20, 60), *bids], classes=TWO_CLASSES)
    assert awards(short) == {"clinic": 50, "gen": 60, "mill": 10} and (short.unserved, short.price) == (
        20,
        200,
    )
    assert short.secure_welfare == approx(50 * 5000 + 10 * 200 - 60 * 20, abs=0.01)


def test_a_promise_that_cannot_be_kept_means_fewer_mw():
    bids = [sell("gen", 10, 100, "a"), buy("town", None, 80, "b")]
    result = clear(bids, [offer("diesel", "reserve_up", 50, 30, "b", 4)], FEEDER, FEEDER_OUT, classes=FIRM)
    assert awards(result) == {"gen": 30, "town": 30} and result.unserved == 50
    assert result.classes["firm"].lolp == 0 and result.classes["firm"].prices["b"] == approx(10_000)


def test_a_minimum_that_cannot_be_met_gives_way():
    result = clear([sell("gen", 10, 100, min_quantity_mw=90.0), buy("town", 50, 40)])
    assert awards(result) == {"gen": 40, "town": 40}
    assert result.details["released"] == {"the minimum of bid '1' of 'gen'": 50}


def test_a_forced_bid_takes_the_price():
    result = clear([sell("dear", 9000, 20, min_quantity_mw=20.0), sell("gen", 10, 100), buy("town", 50, 40)])
    assert (result.settlements["dear"].net, result.settlements["town"].net) == (200, -400)


def test_slopes_meet_where_the_risk_is_priced():
    """Supply is 10 + 0.2 MW, and demand 100 - 0.5 MW. The feeder costs 0.01 x (100 + 400) a MW."""
    bids = [sell("gen", 10, 500, "a", slope=0.2), buy("town", 100, 200, "b", slope=-0.5)]
    result = clear(bids, (), FEEDER, FEEDER_OUT, classes=(AvailabilityClass("any", lost_load_price=400.0),))
    mw = 85 / 0.7
    assert awards(result)["town"] == approx(mw, abs=1e-4)
    assert result.prices["a"] == approx(10 + 0.2 * mw, abs=1e-4)
    assert result.classes["any"].prices["b"] == approx(100 - 0.5 * mw, abs=1e-4)


def test_ramps_run_from_the_period_before():
    rules, before, sold_mw = Rules("m", "joint"), None, []
    for hour, demand_mw in enumerate((100, 100, 5)):
        bids = (
            sell("slow", 10, 100, ramp_up_mw=20.0, ramp_down_mw=30.0, initial_mw=40.0),
            sell("fast", 50, 100),
            buy("town", 90, demand_mw),
        )
        period = PERIOD + timedelta(hours=hour)
        [cycle] = run_cycles(
            rules, Grid(), [Book(period, tuple(replace(b, period=period) for b in bids))], before
        )
        before = cycle.left
        sold_mw.append(awards(cycle.result)["slow"])
        assert run_cycle(rules, Grid(), cycle.assessment.book).result == cycle.result
    assert sold_mw == [60, 80, 5] and list(cycle.result.details["released"].values()) == [45]


def test_equal_bids_and_equal_reserves_share_pro_rata():
    bids = [sell("x", 10, 30, "a"), sell("y", 10, 90, "a"), buy("town", 90, 40, "b")]
    offers = [offer(who, "reserve_up", 50, mw, "b", 2) for who, mw in (("p", 60), ("q", 20))]
    result = clear(bids, offers, FEEDER, FEEDER_OUT, classes=FIRM)
    assert awards(result) == {"town": 40, "x": 10, "y": 30}
    assert result.remedial.awards == {"p": {"reserve_up": 30}, "q": {"reserve_up": 10}}


def test_curtailment_is_pro_rata_and_spares_what_is_held_as_shed():
    grid = Grid((Bus("a"), Bus("b"), Bus("c")), (*FEEDER.lines, Line("bc", "b", "c", 0.1)))
    bids = [
        sell("far", 10, 200, "a"),
        sell("near", 5, 50, "b"),
        buy("x", 900, 60, "b"),
        buy("y", 900, 40, "c"),
    ]
    classes = (AvailabilityClass("any", lost_load_price=400.0),)
    result = clear(bids, (), grid, FEEDER_OUT, classes=classes)
    assert result.classes["any"].ees == {"x": 0.995, "y": 0.995}
    bids = [sell("far", 10, 200, "a"), buy("x", 900, 60, "b"), buy("y", 900, 40, "b")]
    result = clear(bids, [offer("x", "shed", 100, 500, "b")], grid, FEEDER_OUT, classes=classes)
    assert result.remedial.awards["x"] == {"shed": 60} and result.classes["any"].ees == {"x": 1, "y": 0.99}
    assert [result.settlements[name].remedial_income for name in ("x", "y", "far")] == [60, 160, 100]


def test_nobody_holds_down_or_sheds_a_rivals_mw():
    offers = [offer("idle", "reserve_down", 0, 50, "a"), offer("idle", "shed", 0, 50, "b")]
    result = clear([sell("gen", 10, 100, "a"), buy("town", 900, 50, "b")], offers, FEEDER, FEEDER_OUT)
    assert (
        result.remedial.awards["idle"] == {"reserve_down": 0, "shed": 0}
        and result.settlements["idle"].net == 0
    )


def test_a_reserve_down_with_no_unit_draws_on_each_of_its_bidders():
    bids = [sell("gen", 10, 30, "a", name, availability=0.999) for name in "12"] + [buy("town", 900, 60, "b")]
    result = clear(bids, [offer("gen", "reserve_down", 5, 50, "a", 0.1)], FEEDER, FEEDER_OUT)
    assert result.remedial.awards["gen"] == {"reserve_down": 50}
    assert result.remedial.expected_cost == approx(
        0.01 * (50 * 5 + 10 * 100 + 60 * 10_000) + 0.002 * 30 * 10_000
    )


def test_a_site_draws_no_more_than_its_capacity():
    bids = [
        sell("gen", 10, 100, unit="u"),
        buy("mill", 90, 30, unit="s"),
        buy("mill", 80, 30, name="2", unit="s"),
    ]
    units = [RegisteredUnit("gen", "u", 100.0), RegisteredUnit("mill", "s", 45.0, side="buy")]
    assert clear(bids, units=units).awards["mill"] == {"1": 30, "2": 15}


def test_a_dc_line_stops_when_the_unit_behind_it_fails():
    grid = Grid(
        (Bus("a"), Bus("b")), (Line("ab", "a", "b", limit_mw=80.0, reverse_limit_mw=0.0, loss_linear=0.05),)
    )
    result = clear(
        [sell("gen", 10, 100, "a", availability=0.999), buy("town", 900, 100, "b")], (), grid, FEEDER_OUT
    )
    assert awards(result) == {"gen": 80, "town": 76} and result.classes["default"].lolp == 0.011


def test_an_overload_that_trade_does_not_cause_is_unsecurable_and_gets_no_worse():
    lines = tuple(Line(name, "a", "b", 0.1, limit_mw=60.0) for name in ("ab", "ab2"))
    grid = Grid((Bus("a", 80.0), Bus("b", -80.0)), lines)
    bids = [sell("gen", 10, 100, "a"), buy("town", 900, 30, "b")]
    result = clear(bids, [offer("diesel", "reserve_up", 50, 20, "b")], grid, FEEDER_OUT, classes=FIRM)
    assert awards(result)["town"] == approx(20, abs=1e-5) and result.remedial.unsecurable == ["ab-out"]


@pytest.mark.parametrize("seed", range(10))
def test_phase_shifts_count_before_and_after_a_failure(seed):
    rules, grid, book = random_market(seed, buses=6)
    shifts = np.random.default_rng(seed).uniform(-0.7, 0.7, len(grid.lines)).tolist()
    lines = (
        replace(x, phase_shift_deg=shift * bool(x.reactance_pu))
        for x, shift in zip(grid.lines, shifts, strict=True)
    )
    grid = replace(grid, lines=tuple(lines))
    book = replace(book, bids=tuple(bid for bid in book.bids if bid.price is not None))
    assert run_cycle(rules, grid, book).result.secure_welfare == approx(
        WholeProgram(rules, grid, book).solve().secure_welfare, abs=0.01
    )


@pytest.mark.parametrize(
    "bids",
    [[], [sell("gen", 10, 0, "a")], [buy("town", None, 5, "b")], [sell("gen", 10, 5, "a", availability=0.0)]],
)
def test_a_market_with_nothing_to_trade_clears(bids):
    result = clear(bids, [offer("diesel", "reserve_up", 50, 20, "b", 1)], FEEDER, FEEDER_OUT, classes=FIRM)
    assert not any(awards(result).values()) and not any(each.net for each in result.settlements.values())


@pytest.mark.parametrize(
    ("bid", "cause"),
    [
        (offer("x", "shed", -1, 5), "price -1"),
        (offer("x", "shed", 1, 5, hold_price=-2), "hold_price -2"),
        (offer("x", "shed", 1, 5, hold_price=float("nan")), "hold_price nan"),
        (offer("x", "reserve_up", 1, 5, class_name="firm"), "plant serves every class"),
        (sell("x", 1, 5, class_name="firm"), "plant serves every class"),
    ],
)
def test_bids_that_it_cannot_take_are_refused(bid, cause):
    with pytest.raises(FieldError, match=cause):
        Validator(Rules("m", "joint", classes=TWO_CLASSES), Grid()).check(bid)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (Rules("m", "joint", classes=(TWO_CLASSES[0], *FIRM)), "is missing from 'firm'"),
        (
            Rules("m", "joint", classes=(TWO_CLASSES[0], AvailabilityClass("firm", 1, 0, 200.0))),
            "must be above the 200",
        ),
        (Rules("m", "joint", remedial=RemedialRules(trim=False)), "remedial.trim"),
        (Rules("m", classes=TWO_CLASSES[:1]), "not used by the traced"),
    ],
)
def test_settings_that_it_cannot_take_are_refused(rules, cause):
    [fault] = design_of(rules).setting_faults(rules, Grid())
    assert cause in str(fault)


@pytest.mark.parametrize("offered_mw", [100, 101, 500])
def test_an_ees_limits_a_fallible_unit_and_does_not_shut_it_out(offered_mw):
    """The unit fails one time in 50, and the town may expect to lose 1%: so it can serve half of the town."""
    bids = [sell("cheap", 10, offered_mw, availability=0.98), sell("sure", 90, 200), buy("town", 250, 200)]
    result = clear(bids, classes=(AvailabilityClass("some", 0.9, 0.99, 200.0),))
    assert awards(result) == approx({"cheap": 100, "sure": 100, "town": 200}, abs=1e-4)
    assert result.classes["some"].ees == {"town": 0.99} and not any(
        s.close_out for s in result.settlements.values()
    )


def test_fixed_demand_is_served_where_a_mix_of_units_keeps_its_ees():
    bids = [sell("cheap", 10, 100, availability=0.95), sell("sure", 90, 80), buy("town", None, 100)]
    result = clear(bids, classes=(AvailabilityClass("some", 0.9, 0.99, 200.0),))
    assert (
        awards(result) == approx({"cheap": 20, "sure": 80, "town": 100}, abs=1e-4) and result.unserved is None
    )


def test_a_trade_covers_its_usage_charge():
    """The base flow runs from a to b, so a MWh more that way costs 3."""
    grid = Grid((Bus("a", 10.0), Bus("b", -10.0)), (replace(FEEDER.lines[0], usage_price=3.0),))
    bids = [sell("gen", 10, 100, "a"), buy("town", 50, 40, "b"), buy("mill", 12, 40, "b")]
    result = clear(bids, (), grid)
    assert awards(result) == {"gen": 40, "mill": 0, "town": 40}
    assert (result.secure_welfare, result.accounts.network) == (40 * 37, 40 * 3)


@pytest.mark.parametrize(("demand_mw", "released"), [(50, None), (20, {"the limit of line 'ab'": 10})])
def test_a_flow_that_must_run_does_so_as_far_as_it_can(demand_mw, released):
    grid = Grid(FEEDER.buses, (Line("ab", "a", "b", limit_mw=80.0, reverse_limit_mw=-30.0),))
    bids = [sell("far", 40, 100, "a"), sell("near", 10, 100, "b"), buy("town", 90, demand_mw, "b")]
    result = clear(bids, (), grid)
    assert result.flows == {"ab": min(30, demand_mw)} and result.details.get("released") == released
    assert result.accounts.network >= 0 and result.accounts.operator >= -0.02
