"""Find a market on a broker, by its retained status."""

import asyncio

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Status, decode
from gridclear.engine.model.topics import ANY_STATUS, Topics
from gridclear.engine.mqtt.link import Link, stay_connected

OTHERS_S = 0.2  # for the statuses of other markets to arrive


async def find_market(broker: Broker, market: str | None, timeout_s: float | None) -> Status:
    """The status of the named market, or of the broker's only open one, once it is open."""
    statuses: dict[str, Status] = {}
    found = asyncio.Event()
    trouble = "no market is open there"

    def on_message(topic: str, payload: bytes) -> None:
        if isinstance(status := decode(payload), Status) and status.is_running:
            statuses[topic] = status
            found.set()

    def on_loss(reason: str) -> None:
        nonlocal trouble
        trouble = reason

    async def listen(link: Link) -> None:
        on_loss("no market is open there" if market is None else f"market {market!r} is not open there")
        await link.subscribe([ANY_STATUS if market is None else Topics(market).status])
        await found.wait()
        await asyncio.sleep(OTHERS_S if market is None else 0)

    try:
        async with asyncio.timeout(timeout_s):
            await stay_connected(broker, on_message, listen, on_loss)
    except TimeoutError:
        raise ConnectionError(f"no answer from {broker.url} in {timeout_s:g} s: {trouble}") from None
    if len(statuses) > 1:
        names = ", ".join(sorted(repr(status.market) for status in statuses.values()))
        raise InputError(f"{broker.url} carries several markets, so name one: {names}")
    return next(iter(statuses.values()))
