import pytest
from pytest import approx

from gridclear.engine.model.errors import InputError
from tests.conftest import ROOT
from tests.studies.markets import bid, command, four_bus, journal, pocket, study, two_buses, written


def test_shares_are_by_participant_and_an_empty_period_has_no_index(tmp_path):
    sizes = {"a": 20, "b": 25, "c": 15, "d": 10, "e": 10}
    bids = [bid(name, "sell", 10, mw) for name, mw in sizes.items()] + [bid("a", "sell", 11, 20, name="2")]
    bids += [bid("idle", "sell", 99, 20), bid("town", "buy", 50, 100), bid("a", "sell", 10, 5, hour=1)]
    busy, idle = study("market-power", journal(tmp_path / "s", bids))
    assert (busy["hhi"], busy["cr4"]) == (40**2 + 25**2 + 15**2 + 2 * 10**2, 90)
    assert (busy["pivotal"], busy["rsi"]) == (["a", "b"], 0.8)
    assert (idle["hhi"], idle["cr4"], idle["pivotal"]) == (None, None, [])
    assert "lerner" not in busy


def test_congestion_makes_a_small_seller_pivotal(tmp_path):
    (row,) = study("market-power", journal(tmp_path / "s", pocket(), two_buses()), "--on-grid")
    assert (row["pivotal"], row["pivotal_on_grid"]) == ([], {"dear": 30})


@pytest.mark.parametrize("mechanism", ["traced", "pool"])
def test_lerner_index_of_the_published_costs(tmp_path, mechanism):
    bids = [bid("g1", "sell", 8, 10), bid("g2", "sell", 9, 15), bid("e", "buy", 11, 20)]
    costs = written(tmp_path / "c.csv", "participant,cost,slope\ng1,7.6,0.04\ng2,7.97,0.07\n")
    (row,) = study("market-power", journal(tmp_path / "s", bids, mechanism=mechanism), "--costs", costs)
    assert (row["price"], row["competitive_price"]) == (9, approx(8.67, abs=0.003))
    assert row["lerner"] == approx(0.33 / 9, abs=3e-4)


def test_withheld_capacity_shows_as_a_mark_up(tmp_path):
    bids = [bid("big", "sell", 10, 50), bid("peak", "sell", 40, 100), bid("town", "buy", 99, 80)]
    costs = written(tmp_path / "c.csv", "participant,cost,capacity\nbig,10,100\n")
    (row,) = study("market-power", journal(tmp_path / "s", bids), "--costs", costs)
    assert (row["lerner"], row["without_costs"]) == (0.75, ["peak"])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("gencoo,7,0\n", "line 2: participant 'gencoo' has no sell bid"),
        ("genco1,7,-1\n", "line 2: slope"),
        ("genco1,7,0\ngenco1,8,0\n", "line 3: covers the same bids as line 2"),
        ("genco1,,0\n", "cost is empty"),
        ("", "holds no costs"),
    ],
)
def test_bad_costs_are_refused(tmp_path, rows, cause):
    costs = written(tmp_path / "c.csv", "participant,cost,slope\n" + rows)
    with pytest.raises(InputError, match=cause):
        study("market-power", four_bus(tmp_path / "s"), "--costs", costs)


def test_periods_can_be_chosen_and_names_stay_text(tmp_path):
    name = "[red]x\x1b[2J"
    bids = [b for h in range(3) for b in (bid(name, "sell", 1, 5, hour=h), bid("t", "buy", 2, 5, hour=h))]
    state = journal(tmp_path / "s", bids)
    (row,) = study("market-power", state, "--from", "2026-01-05T01:00Z", "--to", "2026-01-05T02:00Z")
    assert row["period"] == "2026-01-05T01:00:00Z"
    assert "[red]x\\x1b[2J" in command("study", "market-power", state)
    with pytest.raises(InputError, match="no cleared period in that time"):
        study("market-power", state, "--period", "2027-01-01T00:00Z")


def test_a_sloped_cost_leaves_a_bundled_offer_its_ramps_and_reserves(tmp_path):
    command("clear", ROOT / "examples/bundled", "--state", tmp_path / "s")
    costs = written(tmp_path / "c.csv", "participant,cost,slope\nNorth Coal,9,0.1\n")  # a mean of 22, as bid
    row = study("market-power", tmp_path / "s", "--costs", costs, "--period", "2026-03-02T17:00Z")[0]
    assert (row["lerner"], row["without_costs"]) == (0, ["East Gas", "South Solar"])
