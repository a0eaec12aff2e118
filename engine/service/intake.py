"""The waiting room before the journal: rate limits, and a fair share of each commit."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from gridclear.engine.model.messages import refusal
from gridclear.engine.model.requests import peek_id, size_fault
from gridclear.engine.model.rules import Limits
from gridclear.engine.service.fair_queue import FairQueue

BURST_S = 10  # a sender may spend this many seconds' allowance at once
BYTES_PER_MESSAGE = 4096  # a larger message counts as several
REFUSALS_PER_SECOND = 20  # past these a flood gets no answer, as answering it would be the flood's work
SENDER_BYTES_PER_COMMIT = 2**18
BYTES_PER_COMMIT = 2**22
MAX_SENDERS = 50_000
STRANGERS = "/strangers"  # all who are not in the market share one allowance


class Arrival(NamedTuple):
    order: int
    time: datetime
    sender: str
    payload: bytes
    is_json: bool = False


@dataclass
class _Allowance:
    messages: float
    refusals: float
    at_s: float


class IntakeQueue:
    def __init__(self, limits: Limits, admits: Callable[[str], bool]) -> None:
        self._limits, self._admits = limits, admits
        self._queue: FairQueue[Arrival] = FairQueue()
        self._allowances: dict[str, _Allowance] = {}
        self._arrived = 0
        self.refused = 0

    def __bool__(self) -> bool:
        return bool(self._queue)

    def offer(
        self, sender: str, payload: bytes, time: datetime, now_s: float, is_json: bool = False
    ) -> bytes | None:
        """Queue a message, or else return the refusal to send, if any."""
        account = sender if self._admits(sender) else STRANGERS
        allowance = self._allowance(account, now_s)
        fault = size_fault(payload, self._limits)
        if not fault and allowance.messages >= 1:
            allowance.messages -= max(1, len(payload) / BYTES_PER_MESSAGE)
            self._arrived += 1
            if self._queue.put(account, Arrival(self._arrived, time, sender, payload, is_json), len(payload)):
                return None
        self.refused += 1
        if allowance.refusals < 1:
            return None
        allowance.refusals -= max(1, len(payload) / 2**20)
        if fault:
            return refusal(peek_id(payload, is_json), fault.field, str(fault))
        return self.busy(payload, is_json)

    def busy(self, payload: bytes, is_json: bool) -> bytes:
        rate = self._limits.messages_per_second
        reason = f"rate is over the limit of {rate} messages a second, or the queue is full: send it again"
        return refusal(peek_id(payload, is_json), "rate", reason, retry=True)

    def charge(self, sender: str, answer_bytes: int) -> None:
        """Large answers, to a `fetch` or a query, count against the asker too."""
        if allowance := self._allowances.get(sender):
            allowance.messages -= answer_bytes // BYTES_PER_MESSAGE

    def take(self) -> list[Arrival]:
        """The next commit's messages, in order of arrival."""
        return sorted(self._queue.take(SENDER_BYTES_PER_COMMIT, BYTES_PER_COMMIT))

    def _allowance(self, account: str, now_s: float) -> _Allowance:
        rate = self._limits.messages_per_second
        allowance = self._allowances.pop(account, None) or _Allowance(0, 0, now_s - BURST_S)
        self._allowances[account] = allowance  # last in the dict, so that the idlest is first
        if len(self._allowances) > MAX_SENDERS:
            del self._allowances[next(iter(self._allowances))]
        waited_s, allowance.at_s = now_s - allowance.at_s, now_s
        allowance.messages = min(allowance.messages + waited_s * rate, BURST_S * rate)
        refusals = allowance.refusals + waited_s * REFUSALS_PER_SECOND
        allowance.refusals = min(refusals, BURST_S * REFUSALS_PER_SECOND)
        return allowance
