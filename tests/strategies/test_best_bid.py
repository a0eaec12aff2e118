import numpy as np
import pytest
from pytest import approx

from gridclear.commands.strategy_inputs import forecast_of
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.gateways.strategies.staircase import Scenario, best_bid, scenarios_of
from gridclear.gateways.strategies.trial import with_offers
from tests.strategies.markets import AT, FOUR_BUS, OF_A, buy, pool, sell, seller, strategy


def test_the_four_bus_case():
    (found,) = strategy("best-bid", FOUR_BUS / "base", *OF_A)
    assert found["critical_points"] == approx([10.287, 10.755, 11.4, 11.943], abs=0.001)
    assert (found["multiplier"], found["side"]) == (approx(11.4), "below")
    assert [found["profit"], found["cleared_profit"]] == approx([-271.37] * 2, abs=0.05)


def test_four_scenarios_with_probabilities():
    shares = {"base": 0.45, "high-bid": 0.05, "low-demand": 0.45, "high-demand": 0.05}
    scenarios = [word for name, share in shares.items() for word in (FOUR_BUS / name, "-p", share)]
    (found,) = strategy("best-bid", *scenarios, *OF_A)
    assert [found["multiplier"], found["profit"]] == approx([83.33, 791.58], abs=0.05)
    assert [piece["profit_to"] for piece in found["curve"][-2:]] == approx([197.18, 53.03], abs=0.05)


def test_the_congested_case_has_the_published_critical_points():
    (found,) = strategy("best-bid", FOUR_BUS / "congested", *OF_A)
    assert found["critical_points"] == approx([9.464, 10.594, 10.7545, 11.4, 11.9429, 95.2381], abs=0.001)


def test_a_lower_cap_moves_the_best_offer():
    (found,) = strategy("best-bid", FOUR_BUS / "high-demand", *OF_A, "--cap", 60)
    assert (found["multiplier"], found["offers"]["1-2"]) == approx((50, 60), abs=1e-4)
    assert "1-3" not in found["offers"]


def test_a_range_of_prices_bends_the_curve_while_awards_stay():
    """From 20 up, the price is midway between the seller's own offer and 50. Below, 20 takes its place."""
    bids = (sell("a", 10, 50), sell("b", 20, 50), sell("b", 50, 50, "2"), buy(None, 100))
    best = best_bid([Scenario(pool(price_cap=100), Book(AT, bids), seller("a", bids))])
    assert best.critical_points == approx([2, 5], abs=1e-5)
    assert [best.pieces[0].profit(1), best.pieces[1].profit(3), best.profit] == approx([1250, 1500, 2000])


def check_against_a_sweep(scenario, multipliers):
    """The sweep goes through the whole cycle and its ledger, so it is rounded to cents."""
    best, setup, own = best_bid([scenario]), scenario.setup, scenario.seller
    for multiplier in multipliers:
        offers = scenario.offers(multiplier)
        gone = [o for o in own.offers if o.id not in {kept.id for kept in offers}]
        result = run_cycle(setup.rules, setup.grid, with_offers(scenario.book, offers, gone)).result
        awards = [result.awards.get(own.name, {}).get(offer.id, 0.0) for offer in own.offers]
        statement = result.settlements.get(own.name)
        net = statement.net - statement.close_out if offers else 0.0  # the pieces leave close-out out
        profit = net - setup.rules.period_hours * own.cost(awards)
        (piece,) = (piece for piece in best.pieces if piece.start < multiplier < piece.end)
        assert piece.profit(multiplier) == approx(profit, abs=0.03)
        assert profit <= best.profit + 0.03
    assert best.cleared_profit == approx(best.profit, abs=0.03)


@pytest.mark.parametrize("points", [20, pytest.param(600, marks=pytest.mark.slow)])
def test_the_congested_case_against_a_sweep(points):
    forecast = forecast_of(FOUR_BUS / "congested", FOUR_BUS / "costs.csv")
    (scenario,) = scenarios_of([forecast], [1.0], "A", None)[AT]
    check_against_a_sweep(scenario, [*np.linspace(9.0123, 12.5, points), *np.linspace(0.1, 99, points // 4)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_random_congested_grid_against_a_sweep(seed):
    random, buses = np.random.default_rng(seed), "vwxyz"
    ends = ["vw", "wx", "xy", "yz", "zv", "vx"]
    lines = [Line(e, *e, random.uniform(0.1, 0.3), limit_mw=random.uniform(8, 25)) for e in ends]
    setup = pool(Grid(tuple(map(Bus, buses)), tuple(lines)), price_cap=90, fee=seed % 2, period_minutes=30)
    bids = [
        sell(name, random.uniform(5, 60), random.uniform(20, 70), str(n), bus=buses[random.integers(5)])
        for name in "abc"
        for n in range(3)
    ]
    bids += [
        buy(None if seed % 3 == 1 else 80 - n, random.uniform(20, 60), b, bus=b) for n, b in enumerate(buses)
    ]
    scenario = Scenario(setup, Book(AT, tuple(bids)), seller("a", bids))
    assert any(scenario.trial(multiplier).congested for multiplier in (0.1, 1, 3))
    top = 90 / min(offer.price for offer in scenario.seller.offers)
    check_against_a_sweep(scenario, random.uniform(0, top, 150))
