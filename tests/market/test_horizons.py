"""One gate for several periods, and what a period leaves to the next."""

from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from gridclear import replay_journal
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.topics import PUBLIC
from tests.market.builders import START, bid, faults, hour, terms


def unit(*hours):
    return [bid("1", period=hour(n), start_cost=500, min_quantity=10, unit="u") for n in hours]


def load(*hours, mw=50):
    return [bid("1", "buy", None, mw, hour(n)) for n in hours]


def horizon_costs(clearings):
    return [[result.horizon_cost for result in clearing.results] for clearing in clearings]


def offline(market_terms, rows, state=None):
    bids = [msgspec.convert(row | {"participant": name}, Bid) for name, own in rows.items() for row in own]
    return list(clear_bids(market_terms.setup, bids, [], state))


@pytest.mark.parametrize(("periods", "costs"), [(None, [[2000] * 3]), (2, [[1500] * 2, [500]])])
def test_a_manual_gate_closes_the_horizon_that_clear_does(start, tmp_path, periods, costs):
    market_terms = terms(mechanism="commitment", horizon_periods=periods)
    rows = {"ann": unit(0, 1, 2), "bob": load(0, 1, 2)}
    desk = start(market_terms)
    for name, own in rows.items():
        desk.bids(name, *own)
    desk.close(hour(0))
    assert faults(desk.bids("ann", *unit(1))) == [(0, "period")]
    assert desk.close(hour(2))["accepted"] == (periods == 2)
    clearings = start(market_terms).clear()
    assert horizon_costs(clearings) == costs
    assert start(market_terms).journal.pending_periods() == set()
    for state in (None, tmp_path / "offline"):
        assert [c.results for c in offline(market_terms, rows, state)] == [c.results for c in clearings]
    assert replay_journal(tmp_path / "state").results == replay_journal(tmp_path / "offline").results


def test_the_clock_closes_a_day_at_once(start, tmp_path):
    market_terms = terms("clock", mechanism="commitment")
    desk = start(market_terms)
    desk.bids("ann", *unit(5, 6, 24))
    desk.bids("bob", *load(5, 6, 24))
    desk.advance(minutes=30)
    assert faults(desk.bids("ann", *unit(23, 25))) == [(0, "period")]
    assert horizon_costs(desk.clear()) == [[1500, 1500]]
    desk.advance(hours=23)
    assert desk.clear() == []
    desk = start(market_terms, START + timedelta(hours=24, minutes=1))
    desk.advance()
    assert horizon_costs(desk.clear()) == [[1000, 1000]]
    desk.advance(days=1)
    assert [clearing.error for clearing in desk.clear()] == [None]  # a day with no bids
    assert len(replay_journal(tmp_path / "state").results) == 5


@pytest.mark.parametrize(("day", "quarters"), [((2025, 10, 26), 100), ((2025, 3, 30), 92)])
def test_a_day_is_the_markets_own(day, quarters):
    schedule = Schedule(Rules("test", "commitment", period_minutes=15, time_zone="Europe/Berlin"))
    noon = datetime(*day, 12, tzinfo=UTC)
    first, following = schedule.horizon(noon)
    assert (following - first) / schedule.length == quarters
    assert (schedule.gate(noon), schedule.next_period(noon), schedule.previous(following)) == (
        first,
        following,
        first,
    )


def ramping(*hours):
    return {
        "ann": [bid("1", period=hour(n), ramp_up=20, initial=0) for n in hours],
        "bob": [bid("1", "buy", 50, 100, hour(n)) for n in hours],
    }


def outputs(clearings):
    return [clearing.results[0].awards.get("ann", {}).get("1") for clearing in clearings]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_period_starts_from_the_one_before(start, tmp_path, restarts):
    market_terms, rows = terms(mechanism="regional"), ramping(0, 1, 2, 4)
    desk, clearings = start(market_terms), []
    for name, own in rows.items():
        desk.bids(name, *own)
    for hours in ((0,), (1, 2), (3,), (4,)):
        for n in hours:
            desk.close(hour(n))
        desk = start(market_terms) if restarts else desk
        clearings += desk.clear()
    assert outputs(clearings) == [20, 40, 60, None, 20]
    assert outputs(offline(market_terms, rows)) == [20, 40, 60, 20]
    assert len(replay_journal(tmp_path / "state").results) == 5


def test_a_failed_period_runs_again_from_the_same_state(start, tmp_path, monkeypatch):
    market_terms = terms(mechanism="regional")
    desk = start(market_terms)
    for name, own in ramping(0, 1, 2).items():
        desk.bids(name, *own)
    desk.close(hour(0))
    desk.clear()
    desk.close(hour(1))
    with monkeypatch.context() as patch:
        patch.setattr("gridclear.engine.market.cycle.run_cycles", None)
        assert desk.clear()[0].error
    desk = start(market_terms)
    desk.close(hour(1))
    desk.close(hour(2))
    assert outputs(desk.clear()) == [40, 60]
    assert len(replay_journal(tmp_path / "state").results) == 3


def test_the_public_hears_of_a_shortage_and_of_no_bid(start):
    desk = start(terms(mechanism="pool", price_cap=900))
    desk.bids("ann", bid())
    assert desk.bids("bob", {"period": hour(0), "bid": "1", "side": "buy", "quantity": 130})["accepted"] == 1
    desk.close()
    desk.clear()
    (cleared,) = [event for event in desk.events(PUBLIC) if event["type"] == "cleared"]
    assert (cleared["price"], cleared["price_low"], cleared["unserved_mw"]) == (900, 900, 30)
    assert "bob" not in str(desk.events(PUBLIC) + desk.events("ann"))
