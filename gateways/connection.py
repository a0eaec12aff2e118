"""A session joined to a broker: it sends what is due, and wakes those who wait."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import Any, TypeVar

from gridclear.engine.model.answers import QueryAnswer
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Event, Head, Message, Receipt, Runs, Status, decode, refusal
from gridclear.engine.model.topics import PUBLIC, Topics
from gridclear.engine.mqtt.ceiling import SURE_BYTES, Ceiling
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import nap, race
from gridclear.gateways.heads import HeadKeeper
from gridclear.gateways.letters import new_letter
from gridclear.gateways.outbox import Letter, Outbox
from gridclear.gateways.session import Session

POLL_S = 0.1
RUNS_AGAIN_S = 2.0
BACKLOG_S = 4.0  # that a receipt may wait behind what the broker has queued

Answer = TypeVar("Answer", bound=QueryAnswer)


class Connection:
    def __init__(
        self,
        broker: Broker,
        status: Status,
        outbox: Outbox,
        parties: Sequence[str],
        reads: bool,
        history: bool,
        key: str | None = None,
    ) -> None:
        """With `key`, every head must be signed by it."""
        outbox.turn_to(status.market, status.journal)
        self.status, self.outbox = status, outbox
        self.on_receipt: Callable[[str, Receipt], None] | None = None
        self._broker, self._topics = broker, Topics(status.market)
        self._parties = list(dict.fromkeys([*parties, *(letter.party for letter in outbox.letters())]))
        self._session = Session(outbox, parties if reads else (), f"fetch-{secrets.token_hex(8)}", history)
        self._awaited: dict[tuple[str, str], asyncio.Future[Any]] = {}
        self._has_work = asyncio.Event()
        self._has_news = asyncio.Event()
        self._subscribed = self._uploading = False
        self._has_shed = False  # since the last receipt
        self._fault: Exception | None = None  # what a message has shown, for the pump to raise
        self._heads = HeadKeeper(outbox, key)
        self._told: BaseException | None = None  # the error that a caller has been given
        self._ceiling = Ceiling()
        self.unsendable: list[str] = []  # why messages that no call waits for were refused whole
        self._task = asyncio.create_task(
            stay_connected(broker, self._on_message, self._serve, lambda _: None, ceiling=self._ceiling)
        )
        self._task.add_done_callback(self._ended)

    @property
    def limits(self) -> dict[str, int]:
        """The market's, less what the broker has been found to drop."""
        safe_bytes, limits = self._ceiling.safe_bytes, self.status.limits
        return limits | {"message_bytes": min(limits.get("message_bytes", safe_bytes), safe_bytes)}

    @property
    def unreceipted(self) -> int:
        return len(self._session.sending)

    def post(self, letters: Sequence[Letter], notes: Mapping[str, str] | None = None) -> None:
        self._raise_if_ended()
        self._session.post(letters, notes)
        self._has_work.set()

    async def ask(self, letters: Sequence[Letter]) -> list[Receipt]:
        self.post(letters)
        return await self._replies(letters)

    async def query(self, party: str, kind: type[Answer], **fields: object) -> Answer:
        """Raises `InputError` if the market refuses the question."""
        self._raise_if_ended()
        question = new_letter(party, str(kind.__struct_config__.tag), fields)
        self._session.query(question)
        self._has_work.set()
        (reply,) = await self._replies([question])
        if not isinstance(reply, kind):
            raise InputError(reply.rejected[0].reason)
        return reply

    async def _replies(self, letters: Sequence[Letter]) -> list[Any]:
        loop = asyncio.get_running_loop()
        futures = [self._awaited.setdefault(letter[:2], loop.create_future()) for letter in letters]
        await asyncio.gather(*futures)
        if any(future.result() is None for future in futures):
            self._raise_if_ended()
        receipts = [receipt for future in futures if (receipt := future.result())]
        self._session.before_telling(max((receipt.seq or 0 for receipt in receipts), default=0))
        return receipts

    async def wait_until_ready(self) -> None:
        await self._until(lambda: self._subscribed and self._session.has_begun() and not self._fault)

    async def flush(self) -> None:
        await self._until(lambda: not self._session.sending)
        self.raise_if_forked(again=True)

    def raise_if_forked(self, again: bool) -> None:
        """For callers that wait for nothing, and so would not hear of it."""
        if (fork := self._session.fork) and (again or self._told is not fork):
            self._told = fork
            raise fork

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
        if self._session.fork and self._told is self._session.fork:
            self._session.accept_fork()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._raise_if_ended()
            self._has_news.clear()
            await self._has_news.wait()

    def _raise_if_ended(self) -> None:
        if self._task.done():
            self._told = None if self._task.cancelled() else self._task.exception()
            raise self._told or ConnectionError("the client is closed")

    def _ended(self, _: object) -> None:
        self._has_news.set()
        for future in self._awaited.values():
            if not future.done():
                future.set_result(None)

    async def _serve(self, link: Link) -> None:
        self._uploading = False
        await race(self._pump(link), self._shed_backlog(link))

    async def _shed_backlog(self, link: Link) -> None:
        """New events come unasked, and can fill a slow link. A new connection drops them, to be paged."""
        while True:
            await asyncio.sleep(1.0)
            if self._session.sending and not (self._uploading or self._has_shed):
                try:
                    async with asyncio.timeout(BACKLOG_S):
                        await link.round_trip()
                except TimeoutError:
                    self._has_shed = True
                    link.abandon("receipts wait behind events")

    async def _pump(self, link: Link) -> None:
        # These two are retained, so they say whose history it is before any receipt or event comes.
        await link.subscribe([self._topics.runs, self._topics.status])
        await link.subscribe(
            [self._topics.sent_to(PUBLIC, "head"), *map(self._topics.sent_to, self._parties)]
        )
        self._subscribed = True
        self._has_news.set()
        self._session.hurry()
        saved_s = known_s = time.monotonic()
        while not (fault := self._fault or self._session.fork):
            await self._send(link, self._session.due(time.monotonic()))
            if time.monotonic() - saved_s >= POLL_S:
                self._session.save()
                saved_s = time.monotonic()
            if self._session.knows_history:
                known_s = time.monotonic()
            elif time.monotonic() - known_s >= RUNS_AGAIN_S:  # lost on the way
                await link.subscribe([self._topics.runs])
                known_s = time.monotonic()
            await nap(self._has_work, POLL_S)
        raise fault

    async def _send(self, link: Link, letters: Sequence[Letter]) -> None:
        started_s = time.monotonic()
        for letter in letters:
            if self._ceiling.excludes(len(letter.payload)):
                self._give_up(letter)
            else:
                await link.send(self._topics.sent_by(letter.party), letter.payload)
        if sum(len(letter.payload) for letter in letters) > SURE_BYTES:  # or copies pile up on a slow link
            self._uploading = True
            await link.flush()
            self._uploading = False
            self._session.sending.postpone(time.monotonic() - started_s)

    def _give_up(self, letter: Letter) -> None:
        """Refuse it as the engine would have, so that it leaves the outbox and blocks no other."""
        reason = f"message has {len(letter.payload)} bytes, which the broker or the link to it cannot carry"
        self._on_message(self._topics.sent_to(letter.party), refusal(letter.id, "message", reason))

    def _on_message(self, topic: str, payload: bytes) -> None:
        if (party := self._topics.party(topic)) == PUBLIC:
            try:
                self._on_public(decode(payload))
            except (ConnectionError, InputError) as fault:
                self._fault = fault
        elif receipt := self._session.handle(party, payload, time.monotonic()):
            self._hand_over(party, receipt)
        self._has_work.set()
        self._has_news.set()

    def _hand_over(self, party: str, reply: Receipt | QueryAnswer) -> None:
        self._has_shed = False
        if self.on_receipt and isinstance(reply, Receipt):
            self.on_receipt(party, reply)
        if (future := self._awaited.pop((party, reply.id or ""), None)) and not future.done():
            future.set_result(reply)
        elif isinstance(reply, Receipt) and reply.seq is None and reply.rejected and not self.on_receipt:
            self.unsendable.append(f"a message of {party} was not taken: {reply.rejected[0].reason}")
            logging.getLogger("gridclear").warning(self.unsendable[-1])

    def _on_public(self, message: Message | None) -> None:
        match message:
            case Status() if message.journal == self.status.journal:
                if message.state == "open" and self.status.state != "open":
                    self._session.hurry()
                self.status = message
                self._session.observe(message)
                self._heads.take(message)
            case Status() if message.is_running:
                raise ConnectionError(f"market {message.market!r} now runs on another journal: connect again")
            case Head():
                self._heads.take(message)
            case Runs():
                self._session.observe(message)
