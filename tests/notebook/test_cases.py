"""A market on another program's grid is the one that its folder would be."""

import warnings

import pytest

from gridclear import InputError, Market
from tests.grids.cases import write_case
from tests.notebook.markets import bid, two_buses

BIDS = [bid("wind", "sell", 10, 200, bus=1), bid("town", "buy", 50, 100, bus=2)]


@pytest.fixture
def network(tmp_path):
    return {"file": write_case(tmp_path / "grid.m")}


def test_a_pool_passes_over_emergency_limits_however_it_came_by_the_case(network, tmp_path):
    (tmp_path / "market.toml").write_text('name = "m"\nmechanism = "pool"\n[network]\nfile = "grid.m"')
    changed = Market(network=network, bids=BIDS)
    changed.settings["mechanism"] = "pool"
    for market in (Market(mechanism="pool", network=network, bids=BIDS), changed):
        assert market.clear()[0].cost == pytest.approx(1000)
    with pytest.warns(UserWarning, match="no bids"):
        loaded = Market(tmp_path)
    loaded.save(tmp_path / "pool")
    assert "emergency_limit" not in (tmp_path / "pool/lines.csv").read_text()
    loaded.settings["mechanism"] = "joint"
    loaded.save(tmp_path / "joint")
    assert "emergency_limit" in (tmp_path / "joint/lines.csv").read_text()


def test_a_pool_still_refuses_an_emergency_limit_that_was_typed():
    market = Market(mechanism="pool", **two_buses())
    market.lines[0]["emergency_limit"] = 50
    with pytest.raises(InputError, match="not used by the pool"):
        market.clear()


def test_reading_a_case_warns_of_no_other_table(network):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Market(network=network, bids=BIDS, classes=[{"name": "firm", "availability": 0.99}])
