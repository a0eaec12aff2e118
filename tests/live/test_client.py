import asyncio
import sys
from asyncio.subprocess import PIPE
from datetime import datetime

import numpy as np
import pytest

from gridclear import Broker, Client, InputError, Operator, Statement, Steps
from tests.conftest import ROOT
from tests.live.processes import PATIENCE_S, gridclear
from tests.market.builders import START, bid, hour


async def first(iterator):
    return await asyncio.wait_for(anext(iterator), PATIENCE_S)


async def test_a_participant_who_was_away_gets_what_it_missed(serve, tmp_path):
    engine = serve(broker="mosquitto")
    async with Client(engine.url, "Ann & Co", outbox=tmp_path / "ann") as ann:
        assert ann.status.market == "test"
        receipt = await ann.bid(
            [bid(period=START, price=np.float64(10)), bid("2"), bid(period=datetime(2026, 1, 5))]
        )
        assert (receipt.accepted, receipt.rejected[0].field) == (2, "period")
        assert (await ann.cancel(START, ["2"])).accepted == 1
        with pytest.raises(InputError, match="another gateway"):
            await Client(engine.url, "Ann & Co", outbox=tmp_path / "ann").__aenter__()
    async with Client(engine.url, "bob") as bob, Operator(engine.url) as operator:
        await bob.bid([bid(side="buy", price=30)])
        await operator.close_gate(START)
        assert (await first(bob.statements())).net == -2000
    engine.kill()
    engine.start()
    async with Client(engine.url, "Ann & Co", outbox=tmp_path / "ann") as ann:
        events = ann.events()
        steps, statement = await first(events), await first(events)
        assert (type(steps), type(statement), statement.awards) == (Steps, Statement, {"1": 100})
    async with Client(engine.url, "Ann & Co", outbox=tmp_path / "ann") as ann:
        assert await first(ann.events()) == statement  # it was handed over, and not yet dealt with
    async with Client(engine.url, "bob", history=True) as bob:
        assert (await first(bob.events())).n == 1


async def test_one_connection_acts_for_two_thousand_participants(serve):
    engine = serve(broker="mosquitto")
    names = [f"unit {n}" for n in range(2104)]
    async with (
        asyncio.timeout(PATIENCE_S),
        Client(engine.url, names) as client,
        Operator(engine.url) as operator,
    ):
        sides = [bid(side="buy", price=30), bid()]
        await asyncio.gather(*(client.bid([sides[n % 2]], name) for n, name in enumerate(names)))
        await operator.close_gate(START)
        statements = client.statements()
        nets = {}
        for _ in names:
            statement = await anext(statements)
            nets[statement.participant] = statement.net
    assert nets == {f"unit-{n}": 2000 if n % 2 else -2000 for n in range(2104)}


def test_the_gateway_command_names_what_was_rejected(serve, tmp_path):
    engine = serve()
    (tmp_path / "b.csv").write_text(
        "period,participant,bid,side,price,quantity,bus\n"
        f"{hour(0)},ann,1,sell,10,5,\n{hour(0)},ann,2,sell,10,5,moon\n{hour(0)},bob,1,buy,30,5,\n"
    )
    run = gridclear("gateway", tmp_path / "b.csv", "--broker", engine.url, "--participant", "ann", status=2)
    assert run.stdout == b"1 accepted, 1 rejected\n"
    assert b"bid 2" in run.stderr and b"'moon'" in run.stderr
    run = gridclear(
        "gateway", tmp_path / "b.csv", "--broker", engine.url, "--market", "x", "--timeout", 0.3, status=3
    )
    assert b"market 'x' is not open" in run.stderr


async def test_a_wrong_login_is_an_error_not_an_endless_wait(serve):
    engine = serve(broker="mosquitto")
    engine.mosquitto.config.write_text(engine.mosquitto.config.read_text().replace("true", "false"))
    engine.bounce_broker()
    with pytest.raises(InputError, match="cannot log in"):
        await Client(engine.url, "ann").__aenter__()


@pytest.mark.parametrize(
    "url", ["host:1883", "http://host", "mqtt://", "mqtt://h:x", "mqtt://ann:secret@host"]
)
def test_a_bad_broker_url_is_refused_and_no_password_is_shown(url):
    with pytest.raises(InputError) as caught:
        Broker(url)
    assert "secret" not in str(caught.value)


def test_a_password_comes_from_a_file_or_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDCLEAR_PASSWORD", "from the environment")
    (tmp_path / "password").write_bytes(b"from a file \r\n")
    assert Broker.login("mqtts://host", "ann").password == "from the environment"
    broker = Broker.login("mqtts://host", "ann", tmp_path / "password")
    assert (broker.password, broker.port, "file " in repr(broker)) == ("from a file ", 8883, False)


async def test_the_example_in_the_manual_runs(serve, tmp_path):
    engine = serve(ROOT / "examples" / "two-sellers")
    example = (ROOT / "docs" / "gateways.md").read_text().split("```python")[1].split("```")[0]
    east = await asyncio.create_subprocess_exec(
        sys.executable, "-c", example, engine.url, cwd=tmp_path, stdout=PIPE
    )
    try:
        assert await first(east.stdout) == b"1 []\n"
        async with Client(engine.url, "town") as town, Operator(engine.url) as operator:
            await town.bid([bid(side="buy", price=30)])
            await operator.close_gate(START)
        assert await first(east.stdout) == b"2026-01-05T00:00:00Z {'1': 100.0} 2000.0\n"
    finally:
        east.kill()
        await east.wait()
