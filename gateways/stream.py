"""Stream rows of bids to a market, in their order, so that each counts once."""

import asyncio
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.messages import Receipt, encode
from gridclear.engine.model.rules import Limits
from gridclear.engine.mqtt.tasks import race
from gridclear.gateways.client import Row, new_letter, slugs_of, without_participant
from gridclear.gateways.connection import Connection
from gridclear.gateways.discovery import find_market
from gridclear.gateways.outbox import Letter, Outbox

BIDS_PER_MESSAGE = 500
HEADER_BYTES = 100
PATIENCE_S = 10


@dataclass
class Tally:
    accepted: int = 0
    rejected: int = 0
    resumed: bool = False  # an earlier run had put these same rows in the outbox


def letters_of(rows: Sequence[Row], limits: Mapping[str, int]) -> list[Letter]:
    """One message for each run of one participant's rows. Journal order breaks ties, so it is kept."""
    slugs = slugs_of(str(row["participant"]) for row in rows)
    letters = []
    for (name, contingent), run in groupby(rows, lambda row: (str(row["participant"]), "action" in row)):
        bids = map(without_participant, run)
        message_type = "contingency_bids" if contingent else "bids"
        letters += [new_letter(slugs[name], message_type, {"bids": b}) for b in _batches(bids, limits)]
    return letters


def _batches(bids: Iterable[Row], limits: Mapping[str, int]) -> Iterator[list[Row]]:
    most_bids = min(BIDS_PER_MESSAGE, limits.get("bids_per_message", BIDS_PER_MESSAGE))
    most_bytes = limits.get("message_bytes", Limits().message_bytes) - HEADER_BYTES
    batch: list[Row] = []
    size = 0
    for bid in bids:
        bid_size = len(encode(bid))
        if batch and (len(batch) == most_bids or size + bid_size > most_bytes):
            yield batch
            batch, size = [], 0
        batch.append(bid)
        size += bid_size
    yield batch


async def stream_rows(
    broker: Broker,
    rows: Sequence[Row],
    outbox_path: Path | None = None,
    market: str | None = None,
    timeout_s: float | None = 30.0,
    on_receipt: Callable[[Letter, Receipt], None] = lambda letter, receipt: None,
    on_wait: Callable[[int, str], None] = lambda messages, market_state: None,
) -> Tally:
    """Send rows that name their participant, and wait for every receipt.

    If a run is cut short, the next one with the same rows and outbox sends only what has no receipt.
    """
    async with AsyncExitStack() as stack:
        outbox = stack.enter_context(closing(Outbox(outbox_path)))
        status = await find_market(broker, market, timeout_s)
        parties = list(slugs_of(str(row["participant"]) for row in rows).values())
        connection = Connection(broker, status, outbox, parties, reads=False, history=False)
        stack.push_async_callback(connection.close)
        job = hashlib.sha256(encode(rows)).hexdigest()
        tally = Tally(resumed=outbox.note("job") == job)
        if not tally.resumed:
            connection.post(letters_of(rows, status.limits), {"job": job})
        letters = {letter.id: letter for letter in outbox.letters()}

        def count(_: str, receipt: Receipt) -> None:
            tally.accepted += receipt.accepted
            tally.rejected += len(receipt.rejected)
            on_receipt(letters[receipt.id or ""], receipt)

        connection.on_receipt = count
        await race(connection.flush(), _report_waiting(connection, on_wait))
        outbox.add([], {"job": ""})  # finished: the same rows, given again, are meant again
        return tally


async def _report_waiting(connection: Connection, on_wait: Callable[[int, str], None]) -> None:
    while True:
        await asyncio.sleep(PATIENCE_S)
        on_wait(connection.unreceipted, connection.status.state)
