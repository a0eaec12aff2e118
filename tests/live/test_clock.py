"""A clock that has jumped closes no gate until the operator confirms it."""

import asyncio

import pytest

from gridclear import Client, Operator, replay_journal
from tests.live.processes import BROKERS, PATIENCE_S, gridclear, wait_for
from tests.market.builders import bid, hour

YEAR = 365 * 24


def start_at(engine, hours):
    engine.stop()
    engine.command[engine.command.index("--clock-start") + 1] = hour(hours)
    engine.start()


@pytest.mark.slow
@pytest.mark.parametrize("broker", BROKERS)
async def test_a_start_a_year_ahead_settles_nothing(serve, broker):
    engine = serve(broker=broker, flags=["--clock-start", hour(-1)])
    async with asyncio.timeout(PATIENCE_S), Client(engine.url, "ann") as ann:
        await ann.bid([bid(period=hour(n)) for n in (5, 24, 48, 72)])
        statements = ann.statements()
        start_at(engine, YEAR)
        assert "the clock has jumped" in wait_for(engine.faults)[0]
        async with Operator(engine.url) as operator:
            assert (operator.status.state, operator.status.next_gate) == ("held", None)
        refused = gridclear("confirm-clock", hour(0), "--broker", engine.url, status=2)
        assert b"not within an hour of the engine's clock, 2027" in refused.stderr
        assert b"is held" in gridclear("outage", "--line", "x", "--broker", engine.url, status=3).stderr
        assert "confirm-clock" in engine.log.read_text() and replay_journal(engine.state).records == 2

        start_at(engine, 20)  # an ordinary outage needs no one
        assert (await anext(statements)).period == hour(5) and not engine.faults()

        start_at(engine, 60)  # a long one does, and a bid waits meanwhile
        waiting = asyncio.ensure_future(ann.bid([bid("2", period=hour(72))]))
        async with Operator(engine.url) as operator:
            closing = asyncio.gather(operator.close_gate(hour(80)), operator.close_gate(hour(81)))
            await asyncio.sleep(0)
            assert (await operator.confirm_clock(hour(60))).accepted == 1
            await closing
        assert (await waiting).accepted == 1
        assert [(await anext(statements)).period for _ in range(2)] == [hour(24), hour(48)]
    assert b"confirmed" in gridclear("confirm-clock", hour(60), "--broker", engine.url).stdout
    assert not engine.faults() and replay_journal(engine.state).ok
