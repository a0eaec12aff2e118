import math

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridclear.engine.market.records import GateDue, Received
from gridclear.engine.market.state import Market
from gridclear.engine.model import messages
from gridclear.engine.model.rules import AvailabilityClass, Limits
from gridclear.engine.model.topics import OPERATOR, Topics
from tests.market.builders import EVE, TRIANGLE, bid, faults, hour, pack, terms

CLASSES = (AvailabilityClass("low"), AvailabilityClass("high", 0.9))


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"price": math.nan}, "price", "nan"),
        ({"price": math.inf}, "price", "inf"),
        ({"price": 100_001}, "price", "100000"),
        ({"price": True}, "price", "bool"),
        ({"price": "10"}, "price", "'10'"),
        ({"price": None}, "price", "null"),
        ({"quantity": 1e-9}, "quantity", "0, or from 0.000001"),
        ({"quantity": -1}, "quantity", "0, or from 0.000001"),
        ({"quantity": math.nan}, "quantity", "nan"),
        ({"availability": math.nan}, "availability", "0 to 1"),
        ({"bus": "z"}, "bus", "'z'"),
        ({"bus": None}, "bus", "needed"),
        ({"class": "gold"}, "class", "low, high"),
        ({"side": "buy"}, "class", "needed"),
        ({"side": "SELL"}, "side", "buy, sell"),
        ({"bid": 7}, "bid", "str"),
        ({"bid": ""}, "bid", "characters"),
        ({"colour": "red"}, "colour", "not a known field"),
        ({"participant": "bob"}, "participant", "topic"),
        ({"period": "2026-01-05T00:00:00"}, "period", "zone"),
        ({"period": "0001-01-01T00:00:00+05:00"}, "period", "ISO 8601"),
        ({"period": 5}, "period", "ISO 8601"),
    ],
)
def test_a_bad_bid_is_named_and_its_neighbours_count(start, change, field, words):
    desk = start(terms(grid=TRIANGLE, classes=CLASSES))
    receipt = desk.bids("ann", bid("1", bus="a"), bid("2", bus="a") | change, bid("3", bus="b"))
    assert (receipt["accepted"], faults(receipt)) == (2, [(1, field)])
    assert words in receipt["rejected"][0]["reason"]
    desk.close()
    assert desk.book() == [("ann", "1", 10.0), ("ann", "3", 10.0)]


def nested(depth):
    return b"\x84" + pack("bids", "m")[1:] + msgpack.packb("bids") + b"\x91" * depth + b"\x01"


@pytest.mark.parametrize(
    ("payload", "message_id", "field", "words"),
    [
        (b"", None, "message", "MessagePack"),
        (b'{"v": 1}', None, "message", "MessagePack"),
        (pack("bids", "m", bids=[bid()])[:-3], None, "message", "MessagePack"),
        (msgpack.packb([1]), None, "message", "map"),
        (pack("bids", "m", v=2, bids=[bid()]), "m", "v", "version"),
        (pack("bids", "m", v=True, bids=[bid()]), "m", "v", "version"),
        (pack("bids", 17, bids=[bid()]), None, "id", "text"),
        (pack("close", "m", period=hour(0)), "m", "type", "'close'"),
        (pack(["bids"], "m"), "m", "type", "one of"),
        (pack("bids", "m"), "m", "bids", "missing"),
        (pack("bids", "m", bids=[bid()], urgent=1), "m", "urgent", "not a known field"),
        (pack("bids", "m", bids=[bid()] * 11), "m", "bids", "limit of 10"),
        (pack("bids", "m", bids=[], pad="x" * 5000), "m", "message", "limit of 4096"),
        (nested(9), "m", "message", "limit of 8"),
        (nested(3000), None, "message", "limit of 8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_gets_a_receipt_that_says_why(start, payload, message_id, field, words):
    desk = start(terms(limits=Limits(message_bytes=4096, bids_per_message=10)))
    (receipt,) = desk.raw("ann", payload)
    assert (receipt["type"], receipt["id"], receipt["accepted"]) == ("receipt", message_id, 0)
    assert faults(receipt) == [(None, field)]
    assert words in receipt["rejected"][0]["reason"]
    assert desk.bids("ann", bid())["accepted"] == 1


def test_a_repeated_key_is_refused_not_guessed(start):
    twice = b"\x86" + msgpack.packb(bid())[1:] + msgpack.packb("price") + msgpack.packb(99)
    payload = pack("bids", "m", bids=[bid("2"), None])[:-1] + twice
    (receipt,) = start().raw("ann", payload)
    assert (receipt["accepted"], faults(receipt)) == (1, [(1, "price")])


def test_only_listed_participants_bid_and_under_their_full_names(start):
    desk = start(terms(participants=("Ann & Co",)))
    assert faults(desk.bids("mallory", bid())) == [(None, "participant")]
    assert desk.journal.head_seq == 1
    desk.bids("ann-co", bid())
    desk.close()
    assert desk.book() == [("Ann & Co", "1", 10.0)]


@pytest.mark.parametrize("level", ["", "operator", "$operator", "Ann", "-ann"])
def test_no_participants_topic_speaks_for_the_operator(start, level):
    desk = start()
    receipt = desk.send(Topics("test").party(f"gridclear/test/in/{level}"), "close", period=hour(0))
    assert receipt["accepted"] == 0
    assert not desk.market.periods.waiting


def test_limits_on_bids_and_open_periods(start):
    desk = start(terms(limits=Limits(bids_per_participant=2, periods_ahead=2)))
    receipt = desk.bids("ann", bid("1"), bid("2"), bid("3"), bid("2", price=11))
    assert (receipt["accepted"], faults(receipt)) == (3, [(2, "bid")])
    assert faults(desk.bids("ann", bid(period=hour(1)), bid(period=hour(2)))) == [(1, "period")]
    assert desk.bids("bob", bid(period=hour(2)))["accepted"] == 1
    desk.close()
    assert desk.bids("ann", bid(period=hour(2)))["accepted"] == 1


scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(max_size=8),
    st.binary(max_size=8),
    st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=8)),
    st.builds(msgpack.Timestamp, st.integers(-(2**62), 2**62)),
    st.sampled_from([hour(0), "buy", "bids", "cancel", "close", "contingencies", "fetch", "ab", 1]),
)
keys = st.sampled_from(
    [*bid(), "v", "type", "id", "bids", "after", "lines", "action", "contingencies", b"x", 1]
)
values = st.recursive(
    scalars, lambda v: st.lists(v, max_size=3) | st.dictionaries(keys, v, max_size=4), max_leaves=8
)
changes = st.dictionaries(keys, values, max_size=2)
GOOD = pack("bids", "m", bids=[bid(), bid("2", "buy")])
payloads = st.one_of(
    st.binary(max_size=64),
    st.builds(
        lambda at, junk: GOOD[:at] + junk + GOOD[at + 1 :], st.integers(0, len(GOOD)), st.binary(max_size=3)
    ),
    changes.map(lambda change: pack("bids", "m", bids=[bid() | change])),
    changes.map(lambda change: msgpack.packb(msgpack.unpackb(GOOD) | change)),
    values.map(lambda rows: pack("contingencies", "m", contingencies=rows)),
)


@settings(max_examples=600)
@given(payloads, st.sampled_from(["ann", "ann", OPERATOR]))
def test_any_bytes_give_a_receipt_and_only_sound_bids(payload, sender):
    market = Market(terms())
    request = market.read(sender, payload)
    effect = market.apply(Received(sender, request, EVE))
    receipt = messages.Receipt(request.id, 1, effect.accepted, effect.rejected)
    assert messages.decode(messages.encode(receipt)) == receipt
    assert effect.accepted + len(effect.rejected) == (1 if request.fault else len(request.items)) or (
        sender == OPERATOR
    )
    for period in sorted(market.periods.open):
        market.apply(GateDue(period))
        for taken in market.periods.waiting[period].books[0].bids:
            assert -10_000 <= taken.price <= 100_000 and 0 <= taken.quantity_mw <= 1e7
            assert type(taken.price) is float and taken.participant == "ann"


@given(payloads)
def test_a_gateway_survives_any_bytes(payload):
    assert isinstance(messages.decode(payload), messages.Message | None)
