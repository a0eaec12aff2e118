import numpy as np
import pytest
from pytest import approx

from gridclear.example_folders import example_folder
from gridclear.gateways.strategies.learners import METHODS, predicted_mutations
from tests.strategies.markets import TWO_SELLERS, printed, strategy

QUICK = ("--population", 4, "--generations", 2)


def check_within_one_percent(*options):
    (found,) = strategy("learn", TWO_SELLERS, *options)
    assert len(found["sellers"]) == 2
    for seller in found["sellers"].values():
        assert (seller["offers"]["1"], seller["profit"]) == approx((11.63, 270.7), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_equilibrium(method):
    check_within_one_percent("--method", method, "--generations", 20)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("method", METHODS)
def test_and_from_other_seeds(method, seed):
    check_within_one_percent("--method", method, "--seed", seed)


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_run(method):
    runs = [strategy("learn", TWO_SELLERS, *QUICK, "--method", method, "--seed", seed) for seed in (5, 5, 6)]
    assert runs[0] == runs[1] != runs[2]


def test_predicted_mutations_are_as_if_each_bit_were_drawn():
    random = np.random.default_rng(0)
    flips = np.concatenate([predicted_mutations(10, 0.2, random) for _ in range(4000)])
    assert np.bincount(flips) / 4000 == approx([0.2] * 10, abs=0.02)


@pytest.mark.slow
def test_a_lone_seller_learns_to_overbid_in_the_traced_auction(tmp_path):
    (tmp_path / "market.toml").write_text('name = "traced"\n')
    rows = "2026-01-05T00:00:00Z,a,1,sell,10,50\n2026-01-05T00:00:00Z,town,1,buy,16,50\n"
    (tmp_path / "bids.csv").write_text("period,participant,bid,side,price,quantity\n" + rows)
    (found,) = strategy("learn", tmp_path, "--population", 8, "--generations", 10)
    assert 15.5 < found["sellers"]["a"]["offers"]["1"] <= 16


@pytest.mark.parametrize(
    ("example", "seller", "offers"),
    [
        ("assignment", "Ridge Wind", {"green", "plain"}),
        ("bundled", "North Coal", {"1"}),  # and not its contract
        ("pool", "coal", {"1"}),
        ("regional", "Coast Coal", {"1", "2"}),
    ],
)
def test_sellers_learn_in_the_examples(example, seller, offers):
    found = strategy("learn", example_folder(example), "--population", 4, "--generations", 1)[-1]
    assert found["sellers"][seller]["offers"].keys() == offers
    assert any(each["profit"] > 0 for each in found["sellers"].values())


def test_a_range_that_is_too_narrow_is_pointed_out():
    assert "top of its range" in printed("learn", TWO_SELLERS, "--max-markup", 0.1, "--generations", 3)


@pytest.mark.slow
def test_a_seller_learns_to_bid_up_to_its_rival_in_a_joint_market(tmp_path):
    files = {
        "market.toml": 'name = "m"\nmechanism = "joint"\n',
        "units.csv": "participant,unit,capacity,availability\nhydro,dam,120,0.99\ngas,turbine,100,\n",
        "bids.csv": "period,participant,bid,side,price,quantity,unit\n"
        "2026-01-05T00:00Z,hydro,1,sell,10,120,dam\n2026-01-05T00:00Z,gas,1,sell,40,100,turbine\n"
        "2026-01-05T00:00Z,town,1,buy,500,90,\n",
        "contingency_bids.csv": "period,participant,bid,action,price,quantity,unit,hold_price\n"
        "2026-01-05T00:00Z,gas,spare,reserve_up,50,100,turbine,3\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (found,) = strategy("learn", tmp_path, "--max-markup", 50, "--population", 8, "--generations", 6)
    hydro, gas = (found["sellers"][name] for name in ("hydro", "gas"))
    assert hydro["offers"]["1"] > 25 and hydro["profit"] > 0
    assert gas["profit"] > 0  # what it holds counts, whether or not it sells
