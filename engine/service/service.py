"""The running market: messages in, commits, cycles off the event loop, events out."""

import asyncio
import time

import structlog

from engine.journal.recorder import Answer, Recorder
from engine.journal.records import CycleBody, cycle_body
from engine.market.clearing import Clearing, clear_gate
from engine.market.state import Gate
from engine.model import messages
from engine.model.broker import Broker
from engine.model.errors import JournalError
from engine.model.times import iso
from engine.model.topics import OPERATOR
from engine.mqtt.link import stay_connected
from engine.mqtt.tasks import nap, race
from engine.service.clock import Clock
from engine.service.intake import Arrival, Intake
from engine.service.publisher import Publisher
from engine.service.writer import Writer

TICK_S = 0.05
REPORT_S = 0.25
FAREWELL_S = 15.0  # for sending what is left; the next start sends the rest

log = structlog.get_logger()


class Service:
    def __init__(self, recorder: Recorder, broker: Broker, clock: Clock) -> None:
        self.broker, self.clock = broker, clock
        self._market = recorder.market
        terms = self._market.terms
        self._writer = Writer(recorder)
        self._intake = Intake(terms.setup.rules.limits, self._market.admits)
        self._out = Publisher(terms, recorder.identity, clock, self._writer, recorder.journal.sent_event())
        self.opened = self._out.opened
        self._has_messages, self._has_gate, self._lost = (asyncio.Event() for _ in range(3))
        self._stopping = self._intake_drained = False
        self._taken = messages.Intake([], [], [], [])
        self._reported_s = 0.0

    def stop(self) -> None:
        """Drain: journal what has arrived, finish the closed gates' cycles, and publish them."""
        self._stopping = True
        self._has_messages.set()

    async def run(self) -> None:
        """Serve until stopped. Raises `JournalError` if the journal fails."""
        connection = asyncio.create_task(
            stay_connected(self.broker, self._on_message, self._out.run, self._on_loss, self._out.will)
        )
        try:
            await race(self._commit_loop(), self._cycle_loop(), asyncio.shield(connection))
            await self._say_farewell(connection, "stopped")
            await self._writer.commit([], None, self._out.sent_event)
        except JournalError as error:
            log.error("halted", reason=str(error))
            await self._say_farewell(
                connection, "halted", "the journal cannot be written: no receipts are given"
            )
            raise
        finally:
            connection.cancel()
            await asyncio.gather(connection, return_exceptions=True)
            self._writer.close()

    async def _say_farewell(self, connection: asyncio.Task[None], state: str, reason: str = "") -> None:
        self._stopping = True
        self._out.end(state, reason)
        self._lost.clear()
        await race(asyncio.shield(connection), nap(self._lost, FAREWELL_S))

    def _on_loss(self, reason: str) -> None:
        self._lost.set()
        log.warning("no connection to the broker", broker=self.broker.url, reason=reason)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if self._stopping:
            return
        sender = self._out.topics.party(topic)
        if refusal := self._intake.offer(sender, payload, self.clock.now(), time.monotonic()):
            self._out.answer(sender, refusal)
        self._has_messages.set()

    async def _commit_loop(self) -> None:
        """Whatever arrives during one fsync shares the next."""
        while self._intake or not self._stopping:
            if not self._intake:
                await nap(self._has_messages, TICK_S)
            arrivals = self._intake.take()
            now = None if self._stopping else self.clock.now()
            committed = await self._writer.commit(arrivals, now, self._out.sent_event)
            for arrival, answer in zip(arrivals, committed.answers, strict=True):
                self._answer(arrival, answer or Answer([self._intake.busy(arrival.payload)]))
            self._report_intake()
            if committed.has_gate:
                self._has_gate.set()
            if committed.has_events:
                self._out.events_added()
        self._intake_drained = True
        self._has_gate.set()
        await asyncio.Event().wait()  # the cycle loop ends the service

    def _answer(self, arrival: Arrival, answer: Answer) -> None:
        for payload in answer.payloads:
            self._out.answer(arrival.sender, payload)
        self._intake.charge(arrival.sender, sum(map(len, answer.payloads)))
        if (receipt := answer.receipt) and arrival.sender != OPERATOR:
            self._taken.seq.append(receipt.seq or 0)
            self._taken.participant.append(self._market.participant(arrival.sender) or arrival.sender)
            self._taken.accepted.append(receipt.accepted)
            self._taken.rejected.append(len(receipt.rejected))

    def _report_intake(self) -> None:
        if self._taken.seq and (self._stopping or time.monotonic() - self._reported_s >= REPORT_S):
            self._out.answer(OPERATOR, messages.encode(self._taken))
            self._taken, self._reported_s = messages.Intake([], [], [], []), time.monotonic()

    async def _cycle_loop(self) -> None:
        while True:
            drained = self._intake_drained
            if gate := await self._writer.next_gate():
                await self._run_cycle(gate)
            elif drained:
                return
            else:
                await nap(self._has_gate, None)

    async def _run_cycle(self, gate: Gate) -> None:
        started_s = time.monotonic()
        clearing, body = await asyncio.to_thread(_clear, gate)
        record = await self._writer.conclude(clearing, body, self.clock.now())
        self._out.events_added()
        facts = {"period": iso(gate.period), "bids": sum(len(book.bids) for book in gate.books)}
        if clearing.error:
            log.error("cycle failed", **facts, error=clearing.error)
        else:
            seconds = round(time.monotonic() - started_s, 3)
            log.info("cleared", **facts, seconds=seconds, head=f"{record.seq}:{record.hash.hex()}")


def _clear(gate: Gate) -> tuple[Clearing, CycleBody]:
    clearing = clear_gate(gate)
    return clearing, cycle_body(clearing)
