"""Every client learns that history forked, and from where. A plain restart is no fork."""

import asyncio
import subprocess

import pytest

from gridclear import Client, Forked, Operator
from tests.live.processes import BROKERS, COMMAND, PATIENCE_S, gridclear
from tests.live.released import run_released
from tests.market.builders import bid, hour

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("broker", BROKERS)]

TRADE = """
import asyncio, sys
from gridclear import Client, Operator

async def main(url, outbox, period):
    async with Client(url, "ann", outbox=outbox) as ann, Operator(url) as operator:
        await ann.bid([{"period": period, "bid": "1", "side": "sell", "price": 10, "quantity": 1}])
        await operator.close_gate(period)
        async for statement in ann.statements():
            print(statement.n)
            if statement.period == period:
                return

asyncio.run(main(*sys.argv[1:]))
"""


async def test_a_restore_is_noticed_after_the_numbers_have_caught_up(serve, broker, tmp_path):
    engine = serve(broker=broker)
    (tmp_path / "bids.csv").write_text(
        f"period,participant,bid,side,price,quantity\n{hour(9)},cy,1,sell,10,5\n"
    )
    gateway = ("gateway", tmp_path / "bids.csv", "--broker", engine.url)
    watch = subprocess.Popen([*COMMAND, "watch", "--broker", engine.url], stdout=-1, stderr=-1, text=True)

    def ann():
        return Client(engine.url, "ann", outbox=tmp_path / "ann")

    async def clear(bought_mw):
        async with Client(engine.url, "bob") as bob, Operator(engine.url) as operator:
            await bob.bid([bid(side="buy", price=20, quantity=bought_mw)])
            await operator.close_gate(hour(0))
            await anext(bob.statements())

    try:
        async with asyncio.timeout(PATIENCE_S):
            assert "is open" in watch.stdout.readline()
            async with ann() as client, Client(engine.url, "dee", outbox=tmp_path / "dee"):
                kept = await client.bid([bid(), bid("2", period=hour(1))])
            gridclear("backup", engine.state, tmp_path / "backup")
            async with ann() as client, Operator(engine.url) as operator:
                await client.cancel(hour(1), "2")
                await clear(30)
                assert (await anext(client.statements())).net == 450
                engine.kill()
                engine.start()
                await operator.report_outage(units=[("ann", "1")])
                await client.bid([bid(period=hour(2))])  # the restart was no fork
            gridclear(*gateway)

            async with Operator(engine.url) as operator:
                engine.restore(tmp_path / "backup")
                with pytest.raises(Forked) as told:  # one that stays connected
                    await operator.close_gate(hour(5))
            assert told.value.seq == kept.seq
            await clear(20)
            engine.kill()
            engine.start()

            with pytest.raises(Forked, match=f"after record {kept.seq} are void"):  # one that was away
                await ann().__aenter__()
            async with ann() as client:
                assert (await anext(client.statements())).net == 300
            async with Client(engine.url, "dee", outbox=tmp_path / "dee"):  # it had heard of nothing lost
                pass
            run = gridclear(*gateway)
            assert (run.stdout, f"after record {kept.seq}".encode() in run.stderr) == (
                b"1 accepted, 0 rejected\n",
                True,
            )
            assert not gridclear(*gateway).stderr
            assert f"after record {kept.seq} are void" in watch.stderr.readline()
    finally:
        watch.kill()
        watch.communicate()


async def test_an_outbox_passes_between_releases(serve, broker, tmp_path):
    engine, outbox = serve(broker=broker), tmp_path / "ann"
    gridclear("backup", engine.state, tmp_path / "backup")
    assert run_released(tmp_path, TRADE, engine.url, outbox, hour(0)) == "1\n"
    async with asyncio.timeout(PATIENCE_S), Client(engine.url, "ann", outbox=outbox) as ann:
        assert (await anext(ann.statements())).period == hour(0)
    assert run_released(tmp_path, TRADE, engine.url, outbox, hour(1)) == "1\n2\n"

    # One that only the released client has used holds no runs, so only its event numbers can tell.
    run_released(tmp_path, TRADE, engine.url, outbox := tmp_path / "old", hour(2))
    engine.restore(tmp_path / "backup")
    async with asyncio.timeout(PATIENCE_S):
        with pytest.raises(Forked, match="fewer events"):
            async with Client(engine.url, "ann", outbox=outbox) as ann:
                await anext(ann.events())
        async with Client(engine.url, "ann", outbox=outbox) as ann, Operator(engine.url) as operator:
            await ann.bid([bid()])
            await operator.close_gate(hour(0))
            assert (await anext(ann.statements())).n == 1


async def test_a_client_that_waits_for_nothing_is_told_too(serve, broker, tmp_path):
    engine = serve(broker=broker)
    gridclear("backup", engine.state, tmp_path / "backup")
    async with asyncio.timeout(PATIENCE_S):
        with pytest.raises(Forked):
            async with Client(engine.url, "ann") as idle, Client(engine.url, "bob") as flushing:
                await asyncio.gather(idle.bid([bid()]), flushing.bid([bid()]))
                run = idle.status.run
                engine.restore(tmp_path / "backup")
                while run in (idle.status.run, flushing.status.run):
                    await asyncio.sleep(0.1)
                await asyncio.sleep(1)  # for the runs, if they come after the status
                told = await asyncio.gather(flushing.flush(), return_exceptions=True)
    assert isinstance(told[0], Forked)
