"""Keeps a board current from the operator's events, and asks the engine for whatever it missed."""

import asyncio
import secrets
from collections import deque
from typing import Any

import msgspec

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import VERSION, Part, Status, decode, encode
from gridclear.engine.model.parts import Joiner
from gridclear.engine.model.setup import Setup, decode_terms
from gridclear.engine.model.topics import OPERATOR, VIEWER, Topics
from gridclear.engine.model.viewing import Seen
from gridclear.engine.mqtt.link import Link, stay_connected
from gridclear.engine.mqtt.tasks import nap
from gridclear.replay.console.board import Board, pack_cycle
from gridclear.replay.history.period import RawEvent

POLL_S = 1.0
ASK_AGAIN_S = (3.0, 48.0)  # it doubles, so that a slow link is not sent one page many times
PAGE_BYTES = 2**18
UNREAD_EVENTS = 1024  # past these, events wait in the engine's journal


class _Afresh(Exception):
    """The engine has started again, maybe on another journal or on an earlier copy of this one."""


class Feed:
    def __init__(self, broker: Broker, board: Board) -> None:
        self._broker = broker
        self._board = board
        self._topics = Topics(board.status.market)
        self._wake = asyncio.Event()
        self._id = ""
        self._answer: asyncio.Future[Seen] | None = None
        self._begin()

    def _begin(self) -> None:
        self._run = self._current_run()
        self._large_event, self._large_answer = Joiner(), Joiner()
        self._taken: int | None = None  # the last event; None until the engine says where to start
        self._unread: deque[RawEvent] = deque()
        self._cycle: list[RawEvent] = []
        self._gate_seq: dict[str, int] = {}
        self._setup: tuple[int, Setup] | None = None

    def _current_run(self) -> tuple[str, str]:
        return self._board.status.journal, self._board.status.run

    async def run(self) -> None:
        """Until cancelled."""
        await stay_connected(self._broker, self._on_message, self._follow, self._on_loss)

    def _on_loss(self, _: str) -> None:
        self._board.connected = False

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.status:
            if isinstance(status := decode(payload), Status):
                self._board.observe(status)
            return
        try:
            message = msgspec.msgpack.decode(payload, type=dict[str, Any])
        except (ValueError, msgspec.DecodeError, RecursionError):
            return
        is_next = self._taken is not None and message.get("n") == self._taken + 1
        if message.get("type") == "part":
            joiner = self._large_event if message.get("n") else self._large_answer
            part = decode(payload) if is_next or not message.get("n") else None
            if isinstance(part, Part) and (whole := joiner.add(part)):
                self._on_message(topic, whole)
        elif message.get("type") == "seen" and message.get("id") == self._id:
            if self._answer and not self._answer.done():
                self._answer.set_result(msgspec.convert(message, Seen))
        elif is_next and len(self._unread) < UNREAD_EVENTS:
            self._taken = int(message["n"])
            self._unread.append(message)
            self._wake.set()

    async def _follow(self, link: Link) -> None:
        await link.subscribe([self._topics.status, *map(self._topics.sent_to, (OPERATOR, VIEWER))])
        self._board.connected = self._board.behind = True
        while True:
            try:
                await self._catch_up(link)
            except _Afresh:
                self._board.behind = True
                self._board.clear()
                self._begin()
            else:
                await nap(self._wake, POLL_S)

    async def _catch_up(self, link: Link) -> None:
        if self._taken is None:
            self._taken = (await self._look(link, cycles=self._board.day_periods)).start
        await self._read(link)
        latest = (await self._look(link)).latest
        while self._taken < latest:
            page = {"size": PAGE_BYTES, "offset": self._large_event.held_bytes(self._taken + 1)}
            await self._look(link, after=self._taken, **(page if self._board.status.run else {}))
            await self._read(link)
        await self._read(link)
        self._board.behind = False

    async def _look(self, link: Link, **asked: int | None) -> Seen:
        self._id = secrets.token_hex(8)
        self._answer = asyncio.get_running_loop().create_future()
        request = encode({"v": VERSION, "type": "look", "id": self._id, **asked})
        taken, wait_s = self._taken or 0, ASK_AGAIN_S[0]
        while not self._answer.done():
            if is_running := self._board.status.is_running:
                await link.send(self._topics.sent_by(VIEWER), request)
            await asyncio.wait([self._answer], timeout=wait_s)
            wait_s = min(2 * wait_s, ASK_AGAIN_S[1]) if is_running else ASK_AGAIN_S[0]
        seen = self._answer.result()
        if self._current_run() != self._run or seen.latest < taken:
            raise _Afresh
        self._board.answered(seen)
        return seen

    async def _read(self, link: Link) -> None:
        """An event leaves the queue only once it is dealt with, as a break can come at any wait."""
        while self._unread:
            event = self._unread[0]
            match event.get("type"):
                case "gate":
                    self._gate_seq[event["period"]] = event["seq"]
                case "book" | "trace" | "result":
                    self._cycle.append(event)
                case "head" if self._cycle:
                    setup = await self._setup_at(link, self._gate_seq.get(event["period"]) or event["seq"])
                    cleared = await asyncio.to_thread(pack_cycle, setup, self._cycle)
                    self._board.add(cleared)
                    self._cycle = []
                    for held in cleared:
                        self._gate_seq.pop(held.name, None)
                case str():
                    self._board.note(event)
            self._unread.popleft()

    async def _setup_at(self, link: Link, seq: int) -> Setup:
        seen = await self._look(link, setup_at=seq, setup_known=self._setup[0] if self._setup else None)
        if seen.setup is not None:
            try:
                self._setup = (seen.setup_seq or 0, decode_terms(seen.setup).setup)
            except msgspec.ValidationError as error:
                raise InputError(f"the engine is of a later release than this console: {error}") from None
        assert self._setup
        return self._setup[1]
