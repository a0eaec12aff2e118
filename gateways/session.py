"""A gateway's side of the protocol, with no network and no clock, so that faults can be simulated."""

from collections import deque
from collections.abc import Mapping, Sequence

from gridclear.engine.model.messages import VERSION, Busy, Event, Fetched, Receipt, Status, decode, encode
from gridclear.gateways.outbox import Letter, Outbox
from gridclear.gateways.reading import EventCursors
from gridclear.gateways.sending import Sending

UNREAD_BYTES = 2**26  # past this, events wait in the engine's journal until the reader catches up


class Session:
    def __init__(self, outbox: Outbox, readers: Sequence[str], fetch_id: str, history: bool = False) -> None:
        """`readers` are the parties whose events are wanted; with `history`, from their very first."""
        self.sending = Sending()
        self.rewound = False  # the engine has fewer events than were read, as after a restore from a back-up
        self.unread: deque[tuple[str, Event, int]] = deque()
        self._outbox = outbox
        self._readers = set(readers)
        self._fetch_id = fetch_id
        start = dict.fromkeys(readers, 0) if history else {}
        self._reading = EventCursors(readers, start | outbox.cursors())
        self._unread_bytes = 0
        self._receipted: list[tuple[str, str]] = []
        self._cursors: dict[str, int] = {}
        self._unsaved_start = False
        for letter in outbox.letters():
            self.sending.add(letter)

    def has_begun(self) -> bool:
        return all(map(self._reading.has_begun, self._readers))

    def post(self, letters: Sequence[Letter], notes: Mapping[str, str] | None = None) -> None:
        self._outbox.add(letters, notes or {})
        for letter in letters:
            self.sending.add(letter)

    def due(self, now_s: float) -> list[tuple[str, bytes]]:
        """The messages to send now, each with its sender."""
        if self._unsaved_start:  # on disk before a bid leaves, or a restart could skip that bid's results
            self.save()
        asks = self._reading.due(now_s) if self._unread_bytes < UNREAD_BYTES else []
        fetch = {"v": VERSION, "type": "fetch", "id": self._fetch_id}
        fetches = [(party, encode(fetch | {"after": after})) for party, after in asks]
        letters = self.sending.due(now_s, self._reading.has_begun)
        return fetches + [(letter.party, letter.payload) for letter in letters]

    def handle(self, party: str, payload: bytes, now_s: float) -> Receipt | None:
        """Take a message from the engine. Returns it if it is an awaited, final receipt."""
        match message := decode(payload):
            case Busy():
                pass  # its resend is already timed
            case Receipt(id=self._fetch_id) if party in self._readers:
                self._reading.refused(party)
            case Receipt(id=str(message_id)) if self.sending.receipted(party, message_id):
                self._receipted.append((party, message_id))
                return message
            case Fetched(id=self._fetch_id, after=int(after)) if after > message.latest:
                self._cursors[party], self.rewound = message.latest, True
                self.unread.clear()
            case Fetched(id=self._fetch_id) if party in self._readers:
                if (start := self._reading.fetched(party, message)) is not None:
                    self._cursors[party], self._unsaved_start = start, True
            case Event() if party in self._readers:
                self._take(party, message, len(payload), now_s)
        return None

    def _take(self, party: str, event: Event, size: int, now_s: float) -> None:
        if self._unread_bytes >= UNREAD_BYTES:
            self._reading.missed(party)
        elif self._reading.take(party, event, now_s):
            self.unread.append((party, event, size))
            self._unread_bytes += size

    def next_event(self) -> tuple[str, Event]:
        party, event, size = self.unread.popleft()
        self._unread_bytes -= size
        return party, event

    def mark_read(self, party: str, event: Event) -> None:
        self._cursors[party] = event.n

    def observe(self, status: Status) -> None:
        self._reading.published(status.published_seq)

    def hurry(self) -> None:
        self.sending.hurry()
        self._reading.hurry()

    def save(self) -> None:
        """Losing this is safe: a message is then resent, or an event read again."""
        if self._receipted or self._cursors:
            self._outbox.settle(self._receipted, self._cursors)
            self._receipted, self._cursors, self._unsaved_start = [], {}, False


def letter(party: str, message_id: str, message_type: str, fields: Mapping[str, object]) -> Letter:
    return Letter(party, message_id, encode({"v": VERSION, "type": message_type, "id": message_id, **fields}))
