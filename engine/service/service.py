"""The running market: messages in, commits, cycles off the event loop, events out."""

import asyncio
import time
from datetime import datetime
from pathlib import Path

import structlog
from msgspec.structs import replace

from gridclear.engine.journal.blocks import LARGEST_VALUE_BYTES
from gridclear.engine.journal.recorder import Answer, Recorder
from gridclear.engine.journal.records import PackedCycle, pack_cycle
from gridclear.engine.market.clearing import clear_gate, failure
from gridclear.engine.market.delivery.emergency import Emergency
from gridclear.engine.market.delivery.remedy import failed_remedy, plan_remedy
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.model import messages
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.credit import CreditLimit
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR, VIEWER
from gridclear.engine.model.viewing import Activity
from gridclear.engine.mqtt.link import stay_connected
from gridclear.engine.mqtt.tasks import nap, race
from gridclear.engine.service.attempts import MAX_DEATHS, attempt
from gridclear.engine.service.clock import Clock
from gridclear.engine.service.cycle_thread import new_cycle_thread
from gridclear.engine.service.intake import Arrival, IntakeQueue
from gridclear.engine.service.metrics import Metrics
from gridclear.engine.service.publisher import Publisher
from gridclear.engine.service.rejection_log import UNANSWERED, named_rejections, read_refusal
from gridclear.engine.service.writer import Writer

TICK_S = 0.05
COMMIT_GAP_S = 0.005  # during a cycle, which each commit takes the interpreter from many times
REPORT_S = 0.25
STALLED_S = 30.0
FAREWELL_S = 15.0  # for sending what is left; the next start sends the rest

log = structlog.get_logger()


class Service:
    def __init__(
        self, recorder: Recorder, broker: Broker, clock: Clock, attempts: Path | None = None
    ) -> None:
        self.broker, self.clock = broker, clock
        self._recorder = recorder
        self._market = market = recorder.market
        self._writer = Writer(recorder)
        self._cycle_thread = new_cycle_thread()
        self._writer.activity = Activity(since=iso(clock.now()))
        self._intake = IntakeQueue(
            recorder.terms.setup.rules.limits, lambda s: s == VIEWER or self._market.standing.admits(s)
        )
        self._out = Publisher(recorder, clock, self._writer)
        self.opened = self._out.opened
        self._has_messages, self._has_gate, self._lost = (asyncio.Event() for _ in range(3))
        self._has_emergency = asyncio.Event()
        self._stopping = self._intake_drained = self._cycles_drained = False
        self._taken = messages.Intake([], [], [], [])
        self._reported_s = 0.0
        self._committed_s = time.monotonic()
        self._attempts = attempts
        self._doubt = ""  # of the clock, as last logged
        self._setup_changes: dict[str, object] = {}
        self.metrics = Metrics()
        gauge = self.metrics.gauge
        gauge("journal_records", "The latest record's number", lambda: recorder.journal.head_seq)
        gauge("gates_waiting", "Closed gates whose cycle has not ended", lambda: len(market.periods.waiting))
        gauge("gates_failed", "Failed cycles that await a `close`", lambda: len(market.periods.failed))
        gauge("participants_muted", "Floods that are not listened to", lambda: len(self._out.floodgate.muted))

    def faults(self) -> list[str]:
        """Why a bid would get no receipt now, or no result. Any thread may ask."""
        checks = {
            "the market is stopping, or has halted": self._stopping,
            "the journal has stalled": time.monotonic() - self._committed_s > STALLED_S,
            self._doubt: bool(self._doubt),
        }
        return [fault for fault, present in checks.items() if present] + self._out.faults()

    def set_participants(self, participants: tuple[str, ...], credit_limits: tuple[CreditLimit, ...]) -> None:
        """Change the list between two commits, as a journal record."""
        self._setup_changes |= {"participants": participants, "credit_limits": credit_limits}
        self._out.floodgate.set_participants(participants)

    def set_units(self, units: tuple[RegisteredUnit, ...]) -> None:
        """Change the register likewise."""
        self._setup_changes["units"] = units

    def setup(self) -> Setup:
        return self._recorder.terms.setup

    def stop(self) -> None:
        """Drain: journal what has arrived, finish the closed gates' cycles, and publish them."""
        self._stopping = True
        self._has_messages.set()

    async def run(self) -> None:
        """Serve until stopped. Raises `JournalError` if the journal fails."""
        out = self._out
        connection = asyncio.create_task(
            stay_connected(self.broker, self._on_message, out.run, self._on_loss, out.will, out.ceiling)
        )
        try:
            loops = (self._commit_loop(), self._cycle_loop(), self._remedy_loop())
            await race(*loops, asyncio.shield(connection))
            await self._say_farewell(connection, "stopped")
            await self._writer.commit([], None, self._out.sent_event)
        except JournalError as error:
            log.error("halted", reason=str(error))
            reason = "the journal cannot be written: no receipts are given"
            await self._say_farewell(connection, "halted", reason)
            raise
        finally:
            connection.cancel()
            await asyncio.gather(connection, return_exceptions=True)
            self._writer.close()
            self._cycle_thread.shutdown(wait=False)

    async def _say_farewell(self, connection: asyncio.Task[None], state: str, reason: str = "") -> None:
        self._stopping = True
        self._out.end(state, reason)
        self._lost.clear()
        await race(asyncio.shield(connection), nap(self._lost, FAREWELL_S))

    def _on_loss(self, reason: str) -> None:
        self._lost.set()
        self.metrics.broker_losses.inc()
        log.warning("no connection to the broker", broker=self.broker.url, reason=reason)

    def _on_message(self, topic: str, payload: bytes) -> None:
        if self._stopping:
            return
        topics = self._out.topics_of(topic)
        sender = topics.party(topic)
        refused, now = self._intake.refused, self.clock.now()
        if refusal := self._intake.offer(sender, payload, now, time.monotonic(), topics.is_json):
            self._out.answer(sender, [refusal], topics.is_json)
        self.metrics.messages.inc()
        if self._intake.refused > refused:
            self.metrics.refused.inc()
            self._note_rejections(sender, payload, read_refusal(refusal) if refusal else UNANSWERED, now)
        if self.broker.username:  # with no logins, a flood could come under anyone's name
            self._out.floodgate.note(sender, len(payload))
        self._has_messages.set()

    async def _commit_loop(self) -> None:
        """Whatever arrives during one fsync shares the next."""
        while self._intake or not self._stopping:
            if not self._intake:
                await nap(self._has_messages, TICK_S)
            arrivals = self._intake.take()
            now = None if self._stopping else self.clock.now()
            started_s = time.monotonic()
            committed = await self._writer.commit(arrivals, now, self._out.sent_event)
            self._committed_s = time.monotonic()
            if arrivals:
                self.metrics.commit_s.observe(self._committed_s - started_s)
            for arrival, answer in zip(arrivals, committed.answers, strict=True):
                self._answer(arrival, answer or Answer([self._intake.busy(arrival.payload, arrival.is_json)]))
            self._count_receipts(arrivals, committed.answers)
            self._report_intake()
            self._report_clock()
            if committed.has_gate:
                self._has_gate.set()
            if committed.has_emergency:
                self._has_emergency.set()
            if committed.has_events:
                self._out.events_added()
            if now is not None and self._setup_changes:
                changes, self._setup_changes = self._setup_changes, {}
                await self._writer.change_setup(changes, now)
            if committed.has_gate:
                await asyncio.sleep(started_s + COMMIT_GAP_S - time.monotonic())
        self._intake_drained = True
        self._has_gate.set()
        await asyncio.Event().wait()  # the remedy loop ends the service

    def _answer(self, arrival: Arrival, answer: Answer) -> None:
        self._out.answer(arrival.sender, answer.payloads, arrival.is_json)
        self._intake.charge(arrival.sender, answer.cost_bytes)
        verdict = answer.receipt or read_refusal(answer.payloads[-1])
        self._note_rejections(arrival.sender, arrival.payload, verdict, arrival.time, arrival.is_json)

    def _count_receipts(self, arrivals: list[Arrival], answers: list[Answer | None]) -> None:
        taken, first = self._taken, len(self._taken.seq)
        for arrival, answer in zip(arrivals, answers, strict=True):
            if answer and (receipt := answer.receipt) and arrival.sender != OPERATOR:
                taken.seq.append(receipt.seq or 0)
                taken.participant.append(self._market.standing.participant(arrival.sender) or arrival.sender)
                taken.accepted.append(receipt.accepted)
                taken.rejected.append(len(receipt.rejected))
        accepted, rejected = sum(taken.accepted[first:]), sum(taken.rejected[first:])
        self.metrics.accepted.inc(accepted)
        self.metrics.rejected.inc(rejected)
        was = self._writer.activity
        self._writer.activity = replace(
            was, accepted=was.accepted + accepted, rejected=was.rejected + rejected
        )

    def _note_rejections(
        self,
        sender: str,
        payload: bytes,
        receipt: messages.Receipt | None,
        now: datetime,
        is_json: bool = False,
    ) -> None:
        if receipt is None or not receipt.rejected or sender == VIEWER:
            return
        name = self._market.standing.participant(sender)
        self._writer.rejections.note(sender, name, named_rejections(receipt, payload, is_json), receipt, now)
        if receipt.seq is None or sender == OPERATOR:
            self._writer.activity = replace(self._writer.activity, refused=self._writer.activity.refused + 1)

    def _report_intake(self) -> None:
        if self._taken.seq and (self._stopping or time.monotonic() - self._reported_s >= REPORT_S):
            for topics in self._out.formats:
                self._out.answer(OPERATOR, [messages.encode(self._taken)], topics.is_json)
            self._taken = messages.Intake([], [], [], [])
            self._reported_s = time.monotonic()

    def _report_clock(self) -> None:
        was, self._doubt = self._doubt, self._recorder.guard.doubt
        if self._doubt and not was:
            log.error("held", reason=self._doubt, clock=iso(self.clock.now()))
        elif was and not self._doubt:
            log.warning("no longer held: the clock is confirmed or mended", clock=iso(self.clock.now()))

    async def _cycle_loop(self) -> None:
        while True:
            drained = self._intake_drained
            if gate := await self._writer.next_gate():
                await self._run_cycle(gate)
            elif drained:
                break
            else:
                await nap(self._has_gate, None)
        self._cycles_drained = True
        self._has_emergency.set()
        await asyncio.Event().wait()

    async def _remedy_loop(self) -> None:
        """Apart from the cycles, so that instructions never wait for one."""
        while True:
            drained = self._cycles_drained
            if emergency := await self._writer.next_emergency():
                await self._run_remedy(emergency)
            elif drained:
                return
            else:
                await nap(self._has_emergency, None)

    async def _run_remedy(self, emergency: Emergency) -> None:
        period = iso(emergency.period)
        memo = self._attempts and self._attempts.with_suffix(".remedy")
        with attempt(memo, period) as deaths:
            if deaths >= MAX_DEATHS:
                remedy = failed_remedy(emergency, f"the engine died {deaths} times in making this plan")
            else:
                remedy = await asyncio.to_thread(plan_remedy, emergency)
            await self._writer.instruct(remedy, self.clock.now())
        self._out.events_added()
        if remedy.error:
            log.error("remedial plan failed", period=period, error=remedy.error)
        else:
            log.info("instructed", period=period, plan=remedy.orders.plan)

    async def _run_cycle(self, gate: Gate) -> None:
        period = iso(gate.period)
        started_s = time.monotonic()
        with attempt(self._attempts, period) as deaths:
            clearing, packed = await asyncio.wrap_future(self._cycle_thread.submit(_clear, gate, deaths))
            record = await self._writer.conclude(clearing, packed, self.clock.now())
        cycle_s = time.monotonic() - started_s
        self._writer.activity = replace(self._writer.activity, cycle_period=period, cycle_s=cycle_s)
        self.metrics.cycle_s.observe(cycle_s)
        self.metrics.failed_cycles.inc(bool(clearing.error))
        self.metrics.last_cycle.set_to_current_time()
        self._out.events_added()
        facts = {"period": period, "bids": sum(len(book.bids) for book in gate.books)}
        if clearing.error:
            log.error("cycle failed", **facts, error=clearing.error)
        else:
            seconds = round(time.monotonic() - started_s, 3)
            log.info("cleared", **facts, seconds=seconds, head=f"{record.seq}:{record.hash.hex()}")


def _clear(gate: Gate, deaths: int) -> tuple[Clearing, PackedCycle]:
    if deaths < MAX_DEATHS:
        clearing = clear_gate(gate)
    else:
        clearing = failure(gate, f"the engine died {deaths} times during this cycle")
    packed = pack_cycle(clearing)
    largest = max([len(packed.body), *(len(notice.payload) for notice in clearing.notices)])
    if largest > LARGEST_VALUE_BYTES:  # reading it would halt the market, and again at each start
        clearing = failure(gate, f"its result has {largest} bytes, which is more than the journal can hold")
        packed = pack_cycle(clearing)
    return clearing, packed
