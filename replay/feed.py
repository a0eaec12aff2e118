"""Play a recorded journal into a live market, for rehearsals and load tests."""

import asyncio
import sqlite3
import time
from collections.abc import Mapping
from contextlib import AsyncExitStack, closing
from os import PathLike
from pathlib import Path

import msgpack
import msgspec
from msgspec import json

from gridclear.engine.journal.reader import JournalReader
from gridclear.engine.journal.records import StoredRecord, verdict_of
from gridclear.engine.journal.store import open_for_reading
from gridclear.engine.market.records import GateDue
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Receipt
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.gateways.connection import Connection
from gridclear.gateways.discovery import find_market
from gridclear.gateways.letters import new_letter
from gridclear.gateways.outbox import Letter, Outbox
from gridclear.gateways.stream import Tally, letters_of
from gridclear.replay.history.stored import History


async def feed_journal(
    state: str | PathLike[str],
    broker: Broker | str,
    *,
    speed: float | None = None,
    market: str | None = None,
    timeout_s: float = 30.0,
) -> Tally:
    """Send the accepted bids and the gates of the journal in `state` to a live market, as a rehearsal.

    The market must be served with `--manual-gates`, and may have other rules than the journal's. `broker`
    is its address or a `Broker`, and `market` its name, where the broker carries several. `speed` is
    recorded seconds per real second, and None is as fast as the market takes them. `timeout_s` limits
    the wait to find the market.

    Gives the counts `accepted` and `rejected`. To play a recorded day at an hour a minute:

    ```python
    import asyncio
    import gridclear

    tally = asyncio.run(gridclear.feed_journal("day", "mqtt://127.0.0.1:1883", speed=60))
    print(tally.accepted, tally.rejected)
    ```
    """
    if speed is not None and not speed > 0:
        raise InputError(f"speed {speed} must be above zero")
    broker = Broker(broker) if isinstance(broker, str) else broker
    try:
        async with AsyncExitStack() as stack:
            history = History(JournalReader(stack.enter_context(closing(open_for_reading(Path(state))))))
            status = await find_market(broker, market, timeout_s)
            if status.gates != "manual":
                raise InputError(f"market {status.market!r} must run with --manual-gates to be fed a journal")
            outbox = stack.enter_context(closing(Outbox()))
            parties = sorted({OPERATOR, *history.names})
            connection = Connection(broker, status, outbox, parties, reads=False, history=False)
            stack.push_async_callback(connection.close)
            return await _play(history.journal, connection, speed)
    except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
        raise InputError(f"the journal in {state} is damaged: {error}") from None


async def _play(journal: JournalReader, connection: Connection, speed: float | None) -> Tally:
    tally = Tally()

    def count(party: str, receipt: Receipt) -> None:
        tally.accepted += receipt.accepted if party != OPERATOR else 0
        tally.rejected += len(receipt.rejected)

    connection.on_receipt = count
    started_s, first_us = time.monotonic(), None
    for record in journal.records("message", "book", "gate"):
        first_us = record.time_us if first_us is None else first_us
        if speed is not None:
            await asyncio.sleep(started_s + (record.time_us - first_us) / 1e6 / speed - time.monotonic())
        letters = _letters(record, connection.status.limits)
        if any(letter.party == OPERATOR for letter in letters):  # a gate must not overtake its bids
            await connection.flush()
            await connection.ask(letters)
        else:
            connection.post(letters)
    await connection.flush()
    return tally


def _letters(record: StoredRecord, limits: Mapping[str, int]) -> list[Letter]:
    if record.kind == "gate":
        return [new_letter(OPERATOR, "close", {"period": iso(json.decode(record.body, type=GateDue).period)})]
    if record.kind == "book":
        book = json.decode(record.body)
        return letters_of(book["bids"] + book["contingency_bids"], limits)
    verdict = verdict_of(record)
    refused = {rejection.index for rejection in verdict.rejected}
    if None in refused:
        return []
    message = msgpack.unpackb(record.body, timestamp=3)
    if message["type"] in ("delivery", "bill"):  # they speak of awards, which other rules would change
        return []
    fields = {key: value for key, value in message.items() if key not in ("v", "type", "id")}
    if "bids" in fields:  # a bid that came too late then must not count now
        fields["bids"] = [row for index, row in enumerate(fields["bids"]) if index not in refused]
    return [new_letter(record.sender, message["type"], fields)]
