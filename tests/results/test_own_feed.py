"""How much a participant's console asks of the engine, with the recorder in place of a broker."""

import asyncio
from contextlib import closing

import msgspec

from gridclear import Broker
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.messages import Status
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.console.own_board import OwnBoard
from gridclear.replay.console.own_feed import OwnFeed
from tests.market.builders import Desk, bid, hour, terms

PERIODS = 110


def test_it_starts_from_the_latest_day_finds_older_bills_and_then_asks_little(tmp_path):
    asked = []

    class Direct(OwnFeed):
        async def _ask(self, message_type, reply, **fields):
            asked.append((message_type, fields.get("types")))
            return msgspec.msgpack.decode(
                msgspec.msgpack.encode(desk.send("ann", message_type, "q", **fields)), type=reply
            )

    async def follow():
        feed = Direct(Broker("mqtt://127.0.0.1"), board)
        await feed._catch_up()
        assert board.periods() == [hour(n) for n in range(PERIODS - 24, PERIODS)]
        assert hour(1) not in board.statements and [bill.total for bill in board.bills.values()] == [3000]
        assert all(types and "steps" not in types for kind, types in asked if types is not None)
        steps = await feed.steps(board.statements[board.periods()[0]])
        assert [(each.period, each.mw) for each in steps] == [(hour(PERIODS - 24), [100])]
        asked.clear()
        await feed._catch_up()
        assert asked == [("receipts", None)]

    with closing(open_for_writing(tmp_path)) as store:
        desk, board = Desk(store, terms()), OwnBoard(Status("test", "open"), "ann")
        desk.bids("ann", bid(period="*"))
        desk.bids("bob", bid("d", "buy", 50, period="*"))
        for n in range(PERIODS):
            desk.close(hour(n or -1))  # the first is in the week before
            desk.clear()
            if n == 0:
                assert desk.send(OPERATOR, "bill", period=hour(-1))["rejected"] == []
        asyncio.run(follow())
