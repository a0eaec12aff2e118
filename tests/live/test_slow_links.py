"""A gateway at 2 Mbit/s. These count bytes on the line, and so hold on a machine of any speed."""

import asyncio

import pytest

from gridclear import Client, Operator
from tests.live.processes import BROKERS, PATIENCE_S, wait_for
from tests.market.builders import bid, hour, long_bids, pack

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("broker", BROKERS)]


async def test_receipts_do_not_wait_behind_history(serve, slow_link, broker):
    engine = serve(broker=broker)
    async with (
        asyncio.timeout(PATIENCE_S),
        Client(engine.url, "ann") as ann,
        Operator(engine.url) as operator,
    ):
        await ann.bid(long_bids(5000))  # a statement of 2.1 MB
        await operator.close_gate(hour(0))
        statement = await anext(ann.statements())
    link = slow_link(engine)
    async with asyncio.timeout(PATIENCE_S), Client(link.url, "ann", history=True) as ann:
        reading, waits_bytes = asyncio.ensure_future(anext(ann.statements())), []
        while not reading.done():
            before = link.down_bytes
            assert (await ann.bid([bid(period=hour(1))])).accepted == 1
            waits_bytes.append(link.down_bytes - before)
        assert reading.result() == statement
        assert max(waits_bytes) < 2.5 * link.bytes_per_s and link.down_bytes < 2.5e6

        before = link.up_bytes
        assert (await ann.bid(long_bids(3000, hour(2)))).accepted == 3000
        await ann.bid([bid(period=hour(1))])
        assert link.up_bytes - before < 2 * 3000 * 250  # it was not sent again while it was leaving
    assert link.connections == 2  # one finds the market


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
