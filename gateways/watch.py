"""Follow a market's public topics, and some participants' own."""

import asyncio
from collections.abc import Callable, Sequence

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.messages import Event, Message, Status, decode
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import PUBLIC, Topics
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import race
from gridclear.gateways.discovery import find_market


async def follow_public(
    broker: Broker,
    market: str | None,
    show: Callable[[Message], None],
    timeout_s: float | None = 30.0,
    participants: Sequence[str] = (),
) -> None:
    """Show each public message until cancelled. An event that is published again is shown once.

    The events of `participants` come over the same connection, as a broker may allow a login only one.
    """
    first = await find_market(broker, market, timeout_s)
    topics = Topics(first.market)
    arrived: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()

    async def listen(link: Link) -> None:
        await link.subscribe([topics.public, *(topics.sent_to(slug(name)) for name in participants)])
        await asyncio.Event().wait()

    async def show_all() -> None:
        journal = first.journal
        shown: dict[str, int] = {}
        while True:
            topic, payload = await arrived.get()
            party = topics.party(topic)
            message = decode(payload)
            if isinstance(message, Status) and message.journal != journal:
                journal, shown = message.journal, {}
            if isinstance(message, Event):
                if message.n <= shown.get(party, 0):
                    continue
                shown[party] = message.n
            if message is not None and (party == PUBLIC or isinstance(message, Event)):
                show(message)

    await race(
        show_all(),
        stay_connected(broker, lambda topic, data: arrived.put_nowait((topic, data)), listen, lambda _: None),
    )
