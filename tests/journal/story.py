"""A short market history with every kind of record. `python -m tests.journal.story DIR` writes it."""

import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.topics import OPERATOR
from tests.market.builders import START, TRIANGLE, Desk, bid, hour, terms


def story_terms(fee):
    return terms("clock", TRIANGLE, ("ann", "bob", "Čez"), fee=fee)


def write_story(state):
    with closing(open_for_writing(state)) as store:
        desk = Desk(store, story_terms(0.0))
        for n in (0, 1, 2):
            desk.bids("ann", bid(bus="a", period=hour(n)), bid("x", bus="nowhere"), message_id=f"ann-{n}")
            desk.bids("cez", bid(bus="c", price=30, period=hour(n)), bid("2", bus="c", period=hour(n)))
            desk.bids("bob", bid(side="buy", bus="c", price=50, quantity=90, period=hour(n)))
            desk.send("cez", "cancel", bids=[{"period": hour(n), "bid": "2"}])
        reserve = {
            "period": hour(1),
            "bid": "r",
            "action": "reserve_up",
            "bus": "c",
            "price": 40,
            "quantity": 50,
        }
        desk.send("cez", "contingency_bids", bids=[reserve])
        desk.raw("bob", b"\xc1")
        desk.advance(minutes=30)
        desk.clear()
        desk = Desk(store, story_terms(0.5), desk.now)
        desk.send(
            OPERATOR,
            "contingencies",
            contingencies=[{"contingency": "ac", "lines": "ac", "probability": 0.01}],
        )
        desk.close(hour(1))
        desk.clear()
        later = START + timedelta(hours=3)
        with desk.recorder.commit():
            desk.recorder.load(Book(later, (Bid(later, "ann", "1", "sell", 5.0, 1.0, "a"),)), desk.now)


if __name__ == "__main__":
    write_story(Path(sys.argv[1]))
