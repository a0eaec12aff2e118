"""Keeps the operator's board current from the operator's events, and asks the engine for what it missed."""

import asyncio
from collections import deque
from typing import Any

import msgspec

from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.messages import Part, decode
from gridclear.engine.model.parts import Joiner
from gridclear.engine.model.setup import Setup, decode_terms
from gridclear.engine.model.topics import OPERATOR, VIEWER
from gridclear.engine.model.viewing import BookPage, RejectedSender, Seen
from gridclear.replay.console.board import Board, pack_cycle
from gridclear.replay.console.follower import UNREADABLE, Afresh, EventHeading, Follower
from gridclear.replay.history.period import RawEvent

PAGE_BYTES = 2**18
UNREAD_EVENTS = 1024  # past these, events wait in the engine's journal


class Feed(Follower):
    def __init__(self, broker: Broker, board: Board) -> None:
        self.board = board
        super().__init__(broker, board, VIEWER)

    def _begin(self) -> None:
        super()._begin()
        self._large_event = Joiner()
        self._taken: int | None = None  # the last event; None until the engine says where to start
        self._unread: deque[RawEvent] = deque()
        self._cycle: list[RawEvent] = []
        self._gate_seq: dict[str, int] = {}
        self._setup: tuple[int, Setup] | None = None

    def _reads(self) -> list[str]:
        return list(map(self._topics.sent_to, (OPERATOR, VIEWER)))

    def _overhear(self, topic: str, heading: EventHeading, payload: bytes) -> None:
        if self._taken is None or heading.n != self._taken + 1:
            return
        if heading.type == "part":
            if isinstance(part := decode(payload), Part) and (whole := self._large_event.add(part)):
                self._on_message(topic, whole)
        elif len(self._unread) < UNREAD_EVENTS:
            try:
                self._unread.append(msgspec.msgpack.decode(payload, type=dict[str, Any]))
            except UNREADABLE:
                return
            self._taken = heading.n
            self._wake.set()

    async def _catch_up(self) -> None:
        if self._taken is None:
            self._taken = (await self._look(cycles=self.board.day_periods)).start
        await self._read()
        latest = (await self._look()).latest
        while self._taken < latest:
            page = {"size": PAGE_BYTES, "offset": self._large_event.held_bytes(self._taken + 1)}
            await self._look(after=self._taken, **(page if self.board.status.run else {}))
            await self._read()
        await self._read()

    async def _look(self, **asked: object) -> Seen:
        taken = self._taken or 0
        seen = await self._ask("look", Seen, **asked)
        if seen.latest < taken:
            raise Afresh
        self.board.answered(seen)
        return seen

    async def rejections(self) -> list[RejectedSender]:
        """This and the next two are asked only for a page that shows them."""
        return (await self._look(rejections=True)).rejections or []

    async def open_periods(self) -> list[str]:
        return (await self._look(open_periods=True)).open_periods or []

    async def book_page(self, period: str, start: str | None) -> BookPage:
        page = (await self._look(book=period, book_from=start)).book
        assert page
        return page

    async def _read(self) -> None:
        """An event leaves the queue only once it is dealt with, as a break can come at any wait."""
        while self._unread:
            event = self._unread[0]
            match event.get("type"):
                case "gate":
                    self._gate_seq[event["period"]] = event["seq"]
                case "book" | "trace" | "result":
                    self._cycle.append(event)
                case "head" if self._cycle:
                    setup = await self._setup_at(self._gate_seq.get(event["period"]) or event["seq"])
                    cleared = await asyncio.to_thread(pack_cycle, setup, self._cycle)
                    self.board.add(cleared)
                    self._cycle = []
                    for held in cleared:
                        self._gate_seq.pop(held.name, None)
                case str():
                    self.board.note(event)
            self._unread.popleft()

    async def _setup_at(self, seq: int) -> Setup:
        seen = await self._look(setup_at=seq, setup_known=self._setup[0] if self._setup else None)
        if seen.setup is not None:
            try:
                self._setup = (seen.setup_seq or 0, decode_terms(seen.setup).setup)
            except msgspec.ValidationError as error:
                raise InputError(f"the engine is of a later release than this console: {error}") from None
        assert self._setup
        return self._setup[1]
