"""What must hold after any run, judged from the messages alone, as a participant would judge it."""

from collections import Counter
from unittest.mock import patch

import msgpack

from gridclear.engine.model import parts
from gridclear.engine.model.messages import decode, encode
from gridclear.engine.model.topics import OPERATOR
from gridclear.gateways import pacing
from gridclear.replay.harness import audit_store
from tests.simulator.delivery import check_bills, check_outages, operator_history
from tests.simulator.world import World


# Parts and pages are scaled down with the market, whose largest events have a few kB.
@patch.object(parts, "PART_BYTES", 200)
@patch.object(pacing, "FIRST_WINDOW_BYTES", 1000)
def simulate(seed, **rules):
    world = World(seed, **rules)
    try:
        world.run()
        receipts, events = what_was_said(world)
        check_books(world, receipts, events)
        check_readers(world, receipts, events)
        world.bill_all()
        receipts, events = what_was_said(world)
        check_readers(world, receipts, events)
        history = operator_history(world, receipts, events)
        check_outages(history)
        check_bills(history)
        audit = audit_store(world.recorder.journal.store)
        assert (audit.difference, audit.failed, audit.uncleared) == (None, [], []), audit.difference
    finally:
        world.db.close()
        for gateway in world.gateways.values():
            gateway.outbox.close()
    return world


def what_was_said(world):
    receipts, events = {}, {}
    for party, message in world.said:
        if message["type"] == "receipt":
            assert receipts.setdefault((party, message["id"]), message) == message, "a receipt changed"
        elif "n" in message:
            assert events.setdefault((party, message["n"]), message) == message, "an event changed"
    return receipts, events


def check_books(world, receipts, events):
    """Each period clears once, on just the bids that the receipts promised, in the order they were posted."""
    changes = []
    for party, gateway in world.gateways.items():
        assert not gateway.session.sending, "a message has no receipt"
        last_seq = {}
        for letter in gateway.journalled(receipts):
            receipt = receipts.get((party, letter.id))
            assert receipt, "a message was lost unnoticed"
            refused = {rejection["index"] for rejection in receipt["rejected"]}
            for index, row in enumerate(msgpack.unpackb(letter.payload).get("bids", ())):
                key = (row["period"], party, row["bid"])
                if letter not in gateway.voided:
                    assert last_seq.get(key, 0) <= receipt["seq"], "a replacement was overtaken"
                    last_seq[key] = receipt["seq"]
                if index not in refused:
                    changes.append((receipt["seq"], key, row.get("price")))
    seen = [event for (party, _), event in sorted(events.items()) if party == OPERATOR]
    for event in (e for e in seen if e["type"] == "withdrawn"):
        changes += [(event["seq"], (event["period"], event["participant"], b), None) for b in event["bids"]]
    promised = {key: price for _, key, price in sorted(changes, key=lambda change: change[0])}
    books = [bid for event in seen if event["type"] == "book" for bid in event["bids"]]
    cleared = sorted(((b["period"], b["participant"], b["bid"]), b["price"]) for b in books)
    assert cleared == sorted(item for item in promised.items() if item[1] is not None), (
        "a bid was lost or doubled"
    )
    assert set(Counter(e["period"] for e in seen if e["type"] == "result").values()) <= {1}


def check_readers(world, receipts, events):
    """Each gateway has read every event of its own since its first receipt, and holds no other."""
    for party, gateway in world.gateways.items():
        first_seq = min((r["seq"] for (p, _), r in receipts.items() if p == party), default=None)
        due = {n for (p, n), e in events.items() if p == party and first_seq and e["seq"] >= first_seq}
        assert due <= gateway.read.keys(), f"{party} missed an event"
        for n, event in gateway.read.items():
            assert event == decode(encode(events.get((party, n)))), f"{party} holds an event that is not true"
