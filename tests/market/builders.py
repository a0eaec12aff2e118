"""Small markets and plain messages, built as an outside client would build them."""

from datetime import UTC, datetime, timedelta

import msgpack

from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR

START = datetime(2026, 1, 5, tzinfo=UTC)
EVE = START - timedelta(minutes=30)
TRIANGLE = Grid(
    buses=(Bus("a"), Bus("b"), Bus("c")),
    lines=tuple(Line(f + t, f, t, 0.1, limit_mw=50.0) for f, t in ("ab", "bc", "ac")),
)


def hour(n):
    return iso(START + timedelta(hours=n))


def terms(mode="manual", grid=None, participants=(), **rules):
    return Terms(Setup(Rules("test", **rules), grid or Grid(), participants=participants), mode)


def bid(name="1", side="sell", price=10, quantity=100, period=None, **more):
    return {
        "period": period or hour(0),
        "bid": name,
        "side": side,
        "price": price,
        "quantity": quantity,
    } | more


def long_bids(count, period=None, first=0):
    """Offers of 1 MW, whose ids are as long as an id may be."""
    return [bid(f"{n:0200}", quantity=1, period=period) for n in range(first, first + count)]


def pack(message_type, message_id, **fields):
    return msgpack.packb({"v": 1, "type": message_type, "id": message_id} | fields)


class Desk:
    """A recorder, driven one commit at a time."""

    def __init__(self, store, market_terms, now=EVE, **options):
        self.store, self.now = store, now
        self.recorder = Recorder(store, market_terms, now, **options)
        self.market, self.journal = self.recorder.market, self.recorder.journal

    def raw(self, sender, payload):
        with self.recorder.commit():
            return [msgpack.unpackb(p) for p in self.recorder.receive(sender, payload, self.now).payloads]

    def send(self, sender, message_type, message_id=None, **fields):
        message_id = message_id or f"m{self.journal.head_seq}"
        return self.raw(sender, pack(message_type, message_id, **fields))[-1]

    def bids(self, sender, *bids, message_id=None):
        return self.send(sender, "bids", message_id, bids=bids)

    def close(self, period=None):
        return self.send(OPERATOR, "close", period=period or hour(0))

    def advance(self, **delta):
        self.now += timedelta(**delta)
        with self.recorder.commit():
            self.recorder.tick(self.now)

    def clear(self):
        clearings = []
        while gate := self.recorder.next_gate():
            clearings.append(clear_gate(gate))
            with self.recorder.commit():
                self.recorder.conclude(clearings[-1], self.now)
        return clearings

    def events(self, party):
        return list(map(msgpack.unpackb, self.journal.payloads(party, None)))

    def book(self):
        """The bids of the first gate that waits for its cycle."""
        return [(b.participant, b.id, b.price) for b in self.recorder.next_gate().books[0].bids]


def faults(receipt):
    return [(rejection["index"], rejection["field"]) for rejection in receipt["rejected"]]
