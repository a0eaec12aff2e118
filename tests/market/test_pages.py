"""Pages of history, and the parts of large messages."""

from unittest.mock import patch

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridclear import replay_journal
from gridclear.engine.journal.pages import FETCH_BYTES
from gridclear.engine.model import parts
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Runs, Status, decode, encode, refusal
from gridclear.engine.service import service
from gridclear.gateways.letters import batches, letter
from gridclear.gateways.outbox import Outbox
from gridclear.gateways.session import Session
from tests.market.builders import bid, faults, hour, long_bids, pack


@given(st.binary(min_size=50, max_size=200), st.data())
def test_parts_join_however_they_are_lost_repeated_or_cut(padding, data):
    joiner, wanted, other = (
        parts.Joiner(),
        *(encode({"type": "x", "pad": padding + end}) for end in (b"1", b"2")),
    )
    for message in (other, wanted, wanted):
        with patch.object(parts, "PART_BYTES", data.draw(st.integers(1, 40))):
            cut = list(map(decode, parts.split(message, 40)))
        arrived = data.draw(st.lists(st.sampled_from(cut)))
        assert {joiner.add(part) for part in arrived} <= {None, message}
    assert wanted in [joiner.add(part) for part in cut]


def test_a_page_has_the_size_asked_for_and_a_fetch_only_whole_events(start):
    desk = start()
    for n in range(3):
        desk.bids("ann", *long_bids(400, hour(n)))
        desk.close(hour(n))
    desk.clear()
    first = desk.events("ann")[0]
    assert FETCH_BYTES / 2 < len(msgpack.packb(first)) < FETCH_BYTES
    assert desk.raw("ann", pack("fetch", "f", after=0))[:-1] == [first]
    data = b""
    while (part := desk.raw("ann", pack("page", "p", after=0, size=5000, offset=len(data)))[0])["n"] == 1:
        assert len(part["data"]) == min(5000, part["size"] - len(data))
        data += part["data"]
    assert msgpack.unpackb(data) == first
    assert desk.send("ann", "page", after=3, size=0, valid_seq=first["seq"] + 1)["after"] == 2


@pytest.mark.parametrize(
    "fields", [{}, {"size": 2**22}, {"size": -1}, {"size": 1, "offset": True}, {"size": 1, "x": 1}]
)
def test_a_bad_page_is_refused_and_not_journalled(start, fields):
    desk = start()
    receipt = desk.send("ann", "page", **fields)
    assert (receipt["seq"], faults(receipt), desk.journal.head_seq) == (None, [(None, "message")], 1)


def test_a_refusal_ends_a_message_and_a_busy_engine_is_asked_for_no_history():
    session = Session(Outbox(), ["ann"], "fetch", history=True)
    session.observe(Runs([]))
    session.observe(Status("test", "open"))
    session.post([letter("ann", "m", "bids", {"bids": [bid()]})])
    assert session.handle("ann", refusal("m", "rate", "", retry=True), 0) is None
    assert [each.id for each in session.due(1)] == ["m"]
    assert session.handle("ann", refusal("m", "message", "too large"), 1).seq is None
    assert [each.id for each in session.due(9)] == ["fetch-1"]


def test_a_result_that_the_journal_cannot_hold_fails_its_cycle_and_no_more(start, monkeypatch, tmp_path):
    monkeypatch.setattr(service, "LARGEST_VALUE_BYTES", 10_000)
    desk = start()
    desk.bids("ann", *long_bids(100))
    desk.close()
    clearing, body = service._clear(desk.recorder.next_gate(), 0)
    with desk.recorder.commit():
        desk.recorder.conclude(clearing, desk.now, body)
    assert "more than the journal can hold" in clearing.error
    assert replay_journal(tmp_path / "state").failed == [hour(0)]


@pytest.mark.parametrize("row", [{"quantity": 2**70}, {"bid": "\ud800"}, {"price": object()}])
def test_a_row_that_cannot_be_encoded_is_bad_input(row):
    with pytest.raises(InputError, match="cannot be sent"):
        list(batches([row], {}))
