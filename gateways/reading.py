"""Each party's events, once and in order, with gaps fetched from the engine. No I/O and no clock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gridclear.engine.model.messages import Event, Fetched, Head, Statement

ASKS_AT_ONCE = 64
ASK_AGAIN_S = 2.0
QUIET_S = 0.5  # events that are still flowing need not be asked for


@dataclass
class _Stream:
    n: int | None  # the last event taken; None until the engine says where the present is
    complete_seq: int = -1  # no event of a record up to this one is missing
    latest: int = 0  # the highest number known to exist


class EventCursors:
    def __init__(self, parties: Iterable[str], cursors: Mapping[str, int]) -> None:
        self._streams = {party: _Stream(cursors.get(party)) for party in parties}
        self._behind = dict.fromkeys(self._streams)  # a set that keeps its order
        self._asked_s: dict[str, float] = {}
        self._published_seq = self._checked_seq = 0
        self._last_event_s = 0.0

    def has_begun(self, party: str) -> bool:
        """Until then the party must not bid, as it could not tell its new events from old ones."""
        return party not in self._streams or self._streams[party].n is not None

    def take(self, party: str, event: Event, now_s: float) -> bool:
        """Whether this is the party's next event."""
        stream, self._last_event_s = self._streams[party], now_s
        if stream.n is None:
            return False
        stream.latest = max(stream.latest, event.n)
        if event.n > stream.n + 1:
            self._behind[party] = None
        if event.n != stream.n + 1:
            return False
        stream.n = event.n
        if isinstance(event, Statement | Head):  # a record's last event for this party
            stream.complete_seq = max(stream.complete_seq, event.seq)
        return True

    def missed(self, party: str) -> None:
        self._behind[party] = None

    def fetched(self, party: str, end: Fetched) -> int | None:
        """Note the end of an answer. Returns the party's starting point, if this has set it."""
        stream, start = self._streams[party], None
        self._asked_s.pop(party, None)
        if stream.n is None:
            stream.n = start = end.latest
        stream.latest = max(stream.latest, end.latest)
        if stream.n >= end.latest:
            stream.complete_seq = max(stream.complete_seq, end.seq)
        if stream.n >= stream.latest and stream.complete_seq >= self._checked_seq:
            self._behind.pop(party, None)
        return start

    def refused(self, party: str) -> None:
        """The party is not in the market, so it has nothing to fetch for now."""
        self._streams[party].n = self._streams[party].n or 0
        self._asked_s.pop(party, None)
        self._behind.pop(party, None)

    def published(self, seq: int) -> None:
        """The engine has sent all events up to record `seq`. A lost last one leaves no gap to notice."""
        self._published_seq = max(self._published_seq, seq)

    def due(self, now_s: float) -> list[tuple[str, int | None]]:
        """Who should ask now, and for the events after which number."""
        if self._published_seq > self._checked_seq and now_s - self._last_event_s >= QUIET_S:
            self._checked_seq = self._published_seq
            self._behind |= {p: None for p, s in self._streams.items() if s.complete_seq < self._checked_seq}
        self._asked_s = {party: at_s for party, at_s in self._asked_s.items() if now_s - at_s < ASK_AGAIN_S}
        asks = []
        for party in self._behind:
            if len(self._asked_s) >= ASKS_AT_ONCE:
                break
            if party not in self._asked_s:
                self._asked_s[party] = now_s
                asks.append((party, self._streams[party].n))
        return asks

    def hurry(self) -> None:
        """After a new connection or engine, anything may have been missed."""
        self._asked_s.clear()
        self._behind = dict.fromkeys(self._streams)
