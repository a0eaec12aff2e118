"""Follow a market's public topics."""

import asyncio
from collections.abc import Callable

from engine.model.broker import Broker
from engine.model.messages import Event, Message, Status, decode
from engine.model.topics import Topics
from engine.mqtt.link import Link, stay_connected
from engine.mqtt.tasks import race
from gateways.discovery import find_market


async def follow_public(
    broker: Broker, market: str | None, show: Callable[[Message], None], timeout_s: float | None = 30.0
) -> None:
    """Show each public message until cancelled. An event that is published again is shown once."""
    first = await find_market(broker, market, timeout_s)
    topics = Topics(first.market)
    arrived: asyncio.Queue[bytes] = asyncio.Queue()

    async def listen(link: Link) -> None:
        await link.subscribe([topics.public])
        await asyncio.Event().wait()

    async def show_all() -> None:
        journal, shown = first.journal, 0
        while True:
            message = decode(await arrived.get())
            if isinstance(message, Status) and message.journal != journal:
                journal, shown = message.journal, 0
            if isinstance(message, Event):
                if message.n <= shown:
                    continue
                shown = message.n
            if message is not None:
                show(message)

    await race(
        show_all(), stay_connected(broker, lambda _, data: arrived.put_nowait(data), listen, lambda _: None)
    )
