"""Studies of the joint-premium case: firm power costs 16.4 and basic 13, and security costs 410 in all."""

import shutil

import pytest

from gridclear.engine.model.errors import InputError
from tests.conftest import ROOT
from tests.studies.markets import command, study, written

PREMIUM = ROOT / "tests/cases/joint-premium"
SECOND_LINE = '[[lines]]\nline = "ab2"\nfrom = "a"\nto = "b"\nreactance = 0.1\nlimit = 100\n'
TO_JOINT = """[rules]
mechanism = "joint"
classes = [
    { name = "basic", availability = 0.9, lost_load_price = 200 },
    { name = "firm", availability = 0.999, lost_load_price = 10000 },
]
"""


def cleared(folder, state):
    command("clear", folder, "--state", state)
    return state


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return cleared(PREMIUM, tmp_path_factory.mktemp("joint") / "state")


def changed(tmp_path, **texts):
    """The case's journal, with these files in place of its own."""
    folder = shutil.copytree(PREMIUM, tmp_path / "market")
    for name, text in texts.items():
        written(folder / ("market.toml" if name == "market" else f"{name}.csv"), text)
    return cleared(folder, tmp_path / "state")


def test_ranges_are_found_by_clearing_again_and_rates_are_of_secure_welfare(state):
    price, quantity = study("sensitivity", state, "--participant", "mill", "--bid", "1")
    assert (price["method"], price["gap"]) == ("search", 0)
    assert (price["low"], price["welfare"]) == pytest.approx((13, 30), abs=2e-3)
    assert (quantity["high"], quantity["welfare"]) == pytest.approx((50, 100 - 13), abs=2e-3)
    assert quantity["awards"] == {"far": {"1": 1}, "mill": {"1": 1}}
    assert "secure welfare per unit" in command("study", "sensitivity", state, "--line", "ab")


def test_a_lone_class_is_not_ranged_by_the_pools_basis(tmp_path):
    """Reserve backs 100 MW of the cheap unit, and the dear unit's 100 MW at 50 come next."""
    state = cleared(ROOT / "tests/cases/joint-reserve", tmp_path / "state")
    _, quantity = study("sensitivity", state, "--participant", "town", "--bid", "1")
    assert (quantity["method"], quantity["awards"]) == ("search", {"dear": {"1": 1}, "town": {"1": 1}})
    assert (quantity["low"], quantity["high"], quantity["welfare"]) == pytest.approx(
        (100, 200, 950), abs=2e-3
    )


def test_an_offer_can_grow_past_its_units_capacity_and_its_award_cannot(tmp_path):
    bids = (PREMIUM / "bids.csv").read_text() + "2026-01-05T00:00:00Z,near,1,sell,b,5,20,\n"
    units = "participant,unit,capacity,bus\nfar,1,200,a\nnear,1,30,b\nbackup,r,100,b\n"
    state = changed(tmp_path, bids=bids, units=units)
    _, quantity = study("sensitivity", state, "--participant", "near", "--bid", "1")
    assert quantity["high"] == pytest.approx(30, abs=2e-3)


def test_a_buyers_bid_reaches_a_seller_less_the_cost_of_its_security(state):
    [row] = study("reach", state, "--participant", "far")
    assert row["recorded"]["reached"] == {"clinic": 50, "mill": 30}
    assert {each["buyer"]: each["transferred"] for each in row["benefits"]} == {"mill": 97, "clinic": 1993.6}


def test_offers_beyond_a_units_capacity_do_not_hide_a_pivotal_seller(tmp_path):
    bids = (PREMIUM / "bids.csv").read_text() + "2026-01-05T00:00:00Z,near,1,sell,b,50,100,\n"
    units = "participant,unit,capacity,bus\nfar,1,200,a\nnear,1,30,b\nbackup,r,100,b\n"
    [row] = study("market-power", changed(tmp_path, bids=bids, units=units), "--on-grid")
    assert row["pivotal_on_grid"] == {"far": 50}
    assert row["price"] == row["paid"] == (30 * 13 + 50 * 16.4) / 80


def test_a_second_line_is_worth_the_cost_of_security(state, tmp_path):
    plan = written(tmp_path / "second.toml", SECOND_LINE)
    [row] = study("what-if", state, plan)
    assert (row["recorded"]["secure_welfare"], row["planned"]["secure_welfare"]) == (101_790, 102_200)
    assert "+410.00" in command("study", "what-if", state, plan, "--plot", tmp_path / "plot.svg")
    [ranking] = study("expansion", state, plan)
    assert [(p["welfare"], p["benefit"], p["lolp"]) for p in ranking["plans"]] == [
        (102_200, 410, 0),
        (101_790, 0, 0.01),
    ]


def test_a_fee_is_no_loss_of_welfare(state, tmp_path):
    [ranking] = study("expansion", state, written(tmp_path / "fee.toml", "[rules]\nfee = 1"))
    assert [plan["benefit"] for plan in ranking["plans"]] == [0, 0]


def test_what_if_goes_to_traced_and_back(state, tmp_path):
    to_traced = written(tmp_path / "traced.toml", '[rules]\nmechanism = "traced"')
    [row] = study("what-if", state, to_traced)
    assert row["planned"]["volume_mw"] == 80
    assert "secure_welfare" not in row["planned"]
    assert "not joint" in command("study", "what-if", state, to_traced)

    traced = changed(
        tmp_path,
        market='name = "t"\nremedial.trim = false\nclasses = [{name = "basic"}, {name = "firm", ees = 0.9}]',
        contingency_bids="period,participant,bid,action,bus,price,quantity,class\n"
        "2026-01-05T00:00:00Z,backup,r,reserve_up,b,40,100,firm\n",
    )
    [row] = study("what-if", traced, written(tmp_path / "joint.toml", TO_JOINT))
    # Holding is free, so all 80 MW are backed: 1% of 40 for reserve and of 100 for take-back.
    assert row["planned"]["secure_welfare"] == 102_200 - 80 * 1.4
    with pytest.raises(InputError, match="lost_load_price is missing from 'basic', 'firm'"):
        study("what-if", traced, written(tmp_path / "bare.toml", '[rules]\nmechanism = "joint"'))


def test_expansion_refuses_what_it_cannot_value_alike(state, tmp_path):
    with pytest.raises(InputError, match="changes joint to traced"):
        study("expansion", state, written(tmp_path / "traced.toml", '[rules]\nmechanism = "traced"'))
    with pytest.raises(InputError, match="each class has its lost_load_price"):
        study("expansion", state, "--lost-load-value", 500)
