import pytest
from pytest import approx

from tests.studies.markets import bid, four_bus, journal, meshed, study, written


def test_a_seller_reaches_those_it_was_matched_with(tmp_path):
    bids = [
        bid("a", "sell", 10, 30),
        bid("b", "sell", 20, 50),
        bid("x", "buy", 50, 20),
        bid("y", "buy", 40, 40),
    ]
    (traced,) = study("reach", journal(tmp_path / "t", bids), "--participant", "a")
    assert traced["recorded"]["reached"] == {"x": 20, "y": 10}
    (pool,) = study("reach", journal(tmp_path / "p", bids, mechanism="pool"), "--participant", "a")
    assert pool["recorded"]["reached"] == {"x": 10, "y": 20}


@pytest.mark.parametrize("seed", range(2))
def test_deals_add_up_to_sales_under_congestion(tmp_path, seed):
    state = journal(tmp_path / "s", *meshed(seed))
    for n in range(4):
        sales = study("reach", state, "--participant", f"sell{n}")[0]["recorded"]
        assert sum([*sales["reached"].values(), *sales["displaced"].values()]) == approx(
            sales["sold_mw"], abs=1e-3
        )


def test_the_transferred_benefit_is_the_highest_offer_that_trades(tmp_path):
    from gridclear.replay.studies.recorded import open_archive

    with open_archive(state := four_bus(tmp_path / "s")) as archive:
        grid = next(iter(archive)).gate.setup.grid
    (benefit,) = study("reach", state, "--participant", "genco1")[0]["benefits"]
    assert benefit["transferred"] < benefit["marginal_benefit"] == 11
    for name, change, sold_mw in (("under", -0.001, 1), ("over", 0.001, 0)):
        bids = [
            bid("genco1", "sell", benefit["transferred"] + change, 1, "1"),
            bid("esco1", "buy", 11, 20, "3"),
        ]
        (row,) = study("reach", journal(tmp_path / name, bids, grid), "--participant", "genco1")
        assert row["recorded"]["sold_mw"] == sold_mw


def test_potential_reach_of_an_owner_of_two_units(tmp_path):
    bids = [bid("own", "sell", 30, 10, unit="u"), bid("own", "sell", 35, 10, name="2", unit="v")]
    bids += [bid("rival", "sell", 20, 100), bid("x", "buy", 50, 40), bid("y", "buy", 18, 25)]
    costs = written(tmp_path / "c.csv", "participant,unit,cost,capacity\nown,u,12,15\nown,v,19,\n")
    (row,) = study("reach", journal(tmp_path / "s", bids), "--participant", "own", "--costs", costs)
    assert row["recorded"]["sold_mw"] == 0
    assert row["at_cost"]["units"] == {"u": 10, "v": 10}
    assert (row["potential"]["units"], row["potential"]["reached"]) == ({"u": 15, "v": 25}, {"x": 40})
    assert {unit: sales["sold_mw"] for unit, sales in row["each_unit"].items()} == {"u": 15, "v": 40}
