"""Standing bids, and cancelling everything."""

from datetime import timedelta

import pytest

from gridclear.engine.market.clearing import failure
from gridclear.engine.model.rules import Limits
from tests.desk.builders import assert_replays, awards, events, open_bids, reserve, standing, terms, withdrawn
from tests.market.builders import EVE, bid, faults, hour


def run(desk, *hours):
    for n in hours:
        desk.close(hour(n))
        desk.clear()


def test_a_standing_bid_holds_from_its_first_period_to_its_last_and_one_period_overrides_it(start):
    desk = start(terms())
    desk.bids("ann", standing("1", "sell", 10, 500))
    desk.bids("bob", standing("1", "buy", 90, 10, first=1, last=4))
    desk.bids("bob", bid("1", "buy", 90, 4, hour(2)), bid("1", "buy", 90, 0, hour(3)))
    run(desk, *range(6))
    assert awards(desk, "bob") == {hour(n): {"1": mw} for n, mw in {1: 10, 2: 4, 3: 0, 4: 10}.items()}
    assert open_bids(desk, "bob") == [] and withdrawn(desk, "bob") == []
    assert_replays(desk)


def test_a_bid_overrides_only_its_own_kind_and_cancelling_it_brings_the_standing_one_back(start):
    desk = start(terms())
    desk.bids("ann", standing("1", price=10))
    desk.send("ann", "contingency_bids", bids=[reserve("1", period="*")])
    desk.bids("ann", bid("1", price=20), bid("1", price=30, period=hour(1)))
    desk.send("ann", "cancel", bids=[{"period": hour(1), "bid": "1"}])
    again = desk.send("ann", "cancel", bids=[{"period": hour(1), "bid": "1"}])
    assert "is a standing bid" in again["rejected"][0]["reason"]
    for n, price in enumerate((20, 10)):
        desk.close(hour(n))
        assert (
            desk.book() == [("ann", "1", price)]
            and len(desk.recorder.next_gate().books[0].contingency_bids) == 1
        )
        desk.clear()
    assert desk.send("ann", "cancel", bids=[{"period": "*", "bid": "1"}] * 2)["accepted"] == 1
    assert open_bids(desk, "ann") == []


def test_it_keeps_its_place_in_the_queue_across_a_restart_and_a_new_set_up(start):
    desk = start(terms())
    desk.bids("ann", bid("a"))
    desk.bids("bob", standing("b"), standing("moved"))
    desk.bids("eve", bid("c"))
    desk.bids("bob", standing("moved", price=11))
    desk = start(terms(fee=1.0))
    desk.close()
    assert [name for _, name, _ in desk.book()] == ["a", "b", "c", "moved"]


@pytest.mark.parametrize("fails", [False, True])
def test_a_closed_gate_keeps_its_standing_bids_over_a_restart_whatever_became_of_them(start, fails):
    desk = start(terms())
    desk.bids("ann", standing("old"))
    desk.bids("bob", bid("1", "buy", 50))
    desk.close()
    if fails:
        with desk.recorder.commit():
            desk.recorder.conclude(failure(desk.recorder.next_gate(), "no memory"), desk.now)
    desk.send("ann", "cancel_all")
    desk.bids("ann", standing("new", price=5))
    desk = start(terms())
    if fails:
        desk.close()
    assert desk.book() == [("ann", "old", 10), ("bob", "1", 50)]
    desk.clear()
    assert_replays(desk)


def test_gates_that_passed_while_the_engine_was_down_clear_on_the_standing_bids(start):
    desk = start(terms("clock"))
    desk.bids("ann", standing("1"))
    desk.bids("bob", standing("1", "buy", 50, 7, last=5))
    desk = start(terms("clock"), EVE + timedelta(hours=8))
    desk.advance(seconds=1)
    desk.clear()
    assert list(awards(desk, "ann")) == [hour(n) for n in range(8)]
    assert awards(desk, "bob") == {hour(n): {"1": 7} for n in range(6)} and open_bids(desk, "bob") == []
    assert_replays(desk)


def test_it_never_reaches_a_gate_that_passed_before_it_was_sent(start):
    start(terms("clock"))
    desk = start(terms("clock"), EVE + timedelta(hours=8))
    desk.bids("ann", standing("1", first=0))
    desk = start(terms("clock"), EVE + timedelta(hours=9))
    desk.advance(seconds=1)
    desk.clear()
    assert list(awards(desk, "ann")) == [hour(8)]


def test_an_early_close_of_a_later_period_does_not_end_it(start):
    desk = start(terms("clock"))
    desk.bids("ann", standing("1", last=1))
    run(desk, 3, 1)
    desk.advance(hours=1)
    desk.clear()
    assert list(awards(desk, "ann")) == [hour(1), hour(0)]


@pytest.mark.parametrize("mode", ["manual", "clock"])
def test_it_fills_a_horizon(start, mode):
    market = terms(mode, mechanism="commitment", horizon_periods=4, credit={"bob": 4 * 500})
    desk = start(market)
    desk.bids("ann", standing("1", unit="u", start_cost=100), bid("1", price=20, period=hour(2), unit="u"))
    assert faults(desk.bids("bob", standing("1", "buy", 50, 10.01), standing("1", "buy", 50, 10))) == [
        (0, "credit_limit")
    ]
    desk.advance(hours=1) if mode == "clock" else desk.close()
    desk = start(market, desk.now)
    desk.clear()
    assert awards(desk, "bob") == {hour(n): {"1": 10} for n in range(4)}
    assert_replays(desk)


def test_no_mw_is_sold_twice(start):
    desk = start(terms(units=[("ann", "u", 100)]))
    steps = [standing("a", quantity=40, unit="u"), standing("b", quantity=60, unit="u")]
    assert faults(desk.bids("ann", *steps, standing("c", quantity=1, unit="u"))) == [(2, "quantity")]
    assert desk.bids("ann", steps[0] | {"quantity": 60}, steps[1] | {"quantity": 40})["accepted"] == 2
    desk.bids("ann", bid("today", quantity=40, unit="u"))
    desk.bids("bob", standing("1", "buy", 50, 500))
    run(desk, 0, 1)
    assert awards(desk, "ann") == {hour(0): {"a": 60, "today": 40}, hour(1): {"a": 60, "b": 40}}
    assert withdrawn(desk, "ann") == [(hour(0), "b")]
    assert_replays(desk)


def test_seasons_do_not_add_up(start):
    desk = start(terms(units=[("ann", "u", 100)]))
    desk.bids("ann", standing("winter", unit="u", last=0), standing("summer", unit="u", first=1))
    desk.bids("bob", standing("1", "buy", 50, 500))
    run(desk, 0, 1)
    assert awards(desk, "ann") == {hour(0): {"winter": 100}, hour(1): {"summer": 100}}


def test_a_new_set_up_withdraws_those_that_it_makes_invalid(start):
    desk = start(terms(units=[("ann", "u", 100)]))
    desk.bids("ann", standing("a", quantity=50, unit="u"), standing("b", quantity=50, unit="u"))
    desk.bids("bob", standing("dear", "buy", 900), standing("fair", "buy", 90))
    desk.bids("eve", standing("1", "buy", 90))
    desk = start(terms(units=[("ann", "u", 50)], price_cap=100.0, participants=("ann", "Bob")))
    assert [withdrawn(desk, name) for name in ("ann", "bob", "eve")] == [
        [("*", x)] for x in ("b", "dear", "1")
    ]
    desk.close()
    assert desk.book() == [("ann", "a", 10), ("Bob", "fair", 90)]
    desk.clear()
    assert_replays(desk)


@pytest.mark.parametrize(
    ("row", "field"),
    [
        (standing(first=2, last=1), "last_period"),
        (standing(last=-1), "last_period"),
        (standing(first=0.5), "first_period"),
        (standing() | {"first_period": "2026-01-05T00:00"}, "first_period"),
        (bid() | {"last_period": hour(3)}, "last_period"),
        (standing(price=1e9), "price"),
        (bid(period="**"), "period"),
        (standing("third"), "bid"),
    ],
)
def test_a_bad_one_is_refused_by_name(start, row, field):
    desk = start(terms("clock", limits=Limits(standing_bids=2)))
    desk.bids("ann", standing("1"), standing("2"))
    assert faults(desk.bids("ann", row, standing("2"))) == [(0, field)]


def test_cancel_all_takes_what_it_names_and_nothing_of_a_rivals(start):
    desk = start(terms())
    for name in ("ann", "bob"):
        desk.bids(name, standing("s"), *(bid(period=hour(n)) for n in range(3)))
        desk.send(name, "contingency_bids", bids=[reserve(period=hour(1)), reserve(period="*")])
    desk.close()
    assert faults(desk.send("ann", "cancel_all", peroid=hour(1))) == [(None, "peroid")]
    assert faults(desk.send("ann", "cancel_all", period=hour(0))) == [(0, "period")]
    counts = [
        desk.send("ann", "cancel_all", period=period)["accepted"] for period in (hour(1), "*", None, None)
    ]
    assert counts == [2, 2, 1, 0]
    desk = start(terms())
    assert open_bids(desk, "ann") == [] and len(open_bids(desk, "bob")) == 5
    assert len(desk.book()) == 4
    assert_replays(desk)


def test_revision_1_refused_both_and_still_replays_so(start):
    desk = start(terms(revision=1))
    assert faults(desk.bids("ann", standing())) == [(0, "period")]
    assert faults(desk.send("ann", "cancel_all")) == [(None, "type")]
    desk = start(terms())
    assert desk.bids("ann", standing())["accepted"] == 1 and not events(desk, "ann", "withdrawn")
    assert_replays(desk)


def test_a_mistyped_manual_gate_does_not_trade_it_twice(start):
    desk = start(terms(time_zone="Asia/Kolkata"))
    desk.bids("ann", standing("1"))
    run(desk, 0.5, 0.6)
    assert list(awards(desk, "ann")) == [hour(0.5)] and withdrawn(desk, "ann") == [(hour(0.6), "1")]
    assert faults(desk.bids("ann", standing("2", last=0.5))) == [(0, "last_period")]
