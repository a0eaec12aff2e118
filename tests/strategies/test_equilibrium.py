import shutil

import numpy as np
import pytest
from pytest import approx

from gridclear.engine.model.errors import InputError
from gridclear.gateways.strategies.equilibrium import find_equilibria, offers_in
from tests.strategies.markets import TWO_SELLERS, TwoBuses, buy, game, pool, sell, strategy


def test_the_two_seller_example():
    (found,) = strategy("equilibrium", TWO_SELLERS)
    assert found["verdict"] == "one"
    for seller in found["equilibria"][0]["sellers"].values():
        assert seller["offers"]["1"] == approx(11.63, abs=0.005)
        assert seller["profit"] == approx(270.7, abs=0.05)


def test_several_periods_with_a_fuel_value(tmp_path):
    folder = shutil.copytree(TWO_SELLERS, tmp_path / "market")
    header, *rows = (folder / "bids.csv").read_text().splitlines()
    later = [row.replace("T00", "T01").replace("buy,30", "buy,36") for row in rows]
    (folder / "bids.csv").write_text("\n".join([header, *rows, *later]))
    factor = np.array([1.1, 1.0])
    for found, top in zip(strategy("equilibrium", folder, "--fuel", "east=2:0.2"), (30, 36), strict=True):
        # Each seller's price less its marginal cost is its output times the slope of the demand left to it.
        sold_mw = np.linalg.solve(
            0.08 + np.diag(0.02 * factor + 1 / (1 / 0.02 + 1 / 0.08)), top - 10 * factor
        )
        (sellers,) = (each["sellers"] for each in found["equilibria"])
        assert [sellers[name]["award"] for name in ("east", "west")] == approx(sold_mw, abs=1e-4)
        assert sellers["east"]["fuel_burnt"] == approx((10 * sold_mw[0] + 0.01 * sold_mw[0] ** 2) / 2)


@pytest.mark.slow
def test_under_congestion_each_seller_is_a_monopolist_at_its_bus():
    market = TwoBuses(20, top=(30, 60))
    (found,) = find_equilibria(market.game()).found
    profits = (market.top + market.fall * [20, -20] - market.cost) ** 2 / (2 * market.fall + market.slope) / 2
    assert found.play.congested == ["ab"]
    assert [sales.profit for sales in found.play.sales] == approx(profits)
    assert max(market.gain(found.play.markups, index) for index in (0, 1)) < 1e-6


@pytest.mark.slow
def test_a_thin_line_between_equals_leaves_none():
    """No power flows at the candidate, yet either seller gains by letting the line fill."""
    market = TwoBuses(5)
    result = find_equilibria(played := market.game())
    assert result.verdict == "none"
    uncongested = result.refuted[0]
    assert not uncongested.play.congested
    assert uncongested.replies[0].gain == approx(market.gain(uncongested.play.markups, 0), abs=0.01)
    with pytest.raises(InputError, match="no equilibrium"):
        offers_in([(played, result)], "a", None)


def test_with_tight_capacity_either_seller_can_set_the_price():
    bids = [sell("a", 10, 100, slope=0.02), sell("b", 10, 100, slope=0.02), buy(30, 375, slope=-0.08)]
    result = find_equilibria(played := game(pool(price_cap=100), bids))
    awards = sorted([sales.award_mw[0] for sales in each.play.sales] for each in result.found)
    assert result.verdict == "several"
    assert np.array(awards) == approx(np.array([[12 / 0.18, 100], [100, 12 / 0.18]]))
    with pytest.raises(InputError, match="2 equilibria"):
        offers_in([(played, result)], "a", None)
    picked = [offers_in([(played, result)], "a", pick)[0][0].price for pick in (1, 2)]
    assert sorted(picked) == approx([10, 10 + 0.08 * 12 / 0.18])


def test_a_monopolist_facing_fixed_demand_goes_to_the_cap():
    (found,) = find_equilibria(
        game(pool(price_cap=100), [sell("a", 10, 100, slope=0.1), buy(None, 50)])
    ).found
    assert found.play.markups == approx([80])  # where its last MW is offered at the cap


def test_one_mark_up_covers_a_seller_s_several_offers():
    halves = [sell("a", 10, 150, n, slope=0.04) for n in "12"]
    bids = [*halves, sell("b", 10, 300, slope=0.02), buy(30, 375, slope=-0.08)]
    (found,) = find_equilibria(game(pool(price_cap=100), bids)).found
    assert found.play.markups == approx([1.6327] * 2, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_every_verdict_agrees_with_a_fine_sweep(seed):
    draw = np.random.default_rng(seed).uniform
    market = TwoBuses(draw(10, 120), draw(5, 15, 2), draw(0.02, 0.1, 2), draw(25, 50, 2), draw(0.05, 0.2, 2))
    result = find_equilibria(market.game())
    assert result.found or result.refuted
    for candidate in result.found + result.refuted:
        gains = [market.gain(candidate.play.markups, index) for index in (0, 1)]
        assert candidate.stable == (max(gains) < 0.01)
        assert all(reply.gain >= gain - 1e-4 for reply, gain in zip(candidate.replies, gains, strict=True))
