"""Which messages to send now: each again and again until its receipt. No I/O and no clock."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import msgspec

from gridclear.gateways.outbox import Letter

WINDOW = 256  # well under the 1,000 messages that Mosquitto queues by default
WINDOW_BYTES = 2**20
FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 8.0
_ABOUT_ALL_BIDS = ("cancel_all", "open_bids", "credit")


@dataclass
class _Sent:
    letter: Letter
    subjects: frozenset[object]
    is_about_all: bool = False  # of its sender's bids, so it has the window to itself
    due_s: float = 0.0
    wait_s: float = FIRST_WAIT_S


class Sending:
    def __init__(self) -> None:
        self._queue: deque[_Sent] = deque()
        self._window: dict[tuple[str, str], _Sent] = {}
        self._busy: set[object] = set()
        self._unsaved: set[object] = set()  # the subjects of receipted messages that are still in the outbox
        self._must_save = False
        self._in_flight: Counter[str] = Counter()  # by party
        self._alone: set[str] = set()  # the parties whose one message in flight is about all their bids
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._queue) + len(self._window)

    def add(self, letter: Letter) -> None:
        message = msgspec.msgpack.decode(letter.payload)
        if message["type"] == "clock":  # a held market gives the others no receipt until it has this one
            self._queue.appendleft(_Sent(letter, frozenset()))
        else:
            subjects = _subjects(letter.party, message.get("bids"))
            self._queue.append(_Sent(letter, subjects, message["type"] in _ABOUT_ALL_BIDS))

    def due(self, now_s: float, ready: Callable[[str], bool]) -> list[Letter]:
        self._fill_window(ready)
        due = [sent for sent in self._window.values() if sent.due_s <= now_s]
        for sent in due:
            sent.due_s = now_s + sent.wait_s
            sent.wait_s = min(2 * sent.wait_s, LONGEST_WAIT_S)
        return [sent.letter for sent in due]

    def _fill_window(self, ready: Callable[[str], bool]) -> None:
        while self._queue and len(self._window) < WINDOW and self._bytes < WINDOW_BYTES:
            sent = self._queue[0]
            party = sent.letter.party
            # A replacement waits for the receipt of what it replaces, or a resend of that could undo it.
            if not ready(party) or not self._busy.isdisjoint(sent.subjects):
                return
            if party in self._alone or (sent.is_about_all and self._in_flight[party]):
                return
            self._in_flight[party] += 1
            if sent.is_about_all:
                self._alone.add(party)
                self._must_save = True
            self._window[sent.letter[:2]] = self._queue.popleft()
            self._busy.update(sent.subjects)
            self._bytes += len(sent.letter.payload)

    def receipted(self, party: str, message_id: str) -> bool:
        """False for a receipt that was not awaited."""
        sent = self._window.pop((party, message_id), None)
        if sent is None:
            return False
        self._in_flight[party] -= 1
        self._alone.discard(party)
        self._must_save |= sent.is_about_all
        self._busy -= sent.subjects
        self._unsaved |= sent.subjects
        self._bytes -= len(sent.letter.payload)
        return True

    def replaces_unsaved(self) -> bool:
        """After a crash and a restore, the message that is replaced would be sent again, and count last."""
        return self._must_save or not self._busy.isdisjoint(self._unsaved)

    def saved(self) -> None:
        self._unsaved.clear()
        self._must_save = False

    def postpone(self, seconds: float) -> None:
        """The time that a message takes to leave is no wait for its receipt."""
        for sent in self._window.values():
            sent.due_s += seconds

    def hurry(self) -> None:
        """After a new connection or engine, what was in flight is likely lost."""
        for sent in self._window.values():
            sent.due_s, sent.wait_s = 0.0, FIRST_WAIT_S


def _subjects(party: str, rows: object) -> frozenset[object]:
    """What a message changes. Two messages with a subject in common must arrive in order."""
    if not isinstance(rows, list):
        return frozenset([party])
    bids = (row for row in rows if isinstance(row, dict))
    return frozenset((party, _instant(bid.get("period")), str(bid.get("bid"))) for bid in bids)


def _instant(period: object) -> object:
    try:
        return period if isinstance(period, datetime) else datetime.fromisoformat(str(period))
    except ValueError:
        return None
