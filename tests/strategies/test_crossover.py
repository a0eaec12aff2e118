from pytest import approx

from gridclear.gateways.strategies.crossover import OfferedUnit, compare
from tests.strategies.markets import CROSSOVER, sell, strategy

PEAK = ("--period", "2026-01-05T02:00:00Z")


def test_case_c():
    (found,) = strategy("crossover", CROSSOVER, "--participant", "g4", "--rival", "g1", *PEAK)
    assert found["crossovers"] == [approx({"mw": 550, "ratio": 0.002 * 550 + 10 + 3800.7 / 550})]
    assert [each["cheaper"] for each in found["ranges"]] == ["rival", "own"]


def test_a_longer_run_spreads_the_start_cost():
    (found,) = strategy("crossover", CROSSOVER, "--participant", "g4", "--rival", "g1", *PEAK, "--hours", 2)
    assert found["crossovers"][0]["mw"] == approx((42 + 24 / 2) / 0.12)


def test_a_reshaped_bid_crosses_where_asked_and_wins_the_peak():
    found = strategy("crossover", CROSSOVER, "--participant", "g4", "--rival", "g1", "--cross-at", 300)
    assert [period["crossovers"][0]["mw"] for period in found] == approx([300] * 4)
    assert [period["own"]["award"] for period in found] == approx([0, 0, 500, 400])


def test_curves_of_several_rows_can_cross_twice_or_coincide():
    bent = OfferedUnit((sell("a", 5, 50, fixed_cost=100), sell("a", 20, 50, "2")), 1)
    straight = OfferedUnit((sell("b", 10, 100),), 1)
    stretches = compare(bent, straight)
    assert [s.to_mw for s in stretches] == approx([20, 65, 100])
    assert [s.cheaper for s in stretches] == ["rival", "own", "rival"]
    assert compare(bent, bent) == [(0, 100, "neither")]
