import math

import numpy as np
import pytest
from scipy.optimize import brentq

from gridclear.engine.auctions.pool import uniform
from gridclear.engine.auctions.pool.curves import Curves, price_range
from gridclear.engine.model.errors import ClearingError
from tests.pool.markets import awards, buy, clear, sell

TABLE_1 = [
    sell("g1", 12, 500, slope=0.02, least=50),
    sell("g2", 6, 500, slope=0.024, least=100),
    buy("d1", 35, 400, slope=-0.032),
    buy("d2", 34, 700, slope=-0.034),
]
TWO_UNITS = [sell("g1", 12, 400, slope=0.02), sell("g2", 6, 300, slope=0.03)]
TABLE_3 = [*TWO_UNITS, buy("d1", 34, 300), buy("d2", 35, 500)]
TABLE_4 = [
    *TWO_UNITS,
    sell("g3", 11, 400, slope=0.022),
    sell("g4", 13, 300, slope=0.026),
    *(buy(f"d{price}", price, mw) for price, mw in {34: 300, 35: 200, 33: 300, 36: 200, 37: 100}.items()),
    buy("d6", 25, 150, slope=-0.06),
]


@pytest.mark.parametrize(
    ("bids", "printed"),
    [
        (TABLE_1, [19.3250, 18.5830, 18.8889]),
        (TABLE_3, [34.5, 34]),
        (TABLE_4, [35, 33.5, 33, 18.0336, 18.7051]),
    ],
)
def test_huang_and_lis_sequences_of_prices(bids, printed):
    result = clear(bids)
    assert result.details["trial_prices"]["system"] == pytest.approx(printed, abs=1e-4)
    assert result.price == pytest.approx(printed[-1], abs=1e-4)


@pytest.mark.parametrize(("rule", "price"), [("low", 20), ("mid", 30), ("high", 40)])
def test_the_rule_picks_from_the_range(rule, price):
    result = clear([sell("a", 20, 10), buy("b", 40, 10)], price_rule=rule, period_minutes=30)
    assert (result.price_low, result.price, result.price_high) == (20, price, 40)
    assert (result.settlements["a"].net, result.welfare, result.cost) == (5 * price, 100, 100)


def test_a_residue_of_rounding_calls_no_offer():
    bids = [sell("a", 20, 0.3), sell("dear", 1000, 1), buy("b", 2000, 0.1), buy("c", 2000, 0.2)]
    result = clear(bids, price_rule="low")
    assert (result.price, awards(result)["dear"]) == (20, 0)


def test_a_trade_must_cover_the_fee():
    result = clear([sell("a", 20, 10), sell("b", 29, 10), buy("c", 30, 20)], fee=1)
    assert awards(result) == {"a": 10, "b": 0, "c": 10}
    assert (result.price, result.settlements["c"].net, result.accounts.operator) == (29, -300, 20)


def test_equal_steps_share_and_a_tie_across_sides_is_flagged():
    result = clear([sell("a", 20, 30), sell("b", 20, 10), buy("c", 40, 20)])
    assert (awards(result), result.unique) == ({"a": 15, "b": 5, "c": 20}, True)
    result = clear([sell("a", 20, 30), buy("c", 20, 20)])
    assert (awards(result), result.unique) == ({"a": 20, "c": 20}, False)


@pytest.mark.parametrize("solver", ["simplex", "interior"])
def test_fixed_demand_comes_first_and_is_unserved_at_the_cap(solver):
    bids = [sell("a", 500, 60), buy("rich", 500, 50), buy("x", None, 60, least=60), buy("y", None, 20)]
    result = clear(bids, price_cap=500, fee=1, solver=solver)
    assert awards(result) == {"a": 60, "rich": 0, "x": 45, "y": 15}
    assert (result.price, result.unserved, result.details["unserved"]) == (
        500,
        20,
        {"x": {"1": 15}, "y": {"1": 5}},
    )


def test_fixed_demand_that_is_just_met_pays_the_last_offer():
    result = clear([sell("a", 20, 60, fixed_cost=7), buy("x", None, 60)])
    assert (result.price, result.unserved, result.cost, result.welfare) == (20, None, 1207, -1207)


@pytest.mark.parametrize(
    ("bids", "words"),
    [
        ([sell("a", 1, 80, least=70), buy("b", None, 50)], "sellers' minimums .* by 20 MW.*'a' bid '1'"),
        ([sell("a", 1, 80), buy("b", 9, 99, least=80.5)], "buyers' minimums .* by 0.5 MW.*'b' bid '1'"),
    ],
)
def test_an_infeasible_market_names_its_cause(bids, words):
    with pytest.raises(ClearingError, match=f"2026-01-05T00:00:00Z is infeasible: {words}"):
        clear(bids)


def test_an_empty_book_has_no_price():
    assert clear([]).prices == {"system": None}


def offers(price, slope, quantity_mw, demand_mw):
    count = len(price)
    low_mw, high_mw = np.append(np.zeros(count), -demand_mw), np.append(quantity_mw, 0)
    return Curves(
        np.zeros(count + 1, int), np.append(price, 0), np.append(slope, 0), low_mw, high_mw, low_mw < 0
    )


@pytest.mark.parametrize("sloped", [False, True])
def test_a_hostile_book_takes_few_trials(sloped, monkeypatch):
    """Each price dwarfs those before it, so a mean rules out only a few of them."""
    price = 1.5 ** np.arange(1000)
    curves = offers(price, np.full(1000, 1.0 * sloped), price / 4, 0.8)
    monkeypatch.setattr(uniform, "_residue_mw", lambda curves: 1e-9)
    guarded = uniform.clear_uniform(curves)
    monkeypatch.setattr(uniform, "PATIENCE", 10**6)
    plain = uniform.clear_uniform(curves)
    assert guarded.injection_mw == pytest.approx(plain.injection_mw)
    assert len(guarded.trial_prices) <= 13 + math.log2(4000) < len(plain.trial_prices) / 2


@pytest.mark.parametrize("patience", [0, 1, 12])
def test_large_books_against_a_root_finder(patience, monkeypatch):
    monkeypatch.setattr(uniform, "PATIENCE", patience)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        count = rng.choice([2, 5, 2000])
        price, quantity_mw = rng.lognormal(3, 1, count).round(), rng.uniform(1, 50, count)
        slope = 10 ** rng.uniform(-7, 1, count) * (rng.random(count) < rng.choice([0.5, 1]))
        demand_mw = rng.uniform(0.01, 0.99) * quantity_mw.sum()

        def excess_mw(p, price=price, slope=slope, quantity_mw=quantity_mw, demand_mw=demand_mw):
            return np.clip((p - price) / np.maximum(slope, 1e-30), 0, quantity_mw).sum() - demand_mw

        curves = offers(price, slope, quantity_mw, demand_mw)
        injection_mw = uniform.clear_uniform(curves).injection_mw
        assert abs(injection_mw.sum()) < 1e-7
        root = brentq(excess_mw, -1, 1e5, xtol=1e-10, maxiter=500)
        assert price_range(curves, injection_mw) == pytest.approx((root, root), abs=1e-6)
