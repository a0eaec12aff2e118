"""What the engine subscribes to. It stops listening to a flood, so that the broker does the dropping.

All senders share one queue at the broker, and a broker fills it far faster than the engine can read.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence

import structlog

from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import Topics
from gridclear.engine.mqtt.link import Link
from gridclear.engine.mqtt.tasks import nap, race

QUEUED_MESSAGES = 2000  # of one sender. A gateway keeps 256 in flight.
BYTES_PER_MESSAGE = 2**14  # a larger message counts as several
PROBE_AFTER_MESSAGES = 500
MUTE_S = (10.0, 640.0)  # it doubles, until the sender has behaved for the longest time

log = structlog.get_logger()


class Floodgate:
    def __init__(self, formats: Sequence[Topics], participants: Sequence[str]) -> None:
        self._formats, self._parties = formats, set(map(slug, participants))
        self._bans: dict[str, tuple[float, float]] = {}  # each one's length and end
        self._read: Counter[str] = Counter()
        self._busy = asyncio.Event()
        self._flooded = asyncio.Event()
        self._subscribed: set[str] = set()

    @property
    def muted(self) -> set[str]:
        return {party for party, (_, end_s) in self._bans.copy().items() if end_s > time.monotonic()}

    def set_participants(self, participants: Sequence[str]) -> None:
        self._parties = set(map(slug, participants))

    def note(self, sender: str, size: int) -> None:
        if sender in self._parties:  # MQTT has no filter for all but one, so muting takes a list
            self._read[sender] += 1 + size // BYTES_PER_MESSAGE
            if self._read[sender] > PROBE_AFTER_MESSAGES:
                self._busy.set()
            if self._read[sender] > QUEUED_MESSAGES:
                self._flooded.set()

    async def subscribe(self, link: Link) -> None:
        """Begin on a new connection."""
        self._subscribed = self._wanted()
        await link.subscribe(sorted(self._subscribed))

    async def guard(self, link: Link) -> None:
        await race(self._keep_probing(link), self._keep_adjusting(link))

    async def _keep_probing(self, link: Link) -> None:
        while True:
            await nap(self._busy, None)
            if flooders := await self._probe(link):
                for party in flooders:
                    self._mute(party)
                link.abandon("shedding the queue of a flood")  # the others resend

    async def _probe(self, link: Link) -> list[str]:
        """The flooders. Whatever arrives before the broker's answer was queued at once, so count that."""
        self._read.clear()
        self._flooded.clear()
        await race(link.round_trip(), nap(self._flooded, None))
        read, self._read = self._read, Counter()
        self._busy.clear()
        return [party for party, count in read.items() if count > QUEUED_MESSAGES]

    def _mute(self, party: str) -> None:
        (shortest_s, longest_s), now_s = MUTE_S, time.monotonic()
        last_s, ended_s = self._bans.get(party, (0.0, now_s))
        seconds = min(2 * last_s, longest_s) if last_s and now_s - ended_s < longest_s else shortest_s
        self._bans[party] = (seconds, now_s + seconds)
        log.warning("not listening to a flood", participant=party, seconds=seconds)

    async def _keep_adjusting(self, link: Link) -> None:
        while True:
            await asyncio.sleep(1.0)
            before, self._subscribed = self._subscribed, self._wanted()
            await link.subscribe(sorted(self._subscribed - before))
            await link.unsubscribe(sorted(before - self._subscribed))

    def _wanted(self) -> set[str]:
        if muted := self.muted:
            heard = self._parties - muted
            return {topics.sent_by(party) for topics in self._formats for party in (*heard, *topics.staff)}
        return {topic for topics in self._formats for topic in topics.intake}
