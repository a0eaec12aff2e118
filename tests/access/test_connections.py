"""What one connection can cost the others."""

import asyncio
import socket
from asyncio.proactor_events import BaseProactorEventLoop
from dataclasses import replace

import pytest

from gridclear import Client, InputError
from gridclear.engine.service.embedded import STORE_BYTES
from tests.access.markets import User, admitted
from tests.access.test_faults import with_fault
from tests.live.processes import BROKERS, PATIENCE_S, gridclear, wait_for
from tests.market.builders import bid, hour

# As on Windows: the default event loop watches no socket and hears no signal, and there is no fcntl.
WINDOWS = """
import asyncio, sys

class Loop(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError

class Policy(asyncio.DefaultEventLoopPolicy):
    _loop_factory = Loop

asyncio.set_event_loop_policy(Policy())
sys.modules["fcntl"] = None
"""


@pytest.mark.slow
@pytest.mark.parametrize("broker", BROKERS)
async def test_a_reader_that_left_cannot_fill_the_broker(open_market, broker):
    market = open_market(broker)
    market.connect("eve", "out/eve", "public/#", client_id="left", clean=False).close()
    if market.mosquitto:  # where a login has one connection
        market.engine.stop()
    # In the engine's place, send more than the 1 GB that either broker may use.
    sender = None
    for _ in range(2 * STORE_BYTES // 2**24 + 4):
        if sender is None or sender.gone:
            sender = wait_for(lambda: connected(market.login("engine")))
        sent = sender.client.publish(sender.root + "out/eve", bytes(2**24), 1)
        wait_for(lambda sent=sent, sender=sender: sender.gone or sent.is_published())
    sender.close()
    if market.mosquitto:
        market.engine.start()
    async with asyncio.timeout(PATIENCE_S), Client(market.login("ann"), "ann") as ann:
        assert (await ann.bid([bid()])).accepted == 1
    store = market.engine.state / "broker" / "store"
    assert sum(path.stat().st_size for path in store.rglob("*.blk")) < STORE_BYTES


def connected(login):
    try:
        return user if (user := User(login)).admitted else user.close()
    except OSError:
        return None


@pytest.mark.slow
@pytest.mark.parametrize("broker", BROKERS)
def test_commands_evict_nobody_and_run_on_the_loop_that_windows_needs(open_market, broker, tmp_path):
    market = open_market(broker)
    operator = market.connect("operator", "operator/events")
    windows = with_fault(tmp_path, WINDOWS)
    (tmp_path / "bids.csv").write_text(
        f"period,participant,bid,side,price,quantity\n{hour(0)},ann,1,sell,10,5\n"
    )
    gridclear("gateway", tmp_path / "bids.csv", *market.flags("ann"), env=windows)
    outage = ("outage", "--participant", "ann", "--unit", "1", *market.flags("operator"))
    gridclear(*outage, env=windows)
    assert operator.until("outage") and not operator.gone

    # Only an operator has a second name, and it ends with the password.
    second = replace(market.login("operator"), username="operator.command")
    assert admitted(second) and not admitted(replace(market.login("public"), username="public.command"))
    market.change("login renew", "operator")
    wait_for(lambda: not admitted(second))
    if market.mosquitto:  # with the files that release 0.1.0 wrote, the command takes the first name
        passwords = market.mosquitto.folder / "passwords"
        passwords.write_text(passwords.read_text().replace("operator.command", "nobody"))
        market.engine.bounce_broker()
        gridclear(*outage, "--restored")


def test_a_client_on_the_default_loop_of_windows_is_told_what_to_do():
    class Proactor(asyncio.SelectorEventLoop):
        __class__ = BaseProactorEventLoop  # Linux has no proactor to run one on

    with socket.socket() as own, asyncio.Runner(loop_factory=Proactor) as runner:
        own.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="SelectorEventLoop"):
            runner.run(Client(f"mqtt://127.0.0.1:{own.getsockname()[1]}", "ann", timeout_s=1).__aenter__())
