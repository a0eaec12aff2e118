"""All that the engine sends: answers, the journal's numbered events, and the retained status."""

import asyncio
import contextlib

import msgspec

from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.messages import Status, encode
from gridclear.engine.model.setup import Terms
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.link import Link
from gridclear.engine.mqtt.tasks import nap, race
from gridclear.engine.service.clock import Clock
from gridclear.engine.service.fair_queue import FairQueue
from gridclear.engine.service.floodgate import Floodgate
from gridclear.engine.service.writer import Page, Writer

HEARTBEAT_S = 1.0
ANSWER_BYTES_PER_TURN = 2**14


class Publisher:
    def __init__(self, terms: Terms, identity: str, clock: Clock, writer: Writer, sent_event: int) -> None:
        self.topics = Topics(terms.setup.rules.name)
        self.sent_event = sent_event  # the broker has acknowledged all events up to this one
        self.opened = asyncio.Event()
        self.connected = False
        self.floodgate = Floodgate(self.topics, terms.setup.participants)
        self._terms = terms
        self._identity = identity
        self._clock = clock
        self._writer = writer
        self._answers: FairQueue[tuple[str, bytes]] = FairQueue()
        self._published = Page([], 0, None)
        self._has_answers, self._has_events, self._has_news = (asyncio.Event() for _ in range(3))
        self._ending: tuple[str, str] | None = None

    def answer(self, party: str, payload: bytes) -> None:
        """Answers are not kept: whoever misses one asks again."""
        self._answers.put(party, (self.topics.sent_to(party), payload), len(payload))
        self._has_answers.set()

    def events_added(self) -> None:
        self._has_events.set()

    def end(self, state: str, reason: str = "") -> None:
        """Make `run` send what is left, then a last status, and return."""
        self._ending = (state, reason)
        self._has_answers.set()

    @property
    def will(self) -> tuple[str, bytes]:
        return self.topics.status, self._status("offline")

    async def run(self, link: Link) -> None:
        """Serve one connection."""
        await self.floodgate.subscribe(link)
        await self._send_status(link, "open")
        await link.flush()
        self.opened.set()
        self.connected = True
        try:
            jobs = (self._keep_answering, self._keep_publishing, self._beat, self.floodgate.guard)
            await race(*(job(link) for job in jobs))
        finally:
            self.connected = False
        await self._finish(link)

    async def _finish(self, link: Link) -> None:
        state, reason = self._ending or ("stopped", "")
        await self._send_answers(link)
        if state == "stopped":
            await self._send_events(link)
        await self._send_status(link, state, reason)
        await link.flush()

    async def _keep_answering(self, link: Link) -> None:
        while not self._ending:
            await self._send_answers(link)
            await nap(self._has_answers, None)

    async def _send_answers(self, link: Link) -> None:
        while self._answers:
            for topic, payload in self._answers.take(ANSWER_BYTES_PER_TURN, 2**20):
                await link.send(topic, payload)

    async def _keep_publishing(self, link: Link) -> None:
        while True:
            with contextlib.suppress(JournalError):  # the service hears of it at its next commit, and halts
                await self._send_events(link)
            await nap(self._has_events, None)

    async def _send_events(self, link: Link) -> None:
        """Send from the journal, so that a new connection or engine resumes where the last one ended."""
        while (page := await self._writer.events_after(self.sent_event)).events:
            for event in page.events:
                await link.send(self.topics.sent_to(event.party, event.type), event.payload)
            await link.flush()
            self.sent_event = page.events[-1].id
        self._published = page
        self._has_news.set()

    async def _beat(self, link: Link) -> None:
        while True:
            await nap(self._has_news, HEARTBEAT_S)
            await self._send_status(link, "open")

    async def _send_status(self, link: Link, state: str, reason: str = "") -> None:
        await link.send(self.topics.status, self._status(state, reason), retain=True)

    def _status(self, state: str, reason: str = "") -> bytes:
        rules, now = self._terms.setup.rules, self._clock.now()
        schedule = Schedule(rules)
        coming = schedule.next_period(now) if state == "open" and self._terms.gates == "clock" else None
        status = Status(
            market=rules.name,
            state=state,
            reason=reason,
            journal=self._identity,
            time=None if state == "offline" else iso(now),
            speed=self._clock.speed,
            gates=self._terms.gates,
            period_minutes=rules.period_minutes,
            next_period=iso(coming) if coming else None,
            next_gate=iso(schedule.gate(coming)) if coming else None,
            classes=tuple(c.name for c in rules.class_sequence),
            limits=msgspec.structs.asdict(rules.limits),
            published_seq=self._published.head_seq,
            head=self._published.cycle_head,
        )
        return encode(status)
