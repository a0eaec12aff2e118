"""All that the engine sends: answers, the journal's numbered events, and the retained status."""

import asyncio
import contextlib
import time
from itertools import product

import msgspec
import structlog

from gridclear.engine.journal.reader import StoredEvent
from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.json_mirror import to_json
from gridclear.engine.model.messages import Runs, Status, encode
from gridclear.engine.model.parts import split
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.ceiling import Ceiling
from gridclear.engine.mqtt.link import Link
from gridclear.engine.mqtt.tasks import nap, race
from gridclear.engine.service.clock import Clock
from gridclear.engine.service.fair_queue import FairQueue
from gridclear.engine.service.floodgate import Floodgate
from gridclear.engine.service.writer import Page, Writer

HEARTBEAT_S = 1.0
ANSWER_BYTES_PER_TURN = 2**14
MOST_TRIES = 8  # connections that one event may cost. The `Ceiling` learns from the first few.
STALLED_S = 30.0

log = structlog.get_logger()


class Publisher:
    def __init__(self, recorder: Recorder, clock: Clock, writer: Writer) -> None:
        terms = recorder.terms
        self.topics = Topics(terms.setup.rules.name)
        self.formats = (
            (self.topics, self.topics.mirror) if terms.setup.rules.protocol.json else (self.topics,)
        )
        self.sent_event = recorder.journal.sent_event()  # the broker has acknowledged all up to this one
        self.ceiling = Ceiling()
        self.opened = asyncio.Event()
        self.connected = False
        self.floodgate = Floodgate(self.formats, terms.setup.participants)
        self._terms = terms
        self._identity, self._runs, self._key = recorder.identity, recorder.runs, recorder.key
        self._clock, self._guard = clock, recorder.guard
        self._writer = writer
        self._answers: FairQueue[tuple[str, list[bytes], bool]] = FairQueue()
        self._published = Page([], 0, None)
        self._has_answers, self._has_events, self._has_news = (asyncio.Event() for _ in range(3))
        self._ending: tuple[str, str] | None = None
        self._tried_event = self._tries = self._unsent_events = 0
        self._sending_since_s: float | None = None
        self._logged_drop: int | None = None

    def faults(self) -> list[str]:
        since_s, dropped = self._sending_since_s, self.ceiling.dropped_bytes
        checks = {
            "there is no connection to the broker": not self.connected,
            "the broker takes no events": since_s is not None and time.monotonic() - since_s > STALLED_S,
            f"the broker drops messages of {dropped} bytes: let it carry 32 MB": dropped,
            f"{self._unsent_events} events could not be sent: see the log": self._unsent_events,
        }
        return [fault for fault, present in checks.items() if present]

    def topics_of(self, topic: str) -> Topics:
        return self.formats[-1] if topic.startswith(self.formats[-1].root) else self.topics

    def answer(self, party: str, payloads: list[bytes], as_json: bool) -> None:
        """In the format of the request. Answers are not kept: whoever misses one asks again."""
        topic = (self.formats[-1] if as_json else self.topics).sent_to(party)
        self._answers.put(party, (topic, payloads, as_json), sum(map(len, payloads)))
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
        if self.ceiling.dropped_bytes != self._logged_drop:
            self._logged_drop = self.ceiling.dropped_bytes
            log.error("the broker drops large messages, so they go in parts", bytes=self._logged_drop)
        await self.floodgate.subscribe(link)
        # First, so that a client knows whose history all the rest is.
        runs = encode(Runs(self._runs))
        for topics in self.formats:
            await link.send(topics.runs, to_json(runs) if topics.is_json else runs, retain=True)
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
            for topic, payloads, as_json in self._answers.take(ANSWER_BYTES_PER_TURN, 2**20):
                for payload in payloads:
                    await self._send(link, topic, payload, as_json)

    async def _send(self, link: Link, topic: str, payload: bytes, as_json: bool) -> None:
        for part in split(payload, self.ceiling.safe_bytes, as_json):
            await link.send(topic, part)

    async def _keep_publishing(self, link: Link) -> None:
        while True:
            with contextlib.suppress(JournalError):  # the service hears of it at its next commit, and halts
                await self._send_events(link)
            await nap(self._has_events, None)

    async def _send_events(self, link: Link) -> None:
        """Send from the journal, so that a new connection or engine resumes where the last one ended."""
        page = await self._writer.events_after(self.sent_event)
        while page.events:
            # After a break they go one by one, to find out whether one of them was its cause.
            events = page.events[:1] if self.sent_event < self._tried_event else page.events
            self._tried_event = max(self._tried_event, events[-1].id)
            self._sending_since_s = self._sending_since_s or time.monotonic()
            self._tries += 1
            if self._tries > MOST_TRIES:
                self._give_up(events[0])
            else:
                for topics, event in product(self.formats, events):
                    topic = topics.sent_to(event.party, event.type)
                    await self._send(link, topic, event.payload, topics.is_json)
            page = await self._writer.events_after(events[-1].id)  # while the broker takes these
            await link.flush()
            self.sent_event, self._tries, self._sending_since_s = events[-1].id, 0, None
        self._published = page
        self._has_news.set()

    def _give_up(self, event: StoredEvent) -> None:
        """It stays in the journal, where its reader can fetch it."""
        self._unsent_events += 1
        facts = {"party": event.party, "n": event.n, "type": event.type, "bytes": len(event.payload)}
        log.error("an event could not be sent: the broker hung up each time", **facts)

    async def _beat(self, link: Link) -> None:
        while True:
            await nap(self._has_news, HEARTBEAT_S)
            # At QoS 0, which no broker stores for a reader that has left.
            await self._send_status(link, "open", qos=0)

    async def _send_status(self, link: Link, state: str, reason: str = "", qos: int = 1) -> None:
        status = self._status(state, reason)
        for topics in self.formats:
            # A connection has one last will, so a retained JSON status would say `open` after a crash.
            payload, retain = (to_json(status), False) if topics.is_json else (status, True)
            await link.send(topics.status, payload, retain, qos)

    def _status(self, state: str, reason: str = "") -> bytes:
        if state == "open" and (doubt := self._guard.doubt):
            state, reason = "held", doubt
        rules, now = self._terms.setup.rules, self._clock.now()
        schedule = Schedule(rules)
        coming = schedule.next_period(now) if state == "open" and self._terms.gates == "clock" else None
        head = self._published.cycle_head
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
            head=str(head) if head else None,
            signed_head=str(head.signed(self._key)) if head and self._key else None,
            run=self._runs[-1].id,
            time_zone=rules.time_zone,
            json=rules.protocol.json,
        )
        return encode(status)
