"""Follow a market's public topics, and some participants' own."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import Forked
from gridclear.engine.model.messages import Event, Message, Part, Runs, Status, decode
from gridclear.engine.model.names import slug
from gridclear.engine.model.parts import Joiner
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import race
from gridclear.gateways.discovery import find_market
from gridclear.gateways.lineage import Lineage


class _Follower:
    def __init__(
        self, journal: str, show: Callable[[Message], None], on_fork: Callable[[Forked], None]
    ) -> None:
        self._journal, self._show, self._on_fork = journal, show, on_fork
        self._lineage = Lineage()
        self._shown: dict[str, int] = {}
        self._joiners: dict[str, Joiner] = defaultdict(Joiner)

    def take(self, party: str, message: Message | None) -> None:
        match message:
            case Part() if message.n:
                if whole := self._joiners[party].add(message):
                    self.take(party, decode(whole))
            case Event() if message.n > self._shown.get(party, 0):
                self._shown[party] = message.n
                self._lineage.saw(message.seq)
                self._show(message)
            case Status():
                self._observe(message)
                self._show(message)
            case Runs():
                self._observe(message)

    def _observe(self, message: Status | Runs) -> None:
        if isinstance(message, Status) and message.journal != self._journal:
            self._journal = message.journal
            self._lineage.seen_seq = 0
            self._shown.clear()
        self._lineage.observe(message)
        if (seq := self._lineage.fork_seq) is not None:
            self._on_fork(Forked(seq))
            self._lineage.fork_seq, self._lineage.seen_seq = None, seq
            self._shown.clear()


async def follow_public(
    broker: Broker,
    market: str | None,
    show: Callable[[Message], None],
    timeout_s: float | None = 30.0,
    participants: Sequence[str] = (),
    on_fork: Callable[[Forked], None] = lambda fork: None,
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
        follower = _Follower(first.journal, show, on_fork)
        while True:
            topic, payload = await arrived.get()
            follower.take(topics.party(topic), decode(payload))

    await race(
        show_all(),
        stay_connected(broker, lambda topic, data: arrived.put_nowait((topic, data)), listen, lambda _: None),
    )
