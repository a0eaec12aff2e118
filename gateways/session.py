"""A gateway's side of the protocol, with no network and no clock, so that faults can be simulated."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from gridclear.engine.model.answers import QueryAnswer, decode_answer
from gridclear.engine.model.errors import Forked
from gridclear.engine.model.messages import Busy, Event, Fetched, Part, Receipt, Runs, Status, decode
from gridclear.engine.model.parts import Joiner
from gridclear.gateways.letters import letter
from gridclear.gateways.lineage import Lineage
from gridclear.gateways.outbox import Letter, Outbox
from gridclear.gateways.reading import EventCursors
from gridclear.gateways.sending import Sending

UNREAD_BYTES = 2**26  # past this, events wait in the engine's journal until the reader catches up


class Session:
    def __init__(self, outbox: Outbox, readers: Sequence[str], fetch_id: str, history: bool = False) -> None:
        """`readers` are the parties whose events are wanted; with `history`, from their very first."""
        self.sending = Sending()
        self.fork: Forked | None = None  # it ends the session
        self.unread: deque[tuple[str, Event, int]] = deque()
        self._outbox = outbox
        self._readers = set(readers)
        self._fetch_prefix = f"{fetch_id}-"
        self._lineage = Lineage(outbox.runs(), outbox.seen_seq())
        self._saved = (self._lineage.runs, self._lineage.seen_seq)
        start = dict.fromkeys(readers, 0) if history else {}
        self._reading = EventCursors(readers, start | outbox.cursors(), outbox.rewinds())
        self._large_answers: dict[str, Joiner] = defaultdict(Joiner)
        self._unread_bytes = 0
        self._receipted: list[tuple[str, str]] = []
        self._cursors: dict[str, int] = {}
        self._unsaved_start = False
        self._valid_seq = 0  # after a fork, the cursors go back to this record
        for waiting in outbox.letters():
            self.sending.add(waiting)

    @property
    def knows_history(self) -> bool:
        return self._lineage.is_known and not self.fork

    def has_begun(self) -> bool:
        return self.knows_history and all(map(self._reading.has_begun, self._readers))

    def post(self, letters: Sequence[Letter], notes: Mapping[str, str] | None = None) -> None:
        self._outbox.add(letters, notes or {})
        for new in letters:
            self.sending.add(new)

    def query(self, question: Letter) -> None:
        """It is sent in its turn, and again until it is answered. No later run needs it."""
        self.sending.add(question)

    def due(self, now_s: float) -> list[Letter]:
        """The messages to send now."""
        if not self.knows_history:
            return []
        letters = self.sending.due(now_s, self._reading.has_begun)
        # A starting point is on disk before a bid leaves, or a restart could skip that bid's results.
        if self._unsaved_start or (letters and self.sending.replaces_unsaved()):
            self.save()
        asks = self._reading.due(now_s) if self._unread_bytes < UNREAD_BYTES else []
        return letters + [self._ask(*ask) for ask in asks]

    def _ask(self, party: str, number: int, fields: Mapping[str, int | None]) -> Letter:
        message_id = f"{self._fetch_prefix}{number}"
        if self._lineage.runs:
            return letter(party, message_id, "page", fields)
        return letter(party, message_id, "fetch", {"after": fields["after"]})  # all that release 0.1.0 knows

    def handle(self, party: str, payload: bytes, now_s: float) -> Receipt | QueryAnswer | None:
        """Take a message from the engine. Returns it if it is an awaited, final receipt or answer."""
        if not self.knows_history:
            return None
        match message := decode(payload) or decode_answer(payload):
            case Part():
                whole = self._join(party, message, now_s)
                return None if whole is None else self.handle(party, whole, now_s)
            case Busy():  # its resend is already timed
                self._reading.pace.pause(now_s)
            case Receipt() | Fetched() if number := self._ask_number(party, message.id):
                self._answered(party, number, message, now_s)
            case Receipt(id=str(message_id)) | QueryAnswer(id=message_id) if self.sending.receipted(
                party, message_id
            ):
                self._receipted.append((party, message_id))
                self._lineage.saw(message.seq or 0)
                return message
            case Event() if party in self._readers:
                self._take(party, message, len(payload), now_s)
        return None

    def _join(self, party: str, part: Part, now_s: float) -> bytes | None:
        if not part.n:
            return self._large_answers[party].add(part)
        return self._reading.join(party, part, now_s) if party in self._readers else None

    def _ask_number(self, party: str, message_id: str | None) -> int | None:
        if party in self._readers and message_id and message_id.startswith(self._fetch_prefix):
            number = message_id.removeprefix(self._fetch_prefix)
            return int(number) if number.isdecimal() else None
        return None

    def _answered(self, party: str, number: int, end: Receipt | Fetched, now_s: float) -> None:
        if isinstance(end, Receipt):
            self._reading.refused(party, number, now_s)
        elif self._reading.has_begun(party) and (end.after or 0) > end.latest:  # the runs could not tell
            self._end(Forked(None), end.seq)
        else:
            self._lineage.saw(end.seq)
            if (start := self._reading.fetched(party, number, end, now_s)) is not None:
                self._cursors[party], self._unsaved_start = start, True

    def _take(self, party: str, event: Event, size: int, now_s: float) -> None:
        if self._unread_bytes >= UNREAD_BYTES:
            self._reading.missed(party)
        elif self._reading.take(party, event, now_s):
            self.unread.append((party, event, size))
            self._unread_bytes += size
            self._lineage.saw(event.seq)

    def next_event(self) -> tuple[str, Event]:
        party, event, size = self.unread.popleft()
        self._unread_bytes -= size
        self.before_telling(event.seq)
        return party, event

    def before_telling(self, seq: int) -> None:
        """Whoever is told of a record must be told of its loss, also after a crash."""
        if seq > self._saved[1]:
            self.save()

    def mark_read(self, party: str, event: Event) -> None:
        self._cursors[party] = event.n

    def observe(self, message: Status | Runs) -> None:
        if self.fork:
            return
        was_known = self._lineage.is_known
        self._lineage.observe(message)
        if (seq := self._lineage.fork_seq) is not None:
            self._end(Forked(seq), seq)
        elif self._lineage.is_known:
            if isinstance(message, Status) and message.is_running:
                self._reading.published(message.published_seq)
            if not was_known:
                self.hurry()

    def _end(self, fork: Forked, valid_seq: int) -> None:
        self.fork, self._valid_seq = fork, valid_seq
        self.unread.clear()

    def accept_fork(self) -> None:
        """Once its user has been told. Until then, each session on this outbox finds the fork again."""
        self.save()
        self._outbox.rewind(self._valid_seq, self._lineage.runs or [])

    def hurry(self) -> None:
        self.sending.hurry()
        self._reading.hurry()

    def save(self) -> None:
        """Losing this is safe: a message is then resent, or an event read again."""
        runs = self._saved[0] if self.fork else self._lineage.runs
        seen = (runs, self._lineage.seen_seq)
        if self._receipted or self._cursors or seen != self._saved:
            new_runs = None if runs == self._saved[0] else runs
            self._outbox.settle(self._receipted, self._cursors, seen[1], new_runs)
            self._receipted, self._cursors, self._unsaved_start, self._saved = [], {}, False, seen
            self.sending.saved()
