"""What a participant can ask, and that asking changes nothing."""

import msgpack

from gridclear.engine.journal import queries
from gridclear.engine.market import own_bids
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from tests.desk.builders import open_bids, reserve, standing, terms
from tests.market.builders import TRIANGLE, bid, faults, hour, pack


def test_open_bids_are_ones_own_as_they_were_sent(start):
    desk = start(terms(mechanism="joint", units=[("ann", "u", 500, None, 0.9)]))
    sent = [standing("s", unit="u", first=1, last=9), reserve(period="*", unit="u", hold_price=2)]
    sent += [{"period": hour(1), "bid": "load", "side": "buy", "quantity": 5}, bid("u", period=hour(2))]
    desk.bids("ann", bid("gone", unit="u"), sent[3], sent[2], sent[0])
    desk.send("ann", "contingency_bids", bids=[sent[1]])
    desk.bids("bob", bid("rival", "buy", period=hour(1)))
    desk.close()
    head = desk.journal.head_seq
    answer = desk.send("ann", "open_bids", "c")
    assert answer == {"v": 1, "type": "open_bids", "id": "c", "seq": head, "bids": sent, "next": None}
    assert desk.journal.head_seq == head and open_bids(desk, "eve") == []


def test_no_bid_falls_between_two_pages_while_others_come_and_go(start, monkeypatch):
    monkeypatch.setattr(own_bids, "PAGE_BIDS", 3)
    desk = start(terms())
    rows = [bid(name, period=period) for period in ("*", hour(0), hour(1)) for name in ('"', "b", "c", "é")]
    desk.bids("ann", *reversed(rows))
    seen, after = [], None
    while True:
        page = desk.send("ann", "open_bids", after=after)
        seen += page["bids"]
        desk.send("ann", "cancel", bids=[{key: page["bids"][0][key] for key in ("period", "bid")}])
        if (after := page["next"]) is None:
            break
    assert seen == rows
    assert faults(desk.send("ann", "open_bids", after="3")) == [(None, "after")]


def test_reference_data_holds_ones_own_units_alone(start):
    units = [("ann", "mine", 50, "a", 0.99), ("bob", "secret", 70, "b")]
    classes = (AvailabilityClass("firm", 0.999, 0.9995, 9000.0), AvailabilityClass("basic", 0.9, 0, 500.0))
    desk = start(
        terms(mechanism="joint", pricing="trace", fee=0.5, grid=TRIANGLE, units=units, classes=classes)
    )
    answer = desk.send("ann", "reference")
    assert answer["units"] == [
        {"unit": "mine", "capacity": 50, "bus": "a", "availability": 0.99, "side": "sell"}
    ]
    assert [answer[key] for key in ("buses", "lines", "fee", "pricing")] == [
        ["a", "b", "c"],
        None,
        0.5,
        "nodal",
    ]
    assert [(c["name"], c["availability"], c["lost_load_price"]) for c in answer["classes"]] == [
        ("basic", 0.9, 500),
        ("firm", 0.999, 9000),
    ]
    assert "min_quantity" in answer["bid_fields"] and "hold_price" in answer["contingency_bid_fields"]
    assert "secret" not in str(answer) and "bob" not in str(answer)
    assert [line["line"] for line in desk.send(OPERATOR, "reference")["lines"]] == ["ab", "bc", "ac"]


def test_history_gives_the_events_as_they_were_published(start, monkeypatch):
    monkeypatch.setattr(queries, "EVENTS_LOOKED_AT", 4)
    desk = start(terms())
    desk.bids("ann", standing())
    for n in range(3):
        desk.bids("bob", bid("1", "buy", 20 + n, 500, hour(n)))
        desk.close(hour(n))
        desk.clear()

    def history(after=0, **asked):
        page = desk.send("bob", "history", after=after, **asked)
        return page["events"] + (history(page["after"], **asked) if page["after"] < page["latest"] else [])

    assert history() == desk.events(PUBLIC) and history(own=True) == desk.events("bob")
    assert [event["price"] for event in history(types=["cleared"])] == [20, 21, 22]
    assert history(after=None) == history(after=10**9) == history(types=["book", "result"]) == []


def test_receipts_name_the_rejected_bids_also_after_a_restart(start):
    desk = start(terms())
    first = desk.bids("ann", bid("good"), *(standing(str(n), price=1e9) for n in range(30)), message_id="z")
    desk.bids("bob", bid("rival", price=1e9))
    desk.send("ann", "cancel_all", "a")
    desk = start(terms())
    older, newer = desk.send("ann", "receipts")["receipts"]
    assert (older["id"], older["accepted"], older["rejected_count"], len(older["rejected"])) == (
        "z",
        1,
        30,
        20,
    )
    assert older["rejected"][0] == first["rejected"][0] | {"period": "*", "bid": "0"}
    assert desk.send("ann", "receipts", after=first["seq"])["receipts"] == [newer]


def test_who_may_ask_what(start):
    desk = start(terms())
    assert faults(desk.send("stranger", "reference")) == [(None, "participant")]
    assert (
        faults(desk.send(OPERATOR, "open_bids")) == faults(desk.send(OPERATOR, "credit")) == [(None, "type")]
    )
    assert "participant" in desk.send("ann", "open_bids", participant="bob")["rejected"][0]["reason"]
    assert faults(desk.send("ann", "history", types=["clered"])) == [(None, "types")]
    assert desk.journal.head_seq == 1


def test_a_small_answer_that_took_long_to_find_is_charged_for_the_search(start):
    desk = start(terms())
    desk.bids("ann", *(bid(f"{n:04}") for n in range(2001)))
    last_page = pack("open_bids", "q", after=desk.send("ann", "open_bids")["next"])
    with desk.recorder.commit():
        answer = desk.recorder.receive("ann", last_page, desk.now)
    assert len(msgpack.unpackb(answer.payloads[0])["bids"]) == 1 and answer.cost_bytes > 200_000
