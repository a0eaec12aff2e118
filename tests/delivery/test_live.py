import asyncio

from gridclear import Client, Operator, replay_journal
from gridclear.engine.model.messages import Bill, Instruction, Statement
from tests.live.processes import PATIENCE_S, gridclear
from tests.market.builders import START, bid


async def next_of(events, kind):
    async with asyncio.timeout(PATIENCE_S):
        while not isinstance(event := await anext(events), kind):
            pass
    return event


async def test_an_outage_and_its_bill_through_a_broker(serve):
    engine = serve(settings="[billing]\nseller_penalty = 7\n")
    async with Client(engine.url, ["ann", "bob"]) as both, Operator(engine.url) as operator:
        events = both.events()
        await both.bid([bid(unit="dam", availability=0.9)], "ann")
        await both.bid([bid(side="buy", price=30)], "bob")
        await operator.close_gate(START)
        await next_of(events, Statement)
        command = ["outage", "--broker", engine.url, "--participant", "ann", "--unit", "dam"]
        assert b"out of service" in (await asyncio.to_thread(gridclear, *command)).stdout
        told = {each.participant: each for each in [await next_of(events, Instruction) for _ in "ab"]}
        assert (told["ann"].lost, told["bob"].curtailed) == ({"dam": 100}, {"default": {"1": 100}})
        assert (await operator.report_outage(lines="nowhere")).rejected[0].field == "lines"
        row = {"participant": "bob", "class": "default", "delivered": 25}
        assert (await operator.report_delivery(START, [row])).accepted == 1
        assert (await operator.bill(START)).accepted == 1
        bills = {each.participant: each for each in [await next_of(events, Bill) for _ in "ab"]}
        assert (bills["ann"].penalty, bills["bob"].records[0].ees) == (-630, 0.25)
    assert replay_journal(engine.state).difference is None
