"""A session joined to a broker: it sends what is due, and wakes those who wait."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.messages import Event, Receipt, Status, decode
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import nap
from gridclear.gateways.outbox import Letter, Outbox
from gridclear.gateways.session import Session

POLL_S = 0.1


class Connection:
    def __init__(
        self,
        broker: Broker,
        status: Status,
        outbox: Outbox,
        parties: Sequence[str],
        reads: bool,
        history: bool,
    ) -> None:
        outbox.turn_to(status.market, status.journal)
        self.status, self.outbox = status, outbox
        self.on_receipt: Callable[[str, Receipt], None] = lambda party, receipt: None
        self._broker, self._topics = broker, Topics(status.market)
        self._parties = list(dict.fromkeys([*parties, *(letter.party for letter in outbox.letters())]))
        self._session = Session(outbox, parties if reads else (), f"fetch-{secrets.token_hex(8)}", history)
        self._awaited: dict[tuple[str, str], asyncio.Future[Receipt]] = {}
        self._has_work = asyncio.Event()
        self._has_news = asyncio.Event()
        self._subscribed = False
        self._new_journal = False
        self._task = asyncio.create_task(stay_connected(broker, self._on_message, self._pump, lambda _: None))
        self._task.add_done_callback(self._ended)

    @property
    def unreceipted(self) -> int:
        return len(self._session.sending)

    def post(self, letters: Sequence[Letter], notes: Mapping[str, str] | None = None) -> None:
        self._raise_if_ended()
        self._session.post(letters, notes)
        self._has_work.set()

    async def ask(self, letters: Sequence[Letter]) -> list[Receipt]:
        self.post(letters)
        loop = asyncio.get_running_loop()
        futures = [self._awaited.setdefault(letter[:2], loop.create_future()) for letter in letters]
        return await asyncio.gather(*futures)

    async def wait_until_ready(self) -> None:
        await self._until(lambda: self._subscribed and self._session.has_begun())

    async def flush(self) -> None:
        await self._until(lambda: not self._session.sending)

    async def events(self) -> AsyncIterator[Event]:
        while True:
            await self._until(lambda: bool(self._session.unread))
            party, event = self._session.next_event()
            yield event
            self._session.mark_read(party, event)  # only now has the reader dealt with it

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)
        self._session.save()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._raise_if_ended()
            self._has_news.clear()
            await self._has_news.wait()

    def _fault(self) -> BaseException:
        error = None if self._task.cancelled() else self._task.exception()
        return error or ConnectionError("the client is closed")

    def _raise_if_ended(self) -> None:
        if self._task.done():
            raise self._fault()

    def _ended(self, _: object) -> None:
        self._has_news.set()
        for future in self._awaited.values():
            if not future.done():
                future.set_exception(self._fault())

    async def _pump(self, link: Link) -> None:
        await link.subscribe([self._topics.status, *map(self._topics.sent_to, self._parties)])
        self._subscribed = True
        self._has_news.set()
        self._session.hurry()
        saved_s = time.monotonic()
        while not self._new_journal:
            if self._session.rewound:
                raise ConnectionError(
                    f"market {self.status.market!r} has fewer events than it sent before, as after a restore "
                    "from a back-up: connect again, and send your open bids again"
                )
            for party, payload in self._session.due(time.monotonic()):
                await link.send(self._topics.sent_by(party), payload)
            if time.monotonic() - saved_s >= POLL_S:
                self._session.save()
                saved_s = time.monotonic()
            await nap(self._has_work, POLL_S)
        raise ConnectionError(f"market {self.status.market!r} now runs on another journal: connect again")

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.status:
            self._on_status(payload)
        elif receipt := self._session.handle(party := self._topics.party(topic), payload, time.monotonic()):
            self.on_receipt(party, receipt)
            if (future := self._awaited.pop((party, receipt.id or ""), None)) and not future.done():
                future.set_result(receipt)
        self._has_work.set()
        self._has_news.set()

    def _on_status(self, payload: bytes) -> None:
        if not isinstance(status := decode(payload), Status):
            return
        if status.state == "open" and status.journal != self.status.journal:
            self._new_journal = True
        elif status.journal == self.status.journal:
            if status.state == "open" and self.status.state != "open":
                self._session.hurry()
            self.status = status
            self._session.observe(status)
