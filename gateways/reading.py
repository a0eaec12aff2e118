"""Each party's events, once and in order, with gaps fetched from the engine. No I/O and no clock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from gridclear.engine.model.messages import Event, Fetched, Head, Part, Statement
from gridclear.engine.model.parts import Joiner
from gridclear.gateways.pacing import Pace

QUIET_S = 0.5  # events that are still flowing need not be asked for


@dataclass
class _Stream:
    n: int | None  # the last event taken; None until the engine says where to start
    rewind: tuple[int, int] | None = None  # after a fork: the last event read, and the last record that holds
    complete_seq: int = -1  # no event of a record up to this one is missing
    latest: int = 0  # the highest number known to exist
    joiner: Joiner = field(default_factory=Joiner)


class EventCursors:
    def __init__(
        self, parties: Iterable[str], cursors: Mapping[str, int], rewinds: Mapping[str, int]
    ) -> None:
        """`rewinds` names the cursors that may lie past a fork, and the last record before it."""
        self._streams = {
            party: _Stream(None, (cursors[party], rewinds[party]))
            if party in rewinds
            else _Stream(cursors.get(party))
            for party in parties
        }
        self.pace = Pace()
        self._behind = dict.fromkeys(self._streams)  # a set that keeps its order
        self._published_seq = self._checked_seq = 0
        self._last_event_s = 0.0

    def has_begun(self, party: str) -> bool:
        """Until then the party must not bid, as it could not tell its new events from old ones."""
        return party not in self._streams or self._streams[party].n is not None

    def _is_next(self, party: str, n: int, now_s: float) -> bool:
        stream, self._last_event_s = self._streams[party], now_s
        if stream.n is None:
            return False
        stream.latest = max(stream.latest, n)
        if n > stream.n + 1:
            self._behind[party] = None
        return n == stream.n + 1

    def join(self, party: str, part: Part, now_s: float) -> bytes | None:
        """The party's next event, if this part completes it."""
        return self._streams[party].joiner.add(part) if self._is_next(party, part.n, now_s) else None

    def take(self, party: str, event: Event, now_s: float) -> bool:
        """Whether this is the party's next event."""
        if not self._is_next(party, event.n, now_s):
            return False
        stream = self._streams[party]
        stream.n = event.n
        if isinstance(event, Statement | Head):  # a record's last event for this party
            stream.complete_seq = max(stream.complete_seq, event.seq)
        return True

    def missed(self, party: str) -> None:
        self._behind[party] = None

    def fetched(self, party: str, number: int, end: Fetched, now_s: float) -> int | None:
        """Note the end of an answer. Returns the party's starting point, if this has set it."""
        stream, start = self._streams[party], None
        if stream.n is None:
            stream.n = start = end.latest if end.after is None else min(end.after, end.latest)
        stream.latest = max(stream.latest, end.latest)
        self.pace.answered(party, number, stream.n < end.latest, now_s)
        if stream.n >= end.latest:
            stream.complete_seq = max(stream.complete_seq, end.seq)
        if stream.n >= stream.latest and stream.complete_seq >= self._checked_seq:
            self._behind.pop(party, None)
        return start

    def refused(self, party: str, number: int, now_s: float) -> None:
        """The party is not in the market. It has nothing to fetch for now, or else it must wait to begin."""
        if self.has_begun(party):
            self.pace.answered(party, number, False, now_s)
            self._behind.pop(party, None)

    def published(self, seq: int) -> None:
        """The engine has sent all events up to record `seq`. A lost last one leaves no gap to notice."""
        self._published_seq = max(self._published_seq, seq)

    def due(self, now_s: float) -> list[tuple[str, int, dict[str, int | None]]]:
        """Who should ask now, with the number of the ask and the fields of its `page`."""
        if self._published_seq > self._checked_seq and now_s - self._last_event_s >= QUIET_S:
            self._checked_seq = self._published_seq
            self._behind |= {p: None for p, s in self._streams.items() if s.complete_seq < self._checked_seq}
        granted = self.pace.grant(self._behind, now_s)
        return [(party, ask.number, _page(self._streams[party], ask.size)) for party, ask in granted.items()]

    def hurry(self) -> None:
        """After a new connection or engine, anything may have been missed."""
        self.pace.restart()
        self._behind = dict.fromkeys(self._streams)


def _page(stream: _Stream, size: int) -> dict[str, int | None]:
    if stream.n is not None:
        return {"after": stream.n, "size": size, "offset": stream.joiner.held_bytes(stream.n + 1)}
    after, valid_seq = stream.rewind or (None, None)
    return {"after": after, "size": 0, "valid_seq": valid_seq}
