"""The one thread that touches the market and its journal, so that no fsync stalls the event loop."""

import asyncio
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from gridclear.engine.journal.reader import PAGE_BYTES, StoredEvent
from gridclear.engine.journal.recorder import Answer, Recorder
from gridclear.engine.journal.records import PackedCycle, StoredRecord
from gridclear.engine.journal.viewing import answer_look
from gridclear.engine.market.delivery.emergency import Emergency, Remedy
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.heads import ChainHead
from gridclear.engine.model.json_mirror import from_json
from gridclear.engine.model.messages import refusal
from gridclear.engine.model.requests import peek_id
from gridclear.engine.model.topics import VIEWER
from gridclear.engine.model.viewing import Activity
from gridclear.engine.service.intake import Arrival
from gridclear.engine.service.rejection_log import RejectionLog

EXPANDED_PER_BYTE = 8  # so many bytes of blocks cost a sender as much of a commit as one of an answer

T = TypeVar("T")


class Committed(NamedTuple):
    answers: list[Answer | None]  # one for each arrival; None: not taken, as its sender has asked for enough
    has_gate: bool
    has_events: bool
    has_emergency: bool


class Page(NamedTuple):
    events: list[StoredEvent]
    head_seq: int
    cycle_head: ChainHead | None


class Writer:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._journal = recorder, recorder.journal
        self._thread = ThreadPoolExecutor(1, "journal")
        self.activity = Activity(since="")  # the service keeps these two current
        self.rejections = RejectionLog()

    async def commit(self, arrivals: list[Arrival], now: datetime | None, sent_event: int) -> Committed:
        """Journal messages under one fsync, and close the gates that are due at `now`."""

        def work() -> Committed:
            with self._recorder.commit():
                answers = self._receive(arrivals)
                if now is not None:
                    self._recorder.tick(now)
                self._journal.mark_sent(sent_event)
            has_gate = bool(self._recorder.market.periods.waiting)
            has_emergency = bool(self._recorder.market.delivery.outages.unplanned())
            return Committed(answers, has_gate, self._journal.last_event > sent_event, has_emergency)

        return await self._call(work)

    def _receive(self, arrivals: list[Arrival]) -> list[Answer | None]:
        answers: list[Answer | None] = []
        answered_bytes: Counter[str] = Counter()
        blocks = self._journal.store.blocks
        for arrival in arrivals:
            answer, expanded_bytes = None, blocks.expanded_bytes
            if answered_bytes[arrival.sender] < PAGE_BYTES:
                answer = self._answer(arrival)
                expanding = (blocks.expanded_bytes - expanded_bytes) // EXPANDED_PER_BYTE
                answered_bytes[arrival.sender] += answer.cost_bytes + expanding
            answers.append(answer)
        return answers

    def _answer(self, arrival: Arrival) -> Answer:
        _, time, sender, payload, is_json = arrival
        if sender == VIEWER:
            return answer_look(self._recorder, payload, time, self.activity, self.rejections.senders)
        try:
            payload = from_json(payload) if is_json else payload
        except FieldError as fault:
            return Answer([refusal(peek_id(payload, is_json), fault.field, str(fault))])
        return self._recorder.receive(sender, payload, time)

    async def change_setup(self, fields: dict[str, object], now: datetime) -> None:
        def configure() -> None:
            terms = self._recorder.terms
            changed = replace(terms, setup=replace(terms.setup, **fields))
            self._recorder.configure(changed, now)

        await self._call_in_commit(configure)

    async def next_gate(self) -> Gate | None:
        return await self._call(self._recorder.next_gate)

    async def conclude(self, clearing: Clearing, packed: PackedCycle, now: datetime) -> StoredRecord:
        return await self._call_in_commit(lambda: self._recorder.conclude(clearing, now, packed))

    async def next_emergency(self) -> Emergency | None:
        return await self._call(self._recorder.next_emergency)

    async def instruct(self, remedy: Remedy, now: datetime) -> StoredRecord:
        return await self._call_in_commit(lambda: self._recorder.instruct(remedy, now))

    async def events_after(self, event_id: int) -> Page:
        journal = self._journal
        return await self._call(
            lambda: Page(journal.events_after(event_id), journal.head_seq, journal.cycle_head())
        )

    def close(self) -> None:
        self._thread.shutdown()

    async def _call_in_commit(self, work: Callable[[], T]) -> T:
        def committed() -> T:
            with self._recorder.commit():
                return work()

        return await self._call(committed)

    async def _call(self, work: Callable[[], T]) -> T:
        def guarded() -> T:
            with self._journal.store.sound():
                return work()

        return await asyncio.get_running_loop().run_in_executor(self._thread, guarded)
