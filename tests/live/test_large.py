"""No message outgrows the broker, in either direction."""

import asyncio
import sqlite3
from contextlib import closing

import msgpack
import pytest

from gridclear import Broker, Client, InputError, Operator, Statement
from gridclear.engine.model.messages import FullResult
from gridclear.engine.model.parts import WHOLE_BYTES
from gridclear.engine.mqtt.tasks import race
from gridclear.gateways.letters import new_letter
from gridclear.gateways.outbox import Outbox
from gridclear.replay.console.board import Board
from gridclear.replay.console.feed import Feed
from tests.live.processes import BROKERS, PATIENCE_S, wait_for
from tests.live.released import run_released
from tests.market.builders import bid, hour, long_bids, pack

pytestmark = pytest.mark.parametrize("broker", BROKERS)

FIRST_STATEMENT = """
import asyncio, sys
from gridclear import Client

async def main():
    async with Client(sys.argv[1], sys.argv[2], history=True) as client:
        async for event in client.events():
            if type(event).__name__ == "Statement":
                return print(event.period)

asyncio.run(main())
"""


async def first_of(client, kind):
    return await anext(event async for event in client.events() if isinstance(event, kind))


@pytest.mark.slow
async def test_every_limit_at_its_maximum_at_once(serve, broker, tmp_path):
    settings = f"[limits]\nmessage_bytes = {2**24}\nbids_per_message = 100000\n"
    engine, name = serve(broker=broker, settings=settings), "n" * 200
    async with (
        asyncio.timeout(2 * PATIENCE_S),
        Client(engine.url, name) as most,
        Client(engine.url, "bob") as bob,
        Operator(engine.url) as operator,
    ):
        receipt = await most.bid([*long_bids(100_001), *(bid(period=hour(n)) for n in range(1, 2017))])
        assert [rejection.index for rejection in receipt.rejected] == [100_000, 102_016]
        await bob.bid([bid(side="buy", price=30)])
        await operator.close_gate(hour(0))
        statement = await first_of(most, Statement)
        assert (len(statement.awards), statement.net) == (100_000, -(await first_of(bob, Statement)).net)
        assert len((await first_of(operator, FullResult)).result["awards"][name]) == 100_000
        await operator.close_gate(hour(1))
        assert (await first_of(most, Statement)).period == hour(1)
    assert not engine.faults() and "no connection" not in engine.log.read_text()
    # A released client cannot read that statement, and goes on to the next.
    assert run_released(tmp_path, FIRST_STATEMENT, engine.url, name) == hour(1) + "\n"


@pytest.mark.slow
async def test_a_journal_that_holds_such_an_event_serves_again(serve, plain, broker, tmp_path):
    engine = serve(broker=broker)
    async with Client(engine.url, ["ann", "bob"]) as client, Operator(engine.url) as operator:
        await client.bid([bid()], "ann")
        await client.bid([bid(side="buy", price=30)], "bob")
        await operator.close_gate(hour(0))
    engine.stop()
    with closing(sqlite3.connect(engine.state / "journal.sqlite")) as db, db:  # as release 0.1.0 left it
        where = "WHERE type = 'statement' AND party = ?"
        for name, size in (("ann", 2**25 + 1), ("bob", WHOLE_BYTES)):
            event = msgpack.unpackb(db.execute(f"SELECT payload FROM events {where}", [name]).fetchone()[0])
            event["pad"] = bytes(size - len(msgpack.packb(event | {"pad": bytes(2**20)})) + 2**20)
            db.execute(f"UPDATE events SET payload = ? {where}", [msgpack.packb(event), name])
        db.executescript("UPDATE progress SET sent_event = 0; DROP TABLE runs")
    engine.start()
    public = plain(engine, "public/status")
    wait_for(lambda: public.until("status")[-1]["head"])
    async with asyncio.timeout(PATIENCE_S), Client(engine.url, "ann", history=True) as ann:
        assert (await first_of(ann, Statement)).net == 2000
    bob = plain(engine, "out/bob")
    bob.send("in/bob", pack("fetch", "f", after=1))
    assert [message["type"] for message in bob.until("fetched")] == ["statement", "fetched"]  # it still fits
    assert not engine.faults() and "no connection" not in engine.log.read_text()


@pytest.mark.slow
async def test_a_broker_with_a_lower_limit_is_found_out_by_both_sides(serve, broker):
    engine = serve(broker=broker)
    engine.limit_broker(200_000)
    async with (
        asyncio.timeout(PATIENCE_S),
        Client(engine.url, "ann") as ann,
        Operator(engine.url) as operator,
    ):
        refusal = await ann.bid(long_bids(1000))
        assert (refusal.seq, refusal.accepted) == (None, 0) and "cannot carry" in refusal.rejected[0].reason
        assert (await ann.bid(long_bids(1000))).accepted == 1000
        await operator.close_gate(hour(0))
        assert len((await first_of(ann, Statement)).awards) == 1000
        # This receipt is larger than its message, and comes in parts.
        assert len((await ann.bid([{}] * 10_000)).rejected) == 10_000
        # A console joins the parts of the result, which it has missed.
        board = Board(ann.status)
        await race(Feed(Broker(engine.url), board).run(), asyncio.to_thread(wait_for, lambda: board.periods))
    assert any("the broker drops messages" in fault for fault in engine.faults())
    assert "drops large messages" in engine.log.read_text()


@pytest.mark.slow
def test_an_event_that_cannot_be_sent_blocks_no_other(serve, plain, broker):
    engine = serve(broker=broker)
    engine.limit_broker(20_000)
    client = plain(engine, "out/+", "public/head")
    client.ask("in/ann", pack("bids", "m", bids=long_bids(60)))
    client.ask("in/bob", pack("bids", "m", bids=[bid(side="buy", price=30, quantity=1)]))
    client.send("operator/in", pack("close", "c", period=hour(0)))
    assert [m["participant"] for m in client.until("head") if m["type"] == "statement"][-1:] == ["bob"]
    assert any("could not be sent" in fault for fault in engine.faults())
    assert "an event could not be sent" in engine.log.read_text()


async def test_a_call_is_split_and_what_cannot_be_sent_is_reported(serve, broker, tmp_path, caplog):
    engine = serve(broker=broker, settings="[limits]\nmessage_bytes = 4096\nbids_per_message = 20\n")
    with closing(Outbox(tmp_path / "ann")) as outbox:  # wedged by an earlier run
        outbox.add([new_letter("ann", "bids", {"bids": [bid("x" * size)]}) for size in (2**25, 5000)], {})
    async with asyncio.timeout(PATIENCE_S), Client(engine.url, "ann", outbox=tmp_path / "ann") as ann:
        with pytest.raises(InputError, match=r"cannot carry\n.*over the limit of 4096"):
            await ann.flush()
        assert "a message of ann was not taken" in caplog.text
        rows = [
            *long_bids(50),
            bid("y" * 5000),
            *map(bid, map(str, range(50))),
            bid("z" * 2**25),
            bid(side=""),
        ]
        receipt = await ann.bid(rows)
        rejected = [(each.index, each.field) for each in receipt.rejected]
        assert (receipt.accepted, receipt.seq > 5) == (100, True)
        assert rejected == [(50, "message"), (101, "message"), (102, "side")]
        assert (await ann.cancel(hour(0), [row["bid"] for row in rows[:50]])).accepted == 50
    async with Operator(engine.url) as operator:
        refusal = await operator.set_contingencies([{"contingency": "c" * 2**25}])
        assert refusal.seq is None and (await operator.close_gate(hour(0))).accepted == 1
    with closing(Outbox(tmp_path / "ann")) as outbox:
        assert not outbox.letters()
