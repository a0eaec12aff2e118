"""A gateway at 2 Mbit/s. These count bytes on the line, and not seconds."""

import asyncio

import pytest

from gridclear import Client, Operator
from tests.live.processes import BROKERS, PATIENCE_S, wait_for
from tests.market.builders import bid, hour, long_bids, pack

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("broker", BROKERS)]


async def test_receipts_do_not_wait_behind_events(serve, slow_link, broker):
    engine = serve(broker=broker)
    link = slow_link(engine)
    async with asyncio.timeout(PATIENCE_S), Client(link.url, "ann") as ann:
        async with Client(engine.url, "ann") as fast, Operator(engine.url) as operator:
            await fast.bid(long_bids(6000))  # a statement of 2.5 MB
            await operator.close_gate(hour(0))
            statement = await anext(fast.statements())
        reading, waits_bytes = asyncio.ensure_future(anext(ann.statements())), []
        while not reading.done():
            before = link.down_bytes
            assert (await ann.bid([bid(period=hour(1))])).accepted == 1
            waits_bytes.append(link.down_bytes - before)
        assert reading.result() == statement and link.down_bytes < 5e6
        # The first waits behind the statement as it is published, and the others behind its pages.
        assert waits_bytes[0] < 8 * link.bytes_per_s and max(waits_bytes[1:]) < 2.5 * link.bytes_per_s

        before = link.up_bytes
        assert (await ann.bid(long_bids(3000, hour(2)))).accepted == 3000
        await ann.bid([bid(period=hour(1))])
        assert link.up_bytes - before < 2 * 3000 * 250  # it was not sent again while it was leaving
    assert link.connections <= 3  # one finds the market, and one is shed


def test_the_broker_keeps_a_reader_that_is_far_behind(serve, plain, slow_link, broker):
    engine = serve(broker=broker)
    link = slow_link(engine, 25_000)
    slow, sender = plain(link, "out/ann"), plain(engine, "out/ann")
    for n in range(100):
        sender.send("out/ann", pack("x", n, pad=bytes(2**18)), qos=0)
    wait_for(
        lambda: link.down_bytes > 12 * link.bytes_per_s
    )  # the embedded broker's default patience is 10 s
    link.bytes_per_s = 1e9
    assert len(slow.until("x", id=99)) == 100 and link.connections == 1
