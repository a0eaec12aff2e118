from datetime import timedelta

import pytest

from gridclear import replay_journal
from gridclear.engine.journal.clock_guard import ClockGuard
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from tests.market.builders import EVE, START, bid, faults, hour, terms

YEAR = timedelta(days=365)


def opened(start, now=EVE, **rules):
    return start(terms("clock", **rules), now, guard=ClockGuard(24))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("seconds", "held"), [(0, False), (1, True)])
def test_the_jump_is_counted_from_the_next_gate(start, restarts, seconds, held):
    desk = opened(start)
    desk.bids("ann", bid())
    now = START + timedelta(hours=24, seconds=seconds)
    desk = opened(start, now) if restarts else desk
    desk.advance(seconds=(now - desk.now).total_seconds())
    assert (bool(desk.recorder.guard.doubt), START in desk.market.periods.open) == (held, held)


def test_a_clock_that_is_mended_needs_no_one_and_has_left_no_trace(start):
    desk = opened(start)
    receipt = desk.bids("ann", bid(period=hour(1)), message_id="m")
    desk.advance(days=365)
    assert desk.bids("ann", bid(period=hour(1)), message_id="m") == receipt
    assert (
        desk.bids("ann", bid("2", period=hour(1)))["retry"]
        and desk.send(OPERATOR, "bill", period=hour(0))["retry"]
    )
    assert desk.send("ann", "clock", time=iso(desk.now))["retry"]  # only the operator's word counts
    assert desk.send("ann", "fetch")["latest"] == 0
    desk.advance(days=-365)
    assert desk.bids("ann", bid("2", period=hour(1)))["seq"] == receipt["seq"] + 1


def test_a_cycle_that_ends_meanwhile_does_not_make_the_wrong_time_believed(start):
    desk = opened(start)
    desk.bids("ann", bid(), bid(period=hour(48)))
    desk.advance(hours=1)
    desk.advance(days=365)
    assert len(desk.clear()) == 1
    assert opened(start, desk.now).recorder.guard.doubt


def test_overdue_gates_close_under_the_terms_of_their_time_once_confirmed(start, tmp_path):
    opened(start).bids("ann", bid())
    desk = opened(start, EVE + YEAR, fee=1.0)
    assert desk.journal.head_seq == 2
    for time in (iso(EVE), "0001-01-01T00:00:00+05:00", "2027-01-04T23:30:00", 5):
        assert faults(desk.send(OPERATOR, "clock", time=time)) and desk.recorder.guard.doubt
    assert desk.send(OPERATOR, "clock", time=iso(desk.now))["accepted"] == 1
    assert (desk.recorder.next_gate().setup.rules.fee, desk.market.standing.rules.fee) == (0, 1)
    desk.clear()
    assert not opened(start, desk.now, fee=1.0).recorder.guard.doubt and replay_journal(tmp_path / "state").ok


def test_manual_gates_and_a_fast_rehearsal_are_never_held(start):
    start(terms(), EVE)
    assert start(terms(), EVE + YEAR, guard=ClockGuard(24)).bids("ann", bid())["accepted"] == 1
    desk = start(terms("clock"), EVE, guard=ClockGuard(24, steady=True))
    desk.advance(days=365)
    assert not desk.recorder.guard.doubt


@pytest.mark.parametrize("manual_starts", [1, 2])
def test_a_start_with_manual_gates_does_not_make_the_wrong_time_believed(start, manual_starts):
    opened(start).bids("ann", bid())
    for fee in range(manual_starts):
        start(terms(fee=float(fee)), EVE + YEAR, guard=ClockGuard(24)).bids("ann", bid("2"))
    desk = opened(start, EVE + YEAR)
    assert desk.recorder.guard.doubt and START in desk.market.periods.open
    assert not opened(start).recorder.guard.doubt


def test_empty_periods_that_passed_while_it_was_held_are_not_cleared(start):
    opened(start).bids("ann", bid())
    desk = opened(start, EVE + timedelta(days=2))
    desk.send(OPERATOR, "clock", time=iso(desk.now))
    assert [clearing.period for clearing in desk.clear()] == [START]
