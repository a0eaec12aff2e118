"""A flood, a disk that will not sync, and a cycle that kills the engine."""

import asyncio
import json
import os
import signal
import ssl
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

import pytest

from gridclear import Client, replay_journal
from gridclear.engine.service.attempts import MAX_DEATHS, attempt
from gridclear.engine.service.floodgate import QUEUED_MESSAGES
from tests.access.markets import admitted
from tests.live.processes import COMMAND, PATIENCE_S, get, gridclear, wait_for
from tests.market.builders import bid, hour, pack

# Writes to /dev/null succeed, and the kernel then refuses to sync it.
FAILING_SYNC = """
import os, pathlib, signal

def fail(*_):
    for link in pathlib.Path("/proc/self/fd").iterdir():
        if link.resolve().name == "journal.sqlite-wal":
            os.dup2(os.open(os.devnull, os.O_RDWR), int(link.name))
    pathlib.Path(__file__).with_name("failing").touch()

signal.signal(signal.SIGUSR1, fail)
"""

DEADLY_CYCLE = """
import os, signal
from gridclear.engine.market import clearing

def clear_gate(gate, real=clearing.clear_gate):
    return os.kill(os.getpid(), signal.SIGKILL) if gate.period.hour == 0 else real(gate)

clearing.clear_gate = clear_gate
"""


def with_fault(folder, source):
    """The environment of an engine that runs `source` first."""
    (folder / "sitecustomize.py").write_text(source)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}


@contextmanager
def flooding(user, padding):
    """Publish as fast as the broker will read: far faster than any Python client, or the engine."""
    user.client.loop_stop()
    topic, payload = f"{user.root}in/eve".encode(), pack("bids", "m", bids=[bid()], pad="x" * padding)
    body = struct.pack(">H", len(topic)) + topic + payload
    size = len(body)
    length = bytes((size >> s) & 127 | (128 if size >> s + 7 else 0) for s in range(0, size.bit_length(), 7))
    burst, over = (b"\x30" + length + body) * (1 + 2**16 // size), threading.Event()
    user.client.socket().settimeout(PATIENCE_S)

    def pour():
        with suppress(OSError):
            while not over.is_set():
                user.client.socket().sendall(burst)

    thread = threading.Thread(target=pour)
    thread.start()
    try:
        yield
        assert thread.is_alive()
    finally:
        over.set()
        thread.join()


@pytest.mark.slow
@pytest.mark.parametrize("padding", [0, 3_000_000])
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
async def test_a_flood_makes_nobody_miss_a_gate(open_market, broker, padding):
    speed, lead_s = 1800, 20  # a gate every two seconds
    market = open_market(broker, flags=["--clock-start", hour(0), "--clock-speed", str(speed)])
    async with Client(market.login("agent"), ["ann", "bob"]) as agent, asyncio.timeout(PATIENCE_S):
        with flooding(market.connect("eve"), padding):
            period = datetime.fromisoformat(agent.status.next_period) + timedelta(seconds=lead_s * speed)
            await asyncio.sleep(3)
            assert (await agent.bid([bid(period=period)], "ann")).accepted == 1
            assert (await agent.bid([bid(side="buy", price=30, period=period)], "bob")).accepted == 1
            assert abs((await anext(agent.statements())).net) == 2000
    assert "not listening to a flood" in market.engine.log.read_text()
    async with Client(
        market.login("eve"), "eve", timeout_s=PATIENCE_S
    ) as eve:  # heard again, once it behaves
        assert (await eve.bid([bid(period=hour(1000))])).accepted == 1


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_a_gateway_at_full_speed_is_no_flood(open_market, tmp_path, broker):
    market = open_market(broker)
    rows = [f"{hour(0)},{('ann', 'bob')[n % 2]},{n},sell,10,1" for n in range(3 * QUEUED_MESSAGES)]
    (tmp_path / "bids.csv").write_text("\n".join(["period,participant,bid,side,price,quantity", *rows]))
    gridclear("gateway", tmp_path / "bids.csv", *market.flags("agent"))
    assert market.metric("bids_accepted_total") == len(rows) and "flood" not in market.engine.log.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_the_broker_cuts_off_a_message_past_its_size_limit(open_market, broker):
    market = open_market(broker)
    eve = market.connect("eve")
    eve.send("in/eve", bytes(2**25 + 1))
    wait_for(lambda: eve.gone)
    assert market.metric("messages_total") == 0


@pytest.mark.slow
def test_a_failed_fsync_stops_receipts_with_a_clear_message(open_market, tmp_path):
    market = open_market("mosquitto")
    engine = market.engine
    engine.stop()
    engine.start(env=with_fault(tmp_path, FAILING_SYNC))
    ann = market.connect("ann", "out/ann", "public/status")
    assert ann.ask("in/ann", pack("bids", "before", bids=[bid("1")]))["accepted"] == 1
    engine.process.send_signal(signal.SIGUSR1)
    wait_for((tmp_path / "failing").exists)
    after = pack("bids", "after", bids=[bid("2")])
    ann.send("in/ann", after)
    assert [m for m in ann.until("status", state="halted") if m["type"] == "receipt"] == []
    assert engine.process.wait(PATIENCE_S) == 3
    last_line = engine.log.read_text().splitlines()[-1]
    assert "FSYNC" in last_line and last_line.endswith("The market has stopped giving receipts.")
    engine.start()
    assert ann.ask("in/ann", after)["seq"] == 3 and replay_journal(engine.state).ok


@pytest.mark.slow
def test_a_cycle_that_kills_the_engine_is_published_as_failed(open_market, tmp_path):
    market = open_market("mosquitto")
    engine, deadly = market.engine, with_fault(tmp_path, DEADLY_CYCLE)
    engine.stop()
    engine.start(env=deadly)
    ann, operator = market.connect("ann", "out/ann"), market.connect("operator", "operator/events")
    ann.ask("in/ann", pack("bids", "m", bids=[bid(), bid(period=hour(1))]))
    operator.send("operator/in", pack("close", "c0", period=hour(0)))
    assert engine.process.wait(PATIENCE_S) == -signal.SIGKILL
    for _ in range(MAX_DEATHS - 1):
        gridclear(*engine.command[3:], env=deadly, status=-signal.SIGKILL)
    engine.start(env=deadly)
    assert operator.until("failed")[-1]["reason"] == "the engine died 3 times during this cycle"
    assert ann.until("failed")[-1]["period"] == hour(0)
    operator.send("operator/in", pack("close", "c1", period=hour(1)))
    assert ann.until("statement")[-1]["period"] == hour(1)
    engine.stop()
    engine.start()  # mended
    operator.send("operator/in", pack("close", "again", period=hour(0)))
    assert ann.until("statement")[-1]["period"] == hour(0)
    assert replay_journal(engine.state).ok


def test_only_deaths_in_the_same_cycle_are_counted(tmp_path):
    memo = tmp_path / "attempts"
    for left, deaths in [("a 2", 2), ("b 2", 0), ("", 0), ("a \0", 0)]:
        memo.write_text(left)
        with attempt(memo, "a") as found:
            assert (found, memo.read_text()) == (deaths, f"a {deaths + 1}\n")
        assert not memo.exists()


@pytest.mark.slow
def test_health_follows_the_broker(open_market):
    market = open_market("mosquitto")
    market.mosquitto.kill()
    wait_for(lambda: "no connection to the broker" in get(f"{market.monitor}/health")[1])
    assert get(f"{market.monitor}/health")[0] == 503
    market.mosquitto.start()
    wait_for(lambda: get(f"{market.monitor}/health")[0] == 200)


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_a_renewed_certificate_is_served_without_a_restart(open_market, broker):

    market = open_market(broker)
    market.change("certificate", "--host", "market.example")
    pem = (market.folder / "access/broker/server.pem").read_text()
    wait_for(lambda: ssl.get_server_certificate(("127.0.0.1", market.engine.port)) == pem)
    assert admitted(market.login("ann"))


@pytest.mark.slow
@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_the_gateway_and_watch_commands_log_in(open_market, tmp_path, broker):

    market = open_market(broker)
    (tmp_path / "bids.csv").write_text(
        f"period,participant,bid,side,price,quantity\n{hour(0)},ann,1,sell,10,5\n"
    )
    assert b"1 accepted" in gridclear("gateway", tmp_path / "bids.csv", *market.flags("ann")).stdout
    watching = [*COMMAND, "watch", "--json", "--participant", "ann", *market.flags("ann")]
    with subprocess.Popen(watching, stdout=subprocess.PIPE) as watch:
        try:
            types = (json.loads(line)["type"] for line in watch.stdout)
            assert [next(types) for _ in range(4)] == ["status"] * 4
            market.connect("operator").send("operator/in", pack("close", "c", period=hour(0)))
            wanted = {"statement", "cleared"}
            for _ in range(PATIENCE_S):  # a status comes each second
                if not (wanted := wanted - {next(types)}):
                    break
            assert not wanted
        finally:
            watch.kill()
    assert not market.mosquitto or "already connected" not in market.mosquitto.log.read_text()
