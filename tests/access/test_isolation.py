"""What a login cannot do, on both brokers. Each denial stands beside the same act by one who may."""

import itertools
import json
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import msgpack
import pytest

from gridclear import Broker, Client, InputError, Operator
from gridclear.engine.journal.store import open_for_reading
from tests.access.markets import Market, User, admitted, command
from tests.live.processes import get, wait_for
from tests.market.builders import bid, hour, pack

PERIODS = map(hour, itertools.count())


@pytest.fixture(scope="module", params=["embedded", pytest.param("mosquitto", marks=pytest.mark.slow)])
def running(request, tmp_path_factory):
    with ExitStack() as stack:
        yield Market(tmp_path_factory.mktemp(request.param), request.param, stack)


@pytest.fixture
def market(running):
    with ExitStack() as running.stack:
        yield running


def journalled(market, message_id):
    """The senders of the records with this id."""
    with closing(open_for_reading(market.engine.state)) as store:
        return [row[0] for row in store.read("SELECT sender FROM message_ids WHERE id = ?", message_id)]


def round_trip(user, topic):
    """All that the user sent before this has been through the broker and the engine."""
    user.send(topic, pack("fetch", "barrier"))
    user.until("fetched", id="barrier")


def trade(market, ann, bob):
    period, operator = next(PERIODS), market.connect("operator", "operator/events")
    # The marginal bid's price is the public price, and the sum of the others is the public volume.
    offers = [bid("sealed-offer", "sell", 11.25, 23.5, period), bid("marginal", "sell", 20, 123.5, period)]
    offer = pack("bids", period, bids=offers)
    ann.client.publish(ann.root + "in/ann", offer, qos=1, retain=True)
    assert ann.until("receipt", id=period)[-1]["accepted"] == 2
    bob.send("in/bob", pack("bids", period, bids=[bid("sealed-bid", "buy", 37.75, 60, period)]))
    bob.until("receipt", id=period)
    operator.ask("operator/in", pack("close", period, period=period))
    assert ann.until("statement", period=period)[-1]["awards"] == {"sealed-offer": 23.5, "marginal": 36.5}
    return period


def test_a_rival_reads_only_public_topics_and_they_reveal_no_bid(market):
    ann, bob = market.connect("ann", "out/ann"), market.connect("bob", "out/bob")
    console = market.connect("console", "operator/events")
    trade(market, ann, bob)  # leaves a retained bid
    eve = market.connect("eve", "public/#", "out/eve")
    own = [
        "in/ann",
        "in/+",
        "in/#",
        "out/ann",
        "out/+",
        "+/ann",
        "+/+",
        "operator/events",
        "operator/#",
        "viewer/out",
        "#",
    ]
    others = [
        "#",
        "+/+/+/+",
        "gridclear/#",
        "gridclear/+/out/ann",
        "$SYS/#",
        "$MQTT/#",
        "$MQTT/sub/+",
        "$JS/#",
    ]
    for topic in [*(eve.root + topic for topic in own), *others, "$share/all/gridclear/test/in/ann"]:
        for qos in (0, 1):
            eve.subscribe(topic, qos)
    period = trade(market, ann, bob)
    eve.until("head", period=period)
    round_trip(eve, "in/eve")
    assert {topic.removeprefix(eve.root) for topic, _ in eve.seen} == {
        "out/eve",
        *(f"public/{kind}" for kind in ("status", "runs", "gate", "cleared", "head")),
    }
    console.until("head", period=period)
    secrets = [b"sealed", b"\xa3ann", b"\xa3bob", *map(msgpack.packb, (11.25, 37.75, 23.5, 123.5))]
    for secret in secrets:
        assert any(secret in payload for _, payload in console.seen)
        assert not any(secret in payload for _, payload in eve.seen)
    assert not any(b"sealed-offer" in payload or b"\xa3ann" in payload for _, payload in bob.seen)


def test_nobody_speaks_for_another_or_for_the_operator_or_the_engine(market):
    ann, period = market.connect("ann", "out/ann", "public/#"), next(PERIODS)
    offer, close = pack("bids", "forged", bids=[bid(period=period)]), pack("close", "forged", period=period)
    news = pack("statement", "forged")
    for username in ("eve", "console", "public"):
        user = market.connect(username)
        for topic, payload in [
            ("in/ann", offer),
            ("operator/in", close),
            ("out/ann", news),
            ("public/status", news),
        ]:
            user.client.publish(user.root + topic, payload, qos=1, retain=True).wait_for_publish(60)
    eve = market.connect("eve", "out/eve")
    assert eve.ask("in/eve", close)["accepted"] == 0
    round_trip(ann, "in/ann")
    assert journalled(market, "forged") == ["eve"]
    assert not any(b"forged" in payload for _, payload in ann.seen)
    assert market.connect("public", "public/status").inbox.get(timeout=60)["type"] == "status"


def test_a_participant_cannot_ask_as_a_viewer(market):
    console, eve = market.connect("console", "viewer/out"), market.connect("eve", "out/eve")
    eve.subscribe(eve.root + "viewer/out")
    eve.send("viewer/in", pack("look", "eves"))
    round_trip(eve, "in/eve")
    console.send("viewer/in", pack("look", "own"))
    wait_for(lambda: console.seen)
    round_trip(eve, "in/eve")
    assert [msgpack.unpackb(payload)["id"] for _, payload in console.seen] == ["own"]
    assert {topic for topic, _ in eve.seen} == {eve.root + "out/eve"}


def test_a_last_will_is_held_to_the_same_rules(market):
    ann, period = market.connect("ann", "out/ann", "public/#"), next(PERIODS)
    offer, close = pack("bids", "will", bids=[bid(period=period)]), pack("close", "will", period=period)
    for will in [("in/ann", offer), ("operator/in", close), ("public/status", offer), ("out/ann", offer)]:
        eve = User(market.login("eve"), will=will)
        if eve.admitted:
            eve.drop()
        eve.close()
    market.connect("eve", will=("in/eve", offer)).drop()
    wait_for(lambda: journalled(market, "will"))
    round_trip(ann, "in/ann")
    assert journalled(market, "will") == ["eve"]
    assert not any(b"\xa4will" in payload for _, payload in ann.seen)


def test_no_client_id_evicts_the_engine(market):
    losses = market.metric("broker_losses_total")
    for client_id in ("engine", "gridclear", "gc", "test"):
        eve = market.connect("eve", "out/eve", client_id=client_id)
        round_trip(eve, "in/eve")
        eve.close()
    assert market.metric("broker_losses_total") == losses


def test_a_rivals_client_id_brings_none_of_its_messages(market):
    ann = market.connect("ann", "out/ann", client_id="anns", clean=False)
    round_trip(ann, "in/ann")
    if market.mosquitto:
        market.connect("eve", client_id="anns").close()
        round_trip(ann, "in/ann")  # still connected
    ann.close()
    agent = market.connect("agent", "out/ann")
    round_trip(agent, "in/ann")  # now waits in ann's session
    eve = User(market.login("eve"), client_id="anns", clean=False)
    market.stack.callback(eve.close)
    if eve.admitted:
        assert eve.subscribe(eve.root + "out/eve")
        round_trip(agent, "in/ann")
        round_trip(eve, "in/eve")
    assert {topic for topic, _ in eve.seen} <= {eve.root + "out/eve"}


async def test_only_tls_with_the_right_password_and_authority_gets_in(market, tmp_path):
    ann = market.login("ann")
    assert ann.tls and admitted(ann)
    assert not admitted(replace(ann, password=market.login("bob").password))
    assert not admitted(replace(ann, username="engine"))
    assert not admitted(replace(ann, password=""))
    assert not admitted(replace(ann, username=None, password=None))
    assert not admitted(Broker(ann.url.replace("mqtts", "mqtt"), "ann", ann.password))
    command("init", tmp_path / "other")
    for wrong in (replace(ann, ca_file=tmp_path / "other/access/ca.pem"), replace(ann, password="x")):
        with pytest.raises(InputError, match="cannot log in"):
            await Client(wrong, "ann").__aenter__()


async def test_an_agent_acts_for_its_participants_alone(market):
    period = next(PERIODS)
    async with (
        Client(market.login("agent"), ["ann", "bob"]) as agent,
        Operator(market.login("operator")) as operator,
    ):
        await agent.bid([bid(period=period)], "ann")
        await agent.bid([bid(side="buy", price=30, period=period)], "bob")
        await operator.close_gate(period)
        statements = agent.statements()
        assert {(await anext(statements)).net for _ in range(2)} == {2000, -2000}
    agent = market.connect("agent", "out/ann")
    agent.send("in/eve", pack("bids", "not-its-own", bids=[bid(period=next(PERIODS))]))
    round_trip(agent, "in/ann")
    assert journalled(market, "not-its-own") == []


def test_a_participant_joins_and_is_removed_while_the_market_runs(market):
    period, losses = next(PERIODS), market.metric("broker_losses_total")
    console, records = market.connect("console", "operator/events"), market.metric("journal_records")
    market.change("participant add", "Zoë & Co")
    login = market.login("zoe-co")
    wait_for(lambda: admitted(login) and market.metric("journal_records") > records)
    zoe = market.connect("zoe-co", "out/zoe-co")
    assert zoe.ask("in/zoe-co", pack("bids", "1", bids=[bid(period=period)]))["accepted"] == 1
    market.change("login add", "shared", "--for", "zoe-co", "--for", "ann")
    wait_for(lambda: admitted(market.login("shared")))
    shared = market.connect("shared", "out/zoe-co")

    market.change("participant remove", "Zoë & Co")
    withdrawn = console.until("withdrawn")[-1]
    assert (withdrawn["participant"], withdrawn["bids"]) == ("Zoë & Co", ["1"])
    wait_for(lambda: zoe.gone)
    assert not admitted(login) and not market.password_file("zoe-co").exists()
    shared.close()
    shared = market.connect("shared", "out/ann")
    shared.subscribe(shared.root + "out/zoe-co")
    shared.send("in/zoe-co", pack("fetch", "f", after=0))
    round_trip(shared, "in/ann")
    assert [topic for topic, _ in shared.seen] == [shared.root + "out/ann"]
    assert market.metric("broker_losses_total") == losses


def test_a_renewed_password_ends_the_old_one_and_its_connection(market):
    old, eve = market.login("eve"), market.connect("eve")
    market.change("login renew", "eve")
    wait_for(lambda: eve.gone)
    wait_for(lambda: admitted(market.login("eve")))
    assert not admitted(old)


def test_no_secret_is_in_a_log_the_state_or_a_command_line(market):
    trade(market, market.connect("ann", "out/ann"), market.connect("bob", "out/bob"))
    access = market.folder / "access"
    assert all(
        path.stat().st_mode & 0o077 == 0 for path in [access, *access.rglob("*")] if path.name != "test.conf"
    )
    secrets = [path.read_bytes().strip() for path in access.glob("passwords/*")]
    secrets += [path.read_bytes().splitlines()[1] for path in access.rglob("*.key")]
    kept = [path for path in market.folder.parent.rglob("*") if path.suffix not in (".password", ".key")]
    kept = [path for path in kept if path.parent != access / "credentials"]
    texts = [path.read_bytes() for path in kept if path.is_file() and "store" not in path.parts]
    pids = [market.engine.process.pid]
    pids += [
        market.mosquitto.process.pid
        if market.mosquitto
        else int((market.engine.state / "broker/pid").read_text())
    ]
    texts += [Path(f"/proc/{pid}/cmdline").read_bytes() for pid in pids]
    texts.append(get(f"{market.monitor}/metrics")[1].encode())
    assert len(secrets) >= 10 and not any(secret in text for secret in secrets for text in texts)


def test_health_and_metrics(market):
    before = market.metric("bids_accepted_total"), market.metric("cycle_seconds_count")
    trade(market, market.connect("ann", "out/ann"), market.connect("bob", "out/bob"))
    assert (market.metric("bids_accepted_total"), market.metric("cycle_seconds_count")) == (
        before[0] + 3,
        before[1] + 1,
    )
    assert market.monitor.startswith("http://127.0.0.1:") and get(f"{market.monitor}/")[0] == 404
    status, body = get(f"{market.monitor}/health")
    assert (status, json.loads(body)) == (200, {"healthy": True, "faults": []})

    away = market.folder / "away"
    (market.folder / "access").rename(away)
    try:
        wait_for(lambda: get(f"{market.monitor}/health")[0] == 503)
        assert not admitted(Broker(market.engine.url, ca_file=away / "ca.pem"))
    finally:
        away.rename(market.folder / "access")
    wait_for(lambda: market.metric("healthy") == 1)
