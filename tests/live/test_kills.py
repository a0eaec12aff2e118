"""kill -9 of the engine, the broker and the gateway, while bids flow."""

import json
import subprocess
from contextlib import closing

import pytest

from gridclear import Operator, replay_journal
from gridclear.engine.journal.store import open_for_reading
from tests.live.processes import COMMAND, PATIENCE_S, wait_for
from tests.market.builders import hour


def count(state, sql):
    with closing(open_for_reading(state)) as store:
        return store.value(sql)


@pytest.mark.parametrize(
    ("broker", "bids", "rounds"),
    [
        ("embedded", 2000, 1),
        pytest.param("embedded", 5000, 2, marks=pytest.mark.slow),
        pytest.param("mosquitto", 5000, 2, marks=pytest.mark.slow),
    ],
)
async def test_no_bid_is_lost_or_doubled(serve, tmp_path, request, broker, bids, rounds):
    engine = serve(broker=broker)
    rows = [
        f"{hour(0)},p{n % 2},{n},{'sell' if n % 2 else 'buy'},{10 if n % 2 else 30},1" for n in range(bids)
    ]
    (tmp_path / "bids.csv").write_text("\n".join(["period,participant,bid,side,price,quantity", *rows]))
    gateways = []

    def start_gateway():
        command = [*COMMAND, "gateway", tmp_path / "bids.csv", "--broker", engine.url]
        gateways.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        request.addfinalizer(gateways[-1].kill)

    def bounce_engine():
        engine.kill()
        engine.start()

    def bounce_gateway():
        gateways[-1].kill()
        gateways[-1].wait()
        start_gateway()

    def journalled():
        return count(engine.state, "SELECT count(*) FROM message_ids")

    start_gateway()
    mark = 0
    for kill in [bounce_engine, engine.bounce_broker, bounce_gateway] * rounds:
        wait_for(lambda mark=mark: journalled() > mark + 20)
        assert journalled() < bids
        kill()
        mark = journalled()
    assert gateways[-1].wait(PATIENCE_S) == 0
    assert journalled() == bids
    async with Operator(engine.url) as operator:
        await operator.close_gate(hour(0))
    bounce_engine()
    engine.stop()
    (result,) = map(json.loads, replay_journal(engine.state).results)
    assert {name: sum(awards.values()) for name, awards in result["awards"].items()} == {
        "p0": bids / 2,
        "p1": bids / 2,
    }
