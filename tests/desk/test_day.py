"""A desk and a control room work a day, with logins, on each broker. `coal` speaks only JSON."""

import asyncio
import json
import shutil
import subprocess
from contextlib import ExitStack
from functools import partial

import pytest

from gridclear import Client, InputError, replay_journal
from gridclear.engine.model.credentials import read_credentials
from gridclear.engine.model.messages import Bill, Withdrawn
from tests.access.markets import Market, command
from tests.conftest import require
from tests.desk.builders import standing
from tests.desk.test_json import validator
from tests.live.processes import COMMAND, PATIENCE_S, get, wait_for
from tests.market.builders import bid, faults, hour

pytestmark = pytest.mark.slow

SETTINGS = '\n[protocol]\njson = true\n[billing]\nwindow = "day"\nseller_penalty = 10\n'


class JsonDesk:
    """One with nothing but its credentials file, `mosquitto_pub` and `mosquitto_sub`."""

    def __init__(self, path, stack, heard):
        require(shutil.which("mosquitto_pub"), "mosquitto-clients")
        self.login, self.heard, self.asked = read_credentials(path), heard, 0
        broker = self.login.broker_at(None, path)
        self.flags = ["-h", broker.host, "-p", str(broker.port), "--cafile", path, "-P", broker.password]
        self.root = f"gridclear/{self.login.market}/json/"
        self.stack = stack
        self.listen()

    def listen(self):
        self.heard.touch()
        seen = len(self.messages("status"))
        topics = ["-t", f"{self.root}out/{self.login.username}", "-t", f"{self.root}public/#"]
        with self.heard.open("a") as out:
            listener = subprocess.Popen(
                ["mosquitto_sub", *self.flags, "-u", self.login.username, *topics], stdout=out
            )
        self.stack.callback(listener.wait)
        self.stack.callback(listener.kill)
        self.listener = listener
        wait_for(lambda: len(self.messages("status")) > seen)

    def messages(self, message_type=None, **fields):
        whole_lines = self.heard.read_text().split("\n")[:-1]
        found = (each for each in map(json.loads, whole_lines) if fields.items() <= each.items())
        return [each for each in found if message_type in (None, each["type"])]

    def wait_for(self, message_type, **fields):
        wait_for(lambda: self.messages(message_type, **fields))
        return self.messages(message_type, **fields)[-1]

    def publish(self, text, party=None):
        topic = f"{self.root}in/{party or self.login.username}"
        login = ["-u", f"{self.login.username}.command"]
        subprocess.run(["mosquitto_pub", *self.flags, *login, "-t", topic, "-m", text], timeout=PATIENCE_S)

    def ask(self, message_type, **fields):
        self.asked += 1
        message = {"v": 1, "type": message_type, "id": f"m{self.asked}"} | fields
        validator("ToEngine").validate(message)
        self.publish(json.dumps(message))
        return self.wait_for(None, id=message["id"])


@pytest.fixture(params=["embedded", "mosquitto"])
def market(request, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    command("init", tmp_path / "test", "--example")
    with ExitStack() as stack:
        market = Market(tmp_path, request.param, stack, SETTINGS)
        if market.mosquitto:
            market.change("init", "--broker", market.mosquitto.url)
        yield market


def credentials(market, login):
    return market.folder / "access" / "credentials" / f"{login}.toml"


async def control(market, *words):
    return await asyncio.to_thread(command, *words, "--credentials", credentials(market, "operator"))


def console(market, login):
    """A function that waits until a part of this login's page shows some words, and gives its text."""
    line = [*COMMAND, "console", "--port", "0", "--credentials", credentials(market, login)]
    process = market.stack.enter_context(subprocess.Popen(line, stdout=subprocess.PIPE, text=True))
    market.stack.callback(process.kill)
    url = process.stdout.readline().split()[-1]

    def showing(part, words):
        wait_for(lambda: words in get(f"{url}parts/{part}")[1])
        return get(f"{url}parts/{part}")[1]

    return partial(asyncio.to_thread, showing)


async def first(kind, client):
    async with asyncio.timeout(PATIENCE_S):
        return await anext(event async for event in client.events() if isinstance(event, kind))


async def test_a_day(market, tmp_path):
    coal = JsonDesk(credentials(market, "coal"), market.stack, tmp_path / "coal.jsonl")
    operator = partial(control, market)
    connect = lambda login: Client.from_credentials(credentials(market, login))  # noqa: E731
    async with connect("town") as town, connect("gas") as gas, connect("mill") as mill:
        await before_the_first_gate(market, coal, town, gas, mill)
        towns_page, control_room = console(market, "town"), console(market, "operator")
        assert "steam" not in await towns_page("open", "load")
        assert "ghost" in await control_room("rejections", "not valid JSON")
        await control_room("book", "mill")
        (tmp_path / "storm.csv").write_text("contingency,lines,probability\nany,every line,0.001\n")
        assert "contingencies: 3," in await operator("contingencies", tmp_path / "storm.csv")
        for n in range(24):
            if n == 12:
                coal.listener.kill()
                market.engine.kill()
                market.engine.start()
                coal.listen()
                assert len(await town.open_bids()) == 1
            await operator("close", "--period", hour(n), "--wait")
        with pytest.raises(InputError, match="its gate has closed"):
            await operator("close", "--period", hour(0))

        told = await first(Withdrawn, mill)
        assert (told.period, told.bids) == ("*", ["load"]) and "credit_limit" in told.reasons[0]
        await operator("outage", "--line", "north-south", "--period", hour(23))
        (tmp_path / "meters.csv").write_text("participant,unit,delivered\ncoal,steam,0\n")
        await operator("delivery", tmp_path / "meters.csv", "--period", hour(5))
        await asyncio.to_thread(coal.wait_for, "outage")
        await bill_once_instructed(operator)

        invoice = await first(Bill, town)
        assert sum(line.bought_mwh for line in invoice.statements) == 23 * 100 + 60
        paid = [event.net async for event in town.history(own=True, types=["statement"])]
        assert invoice.total == pytest.approx(sum(paid), abs=1e-6) and invoice.total < 0
        await towns_page("bills", f"{-invoice.total:,.2f}")
        prices = [event.price async for event in town.history(types=["cleared"])]
        assert (await mill.credit()).available == 5000
        cancelled = await town.cancel_all()
        assert cancelled.accepted == 1 and await town.open_bids() == []
        assert [past.seq for past in await town.receipts(after_seq=cancelled.seq - 1)] == [cancelled.seq]
        assert list((await town.reference()).buses) == ["north", "east", "south"]

    bill = coal.wait_for("bill")
    assert len(bill["statements"]) == 24 and bill["penalty"] < 0
    assert bill["total"] == pytest.approx(bill["statements_net"] + bill["penalty"], abs=1e-6)
    assert (
        [event["price"] for event in coal.ask("history", types=["cleared"])["events"]] == prices == [20] * 24
    )
    assert coal.ask("fetch", after=bill["n"] - 1)["latest"] == bill["n"]
    for message in coal.messages():
        validator("FromEngine").validate(message)
    assert not any(f'"{rival}"' in coal.heard.read_text() for rival in ("town", "mill", "gas", "turbine"))
    market.engine.stop()
    command("invoice", market.engine.state, "--participant", "coal", "-o", tmp_path / "coal.html")
    assert f"{bill['total']:,.2f}" in (tmp_path / "coal.html").read_text()
    audit = replay_journal(market.engine.state)
    assert audit.ok and audit.periods == 24, audit.difference


async def before_the_first_gate(market, coal, town, gas, mill):
    reference = coal.ask("reference")
    assert reference["buses"] == ["north", "east", "south"] and [u["unit"] for u in reference["units"]] == [
        "steam"
    ]
    offer = standing("steam", "sell", 20, 200)
    assert faults(coal.ask("bids", bids=[offer, bid("ghost")])) == [(1, "unit")]
    coal.publish('{"v": 1, "type": "bids", "id": "typo", "bids": [}')
    assert "not valid JSON" in coal.wait_for("receipt", id=None)["rejected"][0]["reason"]
    coal.publish(
        json.dumps({"v": 1, "type": "bids", "id": "x", "bids": [bid("forged", "buy", bus="south")]}), "town"
    )
    assert coal.ask("open_bids")["bids"] == [offer]

    load = standing("load", "buy", 100, 100, bus="south")
    await town.bid([load, load | {"period": hour(3), "quantity": 60}])
    spare = {
        "period": "*",
        "bid": "r",
        "action": "reserve_up",
        "unit": "turbine",
        "price": 60,
        "quantity": 200,
    }
    assert (await gas.contingency_bid([spare])).accepted == 1
    market.change("participant limit", "mill", "5000")
    async with asyncio.timeout(PATIENCE_S):
        while (await mill.credit()).limit is None:
            await asyncio.sleep(0.1)
    receipt = await mill.bid(
        [standing("load", "buy", 70, 10, bus="south"), bid("big", "buy", 70, 99, bus="south")]
    )
    assert "passed by 2630.00" in receipt.rejected[0].reason
    assert [row["bid"] for row in await town.open_bids()] == ["load", "load"]


async def bill_once_instructed(operator):
    async with asyncio.timeout(PATIENCE_S):
        while True:
            try:
                return await operator("bill", "--period", hour(0))
            except InputError as error:
                assert "still to finish" in str(error)
