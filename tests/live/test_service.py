import json
import os
import resource
import secrets
import subprocess
import sys
import threading

import pytest

from gridclear import replay_journal
from gridclear.engine.service.cycle_thread import new_cycle_thread
from tests.live.processes import COMMAND, PATIENCE_S, gridclear, listening, wait_for
from tests.market.builders import bid, faults, hour, pack


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_plain_clients_trade_from_bid_to_replayed_statement(serve, plain, broker):
    engine = serve(broker=broker)
    assert (engine.state / "broker.url").read_text().strip() == engine.url
    ann, bob = plain(engine, "out/ann"), plain(engine, "out/bob")
    operator, public = plain(engine, "operator/events"), plain(engine, "public/#")
    assert (
        public.until("status")[-1].items() >= {"market": "test", "state": "open", "gates": "manual"}.items()
    )

    offer = pack("bids", "m-17", bids=[bid()])
    receipt = {"v": 1, "type": "receipt", "id": "m-17", "seq": 2, "accepted": 1, "rejected": []}
    assert ann.ask("in/ann", offer) == ann.ask("in/ann", offer) == receipt
    assert faults(bob.ask("in/bob", b"\xc1")) == [(None, "message")]
    assert "limit" in bob.ask("in/bob", pack("bids", "big", pad="x" * 2**21))["rejected"][0]["reason"]
    assert (
        bob.ask("in/bob", pack("bids", "1", bids=[bid(side="buy", price=30, quantity=60)]))["accepted"] == 1
    )
    assert operator.ask("operator/in", pack("close", "op-3", period=hour(0)))["accepted"] == 1

    steps, statement = ann.until("statement")
    assert (steps["n"], steps["mw"], steps["totals"]["energy"], steps["ended_by"]) == (
        1,
        [60],
        1200,
        ["rival_bid"],
    )
    assert (statement["n"], statement["period"], statement["net"]) == (2, hour(0), 1200)
    assert faults(ann.ask("in/ann", pack("bids", "late", bids=[bid()]))) == [(0, "period")]
    ann.send("in/ann", pack("fetch", "f", after=1))
    assert [m.get("n", m.get("latest")) for m in ann.until("fetched")] == [2, 2]

    head = "{seq}:{hash}".format(**public.until("head")[-1])
    replayed = gridclear("replay", engine.state, "--json", "--head", head).stdout
    assert json.loads(replayed)["settlements"]["bob"]["net"] == -1200
    assert b"another engine" in gridclear(*engine.command[len(COMMAND) :], status=2).stderr
    engine.kill()
    if broker == "embedded":
        wait_for(lambda: not listening(engine.port))
    else:
        public.until("status", state="offline")


def test_gates_close_by_the_clock_and_watch_shows_it(serve, plain):
    engine = serve(flags=["--clock-start", hour(-0.5), "--clock-speed", "7200"])
    ann = plain(engine, "out/ann", "public/+")
    status = ann.until("status")[-1]
    assert status["next_gate"] == status["next_period"] > status["time"]
    with subprocess.Popen(
        [*COMMAND, "watch", "--broker", engine.url], stdout=subprocess.PIPE, text=True
    ) as watch:
        try:
            lines = [watch.stdout.readline() for _ in range(2)]
        finally:
            watch.kill()
    assert "market test is open" in lines[0] and "cleared 0.0 MW" in lines[1]
    receipt = ann.ask("in/ann", pack("bids", "m", bids=[bid(period=hour(n)) for n in range(100)]))
    first = len(receipt["rejected"])
    assert [ann.until("statement")[-1]["period"] for _ in range(2)] == [hour(first), hour(first + 1)]


def test_sigterm_drains_and_takes_the_broker_with_it(serve, plain):
    engine = serve()
    client = plain(engine, "out/ann", "operator/events", "public/status")
    client.ask("in/ann", pack("bids", "m", bids=[bid(period=hour(n)) for n in range(60)]))
    for n in range(60):
        client.send("operator/in", pack("close", f"c{n}", period=hour(n)))
    client.until("receipt", id="c59")
    engine.stop()
    assert not listening(engine.port) and not (engine.state / "broker.url").exists()
    audit = replay_journal(engine.state)
    assert (len(audit.results), audit.uncleared) == (60, [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a thread a priority of its own")
def test_only_the_cycles_give_way_to_other_work():
    def niceness():
        return os.getpriority(os.PRIO_PROCESS, threading.get_native_id())

    before = niceness()
    with new_cycle_thread() as thread:
        assert thread.submit(niceness).result() == min(before + 5, 19)
    assert niceness() == before


def test_a_disk_that_fills_halts_the_market_and_loses_no_receipted_bid(serve, plain):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**19, 2**19))

    warm = serve(broker="mosquitto")  # any compiling must not meet the limit
    warm.stop()
    warm.start(preexec_fn=small_disk)
    ann = plain(warm, "out/ann", "public/status")
    for n in range(40):
        ann.send("in/ann", pack("bids", f"m{n}", bids=[bid(secrets.token_hex(40)) for _ in range(500)]))
    receipts = [m for m in ann.until("status", state="halted") if m["type"] == "receipt"]
    assert warm.process.wait(PATIENCE_S) == 3
    assert "stopped giving receipts" in warm.log.read_text() and "Traceback" not in warm.log.read_text()
    audit = replay_journal(warm.state)
    assert audit.ok and 0 < len(receipts) < 40 and audit.records >= max(r["seq"] for r in receipts)


def test_a_flood_is_refused_and_others_still_make_the_gate(serve, plain):
    engine = serve(broker="mosquitto", settings="[limits]\nmessages_per_second = 20\n")
    flooder, ann = plain(engine, "out/flooder"), plain(engine, "out/ann", "operator/events")
    for n in range(6000):
        flooder.send("in/flooder", pack("bids", f"m{n}", bids=[bid(str(n))]), qos=0)
        if n == 3000:
            ann.send("in/ann", pack("bids", "m", bids=[bid(side="buy", price=30)]))
    refusal = flooder.until("receipt", retry=True)[-1]
    assert (refusal["seq"], faults(refusal)) == (None, [(None, "rate")])
    receipt = ann.until("receipt")[-1]
    assert receipt["accepted"] == 1 and receipt["seq"] < 1000
    ann.send("operator/in", pack("close", "c", period=hour(0)))
    assert ann.until("statement")[-1]["awards"] == {"1": 100}


def test_help_and_a_gateway_start_without_the_numeric_stack():
    script = (
        "import sys, gridclear, gridclear.cli, gateways.stream, engine.files.bids;"
        "gridclear.cli.build_app(); gridclear.Client; print({'numpy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
