"""Stream rows of bids to a market, in their order, so that each counts once."""

import asyncio
import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import Forked
from gridclear.engine.model.messages import Receipt, encode
from gridclear.engine.mqtt.tasks import race
from gridclear.gateways.client import slugs_of, without_participant
from gridclear.gateways.connection import Connection
from gridclear.gateways.discovery import find_market
from gridclear.gateways.letters import Row, batches, new_letter
from gridclear.gateways.outbox import Letter, Outbox

BIDS_PER_MESSAGE = 500
PATIENCE_S = 10


@dataclass
class Tally:
    accepted: int = 0
    rejected: int = 0
    resumed: bool = False  # an earlier run had put these same rows in the outbox


def letters_of(rows: Sequence[Row], limits: Mapping[str, int]) -> list[Letter]:
    """One message for each run of one participant's rows. Journal order breaks ties, so it is kept."""
    slugs = slugs_of(str(row["participant"]) for row in rows)
    limits = {**limits, "bids_per_message": min(BIDS_PER_MESSAGE, limits["bids_per_message"])}
    letters = []
    for (name, contingent), run in groupby(rows, lambda row: (str(row["participant"]), "action" in row)):
        bids = map(without_participant, run)
        message_type = "contingency_bids" if contingent else "bids"
        letters += [new_letter(slugs[name], message_type, {"bids": b}) for b in batches(bids, limits)]
    return letters


async def stream_rows(
    broker: Broker,
    rows: Sequence[Row],
    outbox_path: Path | None = None,
    market: str | None = None,
    timeout_s: float | None = 30.0,
    on_receipt: Callable[[Letter, Receipt], None] = lambda letter, receipt: None,
    on_wait: Callable[[int, str], None] = lambda messages, market_state: None,
    on_fork: Callable[[Forked], None] = lambda fork: None,
    key: str | None = None,
) -> Tally:
    """Send rows that name their participant, and wait for every receipt.

    If a run is cut short, the next one with the same rows and outbox sends only what has no receipt.
    If the market turns out to have been restored, all the rows are sent again.
    """
    while True:
        try:
            return await _stream(broker, rows, outbox_path, market, timeout_s, on_receipt, on_wait, key)
        except Forked as fork:
            on_fork(fork)


async def _stream(
    broker: Broker,
    rows: Sequence[Row],
    outbox_path: Path | None,
    market: str | None,
    timeout_s: float | None,
    on_receipt: Callable[[Letter, Receipt], None],
    on_wait: Callable[[int, str], None],
    key: str | None,
) -> Tally:
    async with AsyncExitStack() as stack:
        outbox = stack.enter_context(closing(Outbox(outbox_path)))
        status = await find_market(broker, market, timeout_s)
        parties = list(slugs_of(str(row["participant"]) for row in rows).values())
        connection = Connection(broker, status, outbox, parties, reads=False, history=False, key=key)
        stack.push_async_callback(connection.close)
        job = hashlib.sha256(encode(rows)).hexdigest()
        tally = Tally(resumed=outbox.note("job") == job)
        letters = {letter.id: letter for letter in outbox.letters()}

        def count(_: str, receipt: Receipt) -> None:
            tally.accepted += receipt.accepted
            tally.rejected += len(receipt.rejected)
            on_receipt(letters[receipt.id or ""], receipt)

        connection.on_receipt = count
        await race(connection.wait_until_ready(), _report_waiting(connection, on_wait))  # a fork shows here
        if not tally.resumed:
            new = letters_of(rows, status.limits)
            letters |= {letter.id: letter for letter in new}
            connection.post(new, {"job": job})
        await race(connection.flush(), _report_waiting(connection, on_wait))
        outbox.add([], {"job": ""})  # finished: the same rows, given again, are meant again
        return tally


async def _report_waiting(connection: Connection, on_wait: Callable[[int, str], None]) -> None:
    while True:
        await asyncio.sleep(PATIENCE_S)
        on_wait(connection.unreceipted, connection.status.state)
