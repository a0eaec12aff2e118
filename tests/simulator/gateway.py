"""A participant as the manual would have it: it reads its events, and sends again what a restore has lost."""

import math
from collections import deque
from typing import NamedTuple

import msgpack

from gridclear.gateways.letters import letter
from gridclear.gateways.outbox import Outbox
from gridclear.gateways.session import Session

SLOW_BYTES_PER_S = 500
HISTORY_AHEAD_S = 14  # the longest that a receipt may wait behind pages on a slow line


class Packet(NamedTuple):
    party: str
    payload: bytes
    run: str  # of the engine that sent it
    ask: str | None = None  # the id of the `page` that it answers


class Gateway:
    def __init__(self, party, slow=False):
        self.party, self.outbox, self.lives, self.letters = party, Outbox(), 0, 0
        self.is_slow, self.bytes_per_s = slow, SLOW_BYTES_PER_S if slow else math.inf
        self.posted, self.read, self.receipted_seq, self.forks = [], {}, {}, 0
        self.voided = []  # one that was resent just before the news came may count all the same
        self.away = False
        self.restart()

    def restart(self):
        self.lives += 1
        self.session = Session(self.outbox, [self.party], f"fetch-{self.lives}")
        self.last_n = None if self.outbox.rewinds() else self.outbox.cursors().get(self.party)
        self.run, self.line, self.line_free_s = None, deque(), 0.0

    def post(self, message_type, **fields):
        self.letters += 1
        self.posted.append(letter(self.party, f"m{self.letters}", message_type, fields))
        self.session.post(self.posted[-1:])

    def journalled(self, receipts):
        return [*self.posted, *(each for each in self.voided if (self.party, each.id) in receipts)]

    def greet(self, runs, status):
        """The retained messages, which come after all from the last run and before all from this one."""
        if self.run != status.run:
            self.run, self.line, self.line_free_s = status.run, deque(), 0.0
            self.session.observe(runs)
        self.session.observe(status)

    def queue(self, packet, now_s):
        self.line_free_s = max(self.line_free_s, now_s) + len(packet.payload) / self.bytes_per_s
        self.line.append((self.line_free_s, packet))
        if packet.ask and self.is_slow:  # what the network repeats is not the gateway's fault
            history_bytes = sum(len(each.payload) for each in {each for _, each in self.line if each.ask})
            assert history_bytes / self.bytes_per_s <= HISTORY_AHEAD_S, "receipts wait behind history"

    def receive(self, now_s):
        while self.line and self.line[0][0] <= now_s:
            if receipt := self.session.handle(self.party, self.line.popleft()[1].payload, now_s):
                self.session.before_telling(receipt.seq)
                self.receipted_seq[receipt.id] = receipt.seq
        while self.session.unread:
            _, event = self.session.next_event()
            assert self.last_n is None or event.n == self.last_n + 1, "an event was skipped or repeated"
            self.read[event.n], self.last_n = event, event.n
            self.session.mark_read(self.party, event)

    def follow_fork(self):
        seq = self.session.fork.seq
        assert seq is not None, "it was not told where history forked"
        self.session.accept_fork()
        self.forks += 1
        self.restart()
        self.read = {n: event for n, event in self.read.items() if event.seq <= seq}
        void = {message_id for message_id, at_seq in self.receipted_seq.items() if at_seq > seq}
        self.receipted_seq = {key: at_seq for key, at_seq in self.receipted_seq.items() if key not in void}
        void -= {waiting.id for waiting in self.outbox.letters()}
        for lost in [each for each in self.posted if each.id in void]:
            self.posted.remove(lost)
            self.voided.append(lost)
            fields = msgpack.unpackb(lost.payload)
            self.post(fields["type"], **{k: v for k, v in fields.items() if k not in ("v", "type", "id")})
