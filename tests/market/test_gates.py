from gridclear.engine.model.rules import GateRules, Limits
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from tests.market.builders import TRIANGLE, bid, faults, hour, terms


def waiting(desk):
    return [iso(period) for period in desk.market.periods.waiting]


def test_a_replacement_goes_to_the_back_and_a_cancel_is_ones_own(start):
    desk = start()
    desk.bids("ann", bid("1"), bid("2"), bid("3"))
    desk.bids("bob", bid("1"))
    desk.bids("ann", bid("1", price=12, period="2026-01-05T01:00:00+01:00"))
    cancel = [{"period": hour(0), "bid": "2"}]
    assert faults(desk.send("bob", "cancel", bids=cancel)) == [(0, "bid")]
    assert desk.send("ann", "cancel", bids=cancel)["accepted"] == 1
    desk.close()
    assert desk.book() == [("ann", "3", 10), ("bob", "1", 10), ("ann", "1", 12)]


def test_a_resend_gets_the_first_receipt_and_other_content_is_refused(start):
    desk = start()
    first = desk.bids("ann", bid(), message_id="x")
    desk.bids("ann", bid(price=11))
    desk.close()
    desk = start()
    assert desk.bids("ann", bid(), message_id="x") == first
    assert faults(desk.bids("ann", bid(price=99), message_id="x")) == [(None, "id")]
    assert desk.bids("bob", bid(period=hour(1)), message_id="x")["accepted"] == 1
    assert desk.book() == [("ann", "1", 11)]


def test_a_manual_close_shuts_that_gate_alone_and_for_good(start):
    desk = start()
    desk.advance(days=400)
    desk.close(hour(1))
    desk.clear()
    desk = start()
    receipt = desk.bids("ann", bid(period=hour(0)), bid(period=hour(1)))
    assert faults(receipt) == [(1, "period")]
    assert "gate has closed" in receipt["rejected"][0]["reason"]
    assert faults(desk.close(hour(1))) == [(None, "period")]


def test_the_clock_closes_gates_ahead_of_their_periods(start):
    desk = start(clocked(10))
    receipt = desk.bids("ann", *(bid(period=hour(n)) for n in (-1, 0, 0.5, 2, 3)))
    assert faults(receipt) == [(0, "period"), (2, "period"), (4, "period")]
    desk.advance(minutes=20, microseconds=-1)
    assert desk.bids("ann", bid("just in time"))["accepted"] == 1
    desk.advance(microseconds=1)
    assert desk.bids("ann", bid("late"))["accepted"] == 0
    desk.advance(hours=1)
    assert waiting(desk) == [hour(0), hour(1)]
    assert [len(c.results[0].awards) for c in desk.clear()] == [1, 0]


def clocked(lead_minutes=0):
    return terms("clock", limits=Limits(periods_ahead=3), gates=GateRules(lead_minutes))


def test_a_jump_of_the_clock_neither_reopens_a_gate_nor_shuts_the_future(start):
    desk = start(clocked())
    desk.bids("ann", bid())
    desk.advance(days=3650)
    assert len(desk.clear()) == 4
    desk.advance(days=-3650)
    assert faults(desk.bids("ann", bid(), bid(period=hour(1)))) == [(0, "period")]


def test_the_operators_contingency_list_is_taken_whole_or_not_at_all(start):
    desk = start(terms(grid=TRIANGLE))
    good = {"contingency": "two", "lines": "ab+bc", "probability": 0.01}
    bad = {"contingency": "x", "lines": ["zz"], "probability": 0.01}
    assert desk.send(OPERATOR, "contingencies", contingencies=[good])["accepted"] == 1
    assert faults(desk.send(OPERATOR, "contingencies", contingencies=[bad])) == [(None, "lines")]
    assert faults(desk.send(OPERATOR, "contingencies", contingencies=[good] * 2)) == [(None, "contingency")]
    desk = start(terms(grid=TRIANGLE, fee=1.0))
    desk = start(terms(grid=TRIANGLE, fee=1.0))
    desk.close()
    assert [c.lines for c in desk.recorder.next_gate().books[0].contingencies] == [("ab", "bc")]
