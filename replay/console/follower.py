"""A console's connection: it asks until it is answered, and begins afresh with each run of the engine."""

import asyncio
import secrets
from abc import ABC, abstractmethod
from typing import TypeVar

import msgspec

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.messages import VERSION, Message, Part, Receipt, Status, decode, encode
from gridclear.engine.model.parts import Joiner
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import nap
from gridclear.replay.console.live import LiveBoard

ASK_AGAIN_S = (3.0, 48.0)  # it doubles, so that a slow link is not sent one page many times
UNREADABLE = (ValueError, msgspec.DecodeError, RecursionError)

Reply = TypeVar("Reply", bound=Message)


class Afresh(Exception):
    """The engine has started again, maybe on another journal or on an earlier copy of this one."""


class EventHeading(msgspec.Struct):
    """Enough of a message to tell whether the rest is worth decoding."""

    type: str
    id: str | None = None
    n: int = 0
    retry: bool = False


_heading_of = msgspec.msgpack.Decoder(EventHeading).decode


def question(message_type: str, message_id: str, **fields: object) -> bytes:
    return encode({"v": VERSION, "type": message_type, "id": message_id, **fields})


class Follower(ABC):
    poll_s = 1.0

    def __init__(self, broker: Broker, board: LiveBoard, party: str) -> None:
        """It asks as `party`."""
        self._broker = broker
        self._live = board
        self._party = party
        self._topics = Topics(board.status.market)
        self._wake = asyncio.Event()
        self._link: Link | None = None
        self._awaited: dict[str, asyncio.Future[bytes]] = {}
        self._begin()

    def _begin(self) -> None:
        self._run = self._current_run()
        self._large_answer = Joiner()

    @abstractmethod
    def _reads(self) -> list[str]:
        """The topics, besides the status."""

    @abstractmethod
    def _overhear(self, topic: str, heading: EventHeading, payload: bytes) -> None:
        """Take a message that answers none of this console's questions."""

    @abstractmethod
    async def _catch_up(self) -> None:
        """Bring the board up to the present."""

    def _current_run(self) -> tuple[str, str]:
        return self._live.status.journal, self._live.status.run

    async def run(self) -> None:
        """Until cancelled."""
        await stay_connected(self._broker, self._on_message, self._follow, self._on_loss)

    def _on_loss(self, _: str) -> None:
        self._live.connected, self._link = False, None

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.status:
            if isinstance(status := decode(payload), Status):
                self._live.observe(status)
            return
        try:
            heading = _heading_of(payload)
        except UNREADABLE:
            return
        if heading.type == "part" and not heading.n:
            if isinstance(part := decode(payload), Part) and (whole := self._large_answer.add(part)):
                self._on_message(topic, whole)
        elif (answer := self._awaited.get(heading.id or "")) is None:
            self._overhear(topic, heading, payload)
        elif heading.type != "receipt":
            if not answer.done():
                answer.set_result(payload)
        elif not heading.retry and isinstance(refused := decode(payload), Receipt) and refused.rejected:
            self._live.refusal = refused.rejected[0].reason

    async def _follow(self, link: Link) -> None:
        await link.subscribe([self._topics.status, *self._reads()])
        self._link = link
        self._live.connected = self._live.behind = True
        while True:
            try:
                await self._catch_up()
            except Afresh:
                self._live.behind = True
                self._live.clear()
                self._begin()
            else:
                self._live.behind = False
                await nap(self._wake, self.poll_s)

    async def _ask(self, message_type: str, reply: type[Reply], **fields: object) -> Reply:
        message_id = f"console-{secrets.token_hex(8)}"
        answer = self._awaited[message_id] = asyncio.get_running_loop().create_future()
        run, wait_s = self._run, ASK_AGAIN_S[0]
        try:
            while not answer.done():
                if link := self._link if self._live.status.is_running else None:
                    request = question(message_type, message_id, **fields)
                    await link.send(self._topics.sent_by(self._party), request)
                await asyncio.wait([answer], timeout=wait_s)
                wait_s = min(2 * wait_s, ASK_AGAIN_S[1]) if link else ASK_AGAIN_S[0]
        finally:
            del self._awaited[message_id]
        if self._current_run() != run:
            raise Afresh
        self._live.note_answer()
        return msgspec.msgpack.decode(answer.result(), type=reply)
