"""A horizon starts as the one before it ended."""

import pytest
from msgspec.structs import replace

from gridclear import replay_journal
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso
from gridclear.replay.studies.recorded import open_archive
from tests.commitment.markets import at, buy, rules_of, sell, town, unit
from tests.journal.recording import send_bids
from tests.market.builders import terms
from tests.market.conftest import start  # noqa: F401


def gas(periods):
    return [sell(period, "gas", 50, 100) for period in periods]


def cleared(bids, horizon_periods):
    clearings = list(clear_bids(Setup(rules_of(horizon_periods=horizon_periods)), bids, []))
    assert [clearing.error for clearing in clearings if clearing.error] == []
    return [result for clearing in clearings for result in clearing.results]


def coal_mw(results):
    return [sum(result.awards.get("coal", {}).values()) for result in results]


@pytest.mark.parametrize("horizon", [1, 2, 3])
def test_a_start_is_paid_once_and_down_time_runs_on(horizon):
    coal = unit("coal", range(7), 10, 40, 100, start_cost=300, min_down_hours=4)
    results = cleared(coal + gas(range(7)) + town(80, 80, 5, 80, 80, 80, 80), horizon)
    assert coal_mw(results) == [80, 80, 0, 0, 0, 0, 80]
    assert sum(result.cost for result in results) == 2 * 300 + 240 * 10 + 245 * 50


def test_up_time_and_ramps_run_on():
    coal = unit("coal", range(4), 60, 20, 200, min_up_hours=3, ramp_down_mw=30)
    results = cleared(coal + gas(range(4)) + town(180, 90, 90, 90), 1)
    assert coal_mw(results) == [80, 50, 20, 0]


@pytest.mark.parametrize(("later", "mw"), [(3, 0), (4, 0), (5, 80)])
def test_periods_that_nobody_bid_for_count_as_off(later, mw):
    periods = [0, later]
    loads = [buy(period, "town", None, 80) for period in periods]
    assert coal_mw(
        cleared(unit("coal", periods, 10, 40, 100, min_down_hours=4) + gas(periods) + loads, 1)
    ) == [80, mw]


def test_a_stated_initial_outranks_it():
    coal = unit("coal", range(2), 10, 40, 100, min_down_hours=4)
    coal += unit("coal", [2], 10, 40, 100, min_down_hours=4, initial_mw=0.0)
    assert coal_mw(cleared(coal + gas(range(3)) + town(80, 5, 80), 2)) == [80, 0, 80]


def test_a_change_of_state_costs_the_same_across_horizons():
    states = [("1x1", 100, 200), ("2x1", 200, 500)]
    plant = [
        sell(t, "plant", 10, mw, name, unit="cc", state=name, start_cost=cost)
        for t in (0, 1)
        for name, mw, cost in states
    ]
    assert [result.cost for result in cleared(plant + town(80, 180), 1)] == [800 + 200, 1800 + 300]


def test_a_unit_held_on_above_all_demand_is_released_and_stops_no_market():
    results = cleared(unit("coal", range(2), 10, 40, 100, min_up_hours=4) + gas(range(2)) + town(80, 5), 1)
    assert coal_mw(results) == [80, 0]
    assert [result.details.get("released") for result in results] == [None, True]


def close_outs(coal, horizon):
    periods = range(len(coal))
    results = cleared(coal + gas(periods) + town(*[60] * len(coal)), horizon)
    return coal_mw(results), [result.settlements["coal"].close_out for result in results]


def repriced(prices, first=None, **fields):
    rows = [unit("coal", [t], price, 50, 100, **fields)[0] for t, price in enumerate(prices)]
    return [replace(rows[0], **first or {}), *rows[1:]]


@pytest.mark.parametrize("fields", [{"min_up_hours": 4}, {"ramp_down_mw": 4, "stop_limit_mw": 50}])
def test_a_unit_that_is_held_on_cannot_name_its_pay(fields):
    mw, paid = close_outs(repriced([19, 9000, 9000], **fields), 1)
    assert min(mw) >= 50 and paid == [0, 0, 0]


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("first", [{"must_run": True}, {"initial_mw": 50.0, "initial_hours": 0.0}])
def test_nor_can_one_that_puts_itself_on(first, horizon):
    assert close_outs(repriced([9000] * 3, first, min_up_hours=4), horizon) == ([50] * 3, [0] * 3)


def test_cheap_hours_do_not_buy_a_dear_offer_for_the_next_horizon():
    assert close_outs(repriced([-900, 500, 500, 500], min_up_hours=4), 2)[1][2:] == [0, 0]


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_unit_that_keeps_its_offer_is_made_whole_while_it_is_held_on(horizon):
    bids = unit("coal", range(3), 60, 50, 100, min_up_hours=4) + gas(range(3)) + town(160, 60, 60)
    assert [result.settlements["coal"].net for result in cleared(bids, horizon)] == [3600, 3000, 3000]


def test_it_outlasts_a_restart_and_replays(start, tmp_path):  # noqa: F811
    market_terms = terms(mechanism="commitment", horizon_periods=1)
    bids = unit("coal", range(4), 10, 40, 100, min_down_hours=4) + gas(range(4)) + town(80, 5, 80, 80)
    send_bids(start(market_terms), [bid for bid in bids if bid.period != at(2)], "bids")
    results = []
    for period in (0, 1, 3):
        desk = start(market_terms)
        desk.close(iso(at(period)))
        results += desk.clear()[0].results
    assert coal_mw(results) == [80, 0, 0]
    assert desk.store.value("SELECT count(*) FROM kept WHERE drawer = 'handover'") == 1
    assert replay_journal(tmp_path / "state").difference is None
    with open_archive(tmp_path / "state") as archive:
        assert [clear_gate(each.gate).results[0] for each in archive] == results
