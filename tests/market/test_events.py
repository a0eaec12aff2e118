from collections import Counter

import msgpack
import pytest

from gridclear import replay_journal
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.store import open_for_reading
from gridclear.engine.market import cycle, step_batches
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from gridclear.example_folders import example_folder
from tests.market.builders import bid, hour


@pytest.fixture
def evening(tmp_path, monkeypatch):
    """The example's congested peak hour: its result, its bids, and each party's events."""
    monkeypatch.setattr(step_batches, "ENTRIES_PER_BATCH", 5)
    setup = read_setup(example_folder("rts24"))
    bids, offers = (
        [b for b in kind if b.period.hour == 18] for kind in read_bids(example_folder("rts24"), setup)
    )
    (clearing,) = clear_bids(setup, bids, offers, tmp_path)
    events = {}
    store = open_for_reading(tmp_path)
    for event in JournalReader(store).events():
        events.setdefault(event.party, []).append(msgpack.unpackb(event.payload))
    store.close()
    return clearing.results[0], [*bids, *offers], events


def test_steps_come_in_numbered_batches_and_add_up_to_the_statement(evening):
    result, _, events = evening
    for name, settlement in result.settlements.items():
        *batches, statement = events[name]
        assert [event["n"] for event in events[name]] == list(range(1, len(batches) + 2))
        assert (statement["type"], statement["net"]) == ("statement", settlement.net)
        awards, energy = Counter(), 0.0
        for batch in batches:
            energy += sum(batch["energy"])
            assert batch["totals"]["energy"] == pytest.approx(energy, abs=1e-3)
            for bid_id, mw in zip(batch["bid"], batch["mw"], strict=True):
                awards[bid_id] += mw
        assert {b: awards[b] for b in statement["awards"]} == pytest.approx(result.awards[name], abs=1e-4)
        for key, total in batches[-1]["totals"].items():
            assert total == pytest.approx(statement[key], abs=0.011)
        for class_name in result.classes:
            own = [(b["batch"], b["batches"]) for b in batches if b["class"] == class_name]
            assert own == [(n + 1, len(own)) for n in range(len(own))]


def test_the_operator_gets_the_book_and_every_step_once(evening):
    result, bids, events = evening
    (book,) = (e for e in events[OPERATOR] if e["type"] == "book")
    assert len(book["bids"]) + len(book["contingency_bids"]) == len(bids)
    for name, part in result.classes.items():
        traces = [e for e in events[OPERATOR] if e["type"] == "trace" and e["class"] == name]
        assert [step for e in traces for step in e["steps"]["step"]] == list(range(1, part.steps + 1))


def texts(value):
    if isinstance(value, dict):
        return texts([*value, *value.values()])
    if isinstance(value, list):
        return set().union(*map(texts, value))
    return {value} if isinstance(value, str) else set()


def test_nobody_learns_a_rivals_name_unit_or_bid(evening):
    result, bids, events = evening
    for party in [PUBLIC, *result.settlements]:
        own = {text for b in bids if b.participant == party for text in (b.id, b.unit)}
        rivals = {text for b in bids if b.participant != party for text in (b.participant, b.id, b.unit)}
        seen = {part for text in texts(events[party]) for part in (text, *text.split("/"))}
        assert not seen & (rivals - own)
    assert [e["type"] for e in events[PUBLIC]] == ["gate", "cleared", "head"]
    endings = {kind for name in result.settlements for e in events[name] for kind in e.get("ended_by", ())}
    assert {"own_bid", "rival_bid"} <= endings


def test_a_failed_cycle_publishes_no_figure_and_can_be_run_again(start, monkeypatch, tmp_path):
    desk = start()
    desk.bids("ann", bid())
    desk.bids("bob", bid(side="buy", price=20))
    desk.close()
    with monkeypatch.context() as patch:
        patch.setattr(cycle, "run_cycles", lambda *_: {}["bob's secret"])
        desk.clear()
    assert [e["type"] for e in desk.events("ann")] == ["failed"]
    assert "secret" not in str(desk.events("ann") + desk.events(PUBLIC))
    assert "secret" in str(desk.events(OPERATOR))
    assert replay_journal(tmp_path / "state").failed == [hour(0)]
    desk = start()
    assert not desk.clear()
    assert desk.bids("ann", bid("late"))["accepted"] == 0
    assert desk.close()["accepted"] == 1
    start().clear()
    assert start().events("ann")[-1]["net"] == 1500
    audit = replay_journal(tmp_path / "state")
    assert (audit.difference, audit.failed, len(audit.results)) == (None, [], 1)
