"""The real recorder and gateway sessions in a hostile world, driven by one seed."""

import random
import sqlite3
from datetime import timedelta

import msgpack

from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.journal.store import SCHEMA, Store
from gridclear.engine.market.clearing import clear_gate, failure
from gridclear.engine.market.delivery.remedy import failed_remedy, plan_remedy
from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.messages import Runs, Status
from gridclear.engine.model.parts import WHOLE_BYTES, split
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from gridclear.gateways.pacing import ASK_AGAIN_S
from tests.market.builders import EVE, TRIANGLE, bid, terms
from tests.simulator.gateway import Gateway, Packet

PARTIES = ("ann", "bob", "cy", OPERATOR)
BILLING = BillingRules("day", 1, 3.0, 70.0, 11.0, 0.0)


class Crash(BaseException):
    pass


class Disk(Store):
    """The process may die before or after any write, the commit included."""

    def __init__(self, world):
        super().__init__(world.db, "simulated")
        self.world = world

    def write(self, sql, *values):
        self.world.maybe_crash()
        super().write(sql, *values)
        self.world.maybe_crash()


class World:
    def __init__(self, seed, **rules):
        self.rules = rules | {"billing": BILLING}
        self.random = random.Random(seed)
        self.db = sqlite3.connect(":memory:", isolation_level=None)
        self.db.executescript(SCHEMA)
        self.crash_rate = self.random.choice([0, 0.003, 0.02])
        self.loss_rate = self.random.choice([0, 0.1, 0.3])
        self.failure_rate = self.random.choice([0, 0, 0.2])
        self.terms = terms("clock", TRIANGLE, **self.rules)
        self.now, self.seconds, self.crashes = EVE, 0.0, 0
        self.recorder = self.clearing = self.remedy = None
        self.restore_rate = self.random.choice([0, 0, 1])
        self.whole_bytes = self.random.choice([WHOLE_BYTES, 300, 1000])  # so that many events are large ones
        slow = self.random.choice([None, None, *PARTIES])
        self.gateways = {party: Gateway(party, party == slow) for party in PARTIES}
        self.backup, self.restores, self.split_messages = None, 0, 0
        self.to_engine, self.to_gateways = [], []
        self.said = []  # all that ever left the engine

    def maybe_crash(self):
        if self.random.random() < self.crash_rate:
            raise Crash

    def run(self, turns=120):
        actions = {
            self.trade: 10,
            self.deal: 3,
            self.operate: 1,
            self.report_outage: 2,
            self.report_delivery: 4,
            self.plan: 4,
            self.send: 10,
            self.intake: 10,
            self.cycle: 5,
            self.publish: 4,
            self.deliver: 10,
            self.move_clock: 2,
            self.restart_gateway: 1,
            self.leave_or_return: 1,
            self.change_rules: 0.4,
            self.back_up: 2 * self.restore_rate,
            self.restore: 1.5 * self.restore_rate,
        }
        for action in self.random.choices(list(actions), list(actions.values()), k=turns):
            self.turn(action)
        self.crash_rate = self.loss_rate = self.failure_rate = 0
        for gateway in self.gateways.values():
            gateway.away = False
        self.settle()
        self.now = max([self.now, *self.recorder.market.periods.open]) + timedelta(hours=1)
        for period in self.recorder.market.periods.failed:
            self.gateways[OPERATOR].post("close", period=iso(period))
        for (
            gateway
        ) in self.gateways.values():  # the checks need the receipt of each void message that counted
            taken = self.recorder.journal.message_seq
            self.to_engine += [each for each in gateway.voided if taken(each.party, each.id)]
        self.settle()

    def bill_all(self):
        """The last bills are lost on the way, and no later event shows the gap."""
        self.now += timedelta(days=2)
        for action in (self.intake, self.publish, self.to_gateways.clear):
            self.turn(action)
        self.settle()

    def turn(self, action):
        self.seconds += 0.3
        try:
            if self.recorder is None:
                self.recorder, self.clearing = Recorder(Disk(self), self.terms, self.now), None
                self.sent_event, self.remedy = self.recorder.journal.sent_event(), None
            action()
        except Crash:
            self.recorder, self.crashes = None, self.crashes + 1

    def settle(self):
        """With the faults over, all must come to rest, for longer than any wait to ask again."""
        busy_s = self.seconds
        for _ in range(1000):
            for action in (self.send, self.intake, self.cycle, self.cycle, self.publish, self.deliver):
                self.turn(action)
            for action in (self.plan, self.plan, self.send):
                self.turn(action)
            lines = [gateway.line for gateway in self.gateways.values()]
            busy = self.to_engine or any(lines) or self.recorder.next_gate() or self.recorder.next_emergency()
            if busy or self.sent_event != self.recorder.journal.last_event:
                busy_s = self.seconds
            elif self.seconds - busy_s > 2 * ASK_AGAIN_S[1]:
                return
            else:
                self.seconds += ASK_AGAIN_S[1]
        raise AssertionError("the market never came to rest")

    def period(self):
        coming = self.recorder.market.standing.schedule.next_period(self.now)
        return iso(coming + timedelta(hours=self.random.choice([-1, 0, 0, 0, 1, 1])))

    def trade(self):
        pick = self.random.choice
        gateway = self.gateways[pick(PARTIES[:-1])]
        if self.random.random() < 0.2:
            return gateway.post("cancel", bids=[{"period": self.period(), "bid": pick("123")}])
        rows = [
            bid(pick("123"), pick(["buy", "sell"]), pick(range(5, 99)), pick([0, 10, 40, 80]), self.period())
            | {"bus": pick("abc")}
            for _ in range(pick([1, 2, 4]))
        ]
        return gateway.post("bids", bids=rows)

    def deal(self):
        """Bids that cross, so that outages have contracts to break."""
        pick, period = self.random.choice, self.period()
        seller, buyer = self.random.sample(PARTIES[:-1], 2)
        offer = bid("3", "sell", 5, 70, period, bus=pick("ab"), availability=pick([0.9, 1.0]))
        self.gateways[seller].post("bids", bids=[offer])
        self.gateways[buyer].post("bids", bids=[bid("4", "buy", 55, 70, period, bus="c")])

    def operate(self):
        if self.random.random() < 0.5:
            return self.gateways[OPERATOR].post("close", period=self.period())
        row = {"contingency": "c", "lines": self.random.choice(["ab", "ac"]), "probability": 0.01}
        return self.gateways[OPERATOR].post("contingencies", contingencies=[row])

    def report_outage(self):
        pick, out = self.random.choice, self.recorder.market.delivery.outages.out
        if restored := bool(out) and self.random.random() < 0.4:
            units = [{"participant": each.participant, "unit": each.unit} for each in out.units]
            fields = {"lines": out.lines[:1], "units": units[:1]}
        else:
            units = [{"participant": pick(PARTIES[:-1]), "unit": pick("123")}]
            fields = pick([{"lines": [pick(["ab", "bc", "ac"])]}, {"units": units}])
        self.gateways[OPERATOR].post("outage", restored=restored, **fields)

    def report_delivery(self):
        pick, contracts = self.random.choice, self.recorder.market.standing.delivery.contracts
        bought = [
            (iso(period), each.participant)
            for period, _ in contracts.listed()
            for each in contracts.take(period)
            if each.role == "buyer"
        ]
        if not bought and self.random.random() < 0.8:
            return None
        period, name = pick(bought or [(self.period(), "ann")])
        if self.random.random() < 0.3:
            return self.gateways[OPERATOR].post("bill", period=period)
        row = {"participant": name, "class": "default", "delivered": pick([0, 5, 80])}
        return self.gateways[OPERATOR].post("delivery", period=period, deliveries=[row])

    def move_clock(self):
        self.now += timedelta(minutes=self.random.choice([10, 20, 20, 40, -70, 200] * 2 + [1450]))

    def change_rules(self):
        pick = self.random.choice
        self.terms = terms(
            "clock", TRIANGLE, fee=pick([0.0, 1.0]), price_cap=pick([60.0, 1000.0]), **self.rules
        )
        self.recorder = None

    def restart_gateway(self):
        self.gateways[self.random.choice(PARTIES)].restart()

    def leave_or_return(self):
        """One that is away hears nothing, while event numbers pass its own."""
        gateway = self.gateways[self.random.choice(PARTIES)]
        gateway.away = not gateway.away

    def back_up(self):
        self.backup = (self.db.serialize(), self.recorder.journal.head_seq)

    def restore(self):
        if self.backup:
            copy, head_seq = self.backup
            self.db.close()
            self.db = sqlite3.connect(":memory:", isolation_level=None)
            self.db.deserialize(copy)
            self.recorder, self.to_engine, self.restores = None, [], self.restores + 1
            self.said = [(party, message) for party, message in self.said if message["seq"] <= head_seq]

    def carry(self, wire):
        """What the network delivers now: some is lost, some repeated, some held back and overtaken."""
        packets, wire[:] = list(wire), []
        if self.loss_rate:
            self.random.shuffle(packets)
        for packet in packets:
            if self.random.random() < self.loss_rate:
                wire.append(packet)
            if self.random.random() >= self.loss_rate:
                yield packet

    def present(self):
        return [gateway for gateway in self.gateways.values() if not gateway.away]

    def send(self):
        for gateway in self.present():
            self.to_engine += gateway.session.due(self.seconds)
            if self.random.random() < 0.3:
                gateway.session.save()

    def say(self, party, payload, ask=None):
        if (message := msgpack.unpackb(payload))["type"] != "part":
            self.said.append((party, message))
        if party != PUBLIC:
            parts = [payload] if ask else list(split(payload, self.whole_bytes))
            self.split_messages += len(parts) > 1
            self.to_gateways += [Packet(party, part, self.recorder.runs[-1].id, ask) for part in parts]

    def intake(self):
        with self.recorder.commit():
            arrived = list(self.carry(self.to_engine))
            answers = [self.recorder.receive(each.party, each.payload, self.now) for each in arrived]
            self.recorder.tick(self.now)
            self.recorder.journal.mark_sent(self.sent_event)
        for letter, answer in zip(arrived, answers, strict=True):
            for payload in answer.payloads:
                self.say(letter.party, payload, letter.id if letter.id.startswith("fetch") else None)

    def cycle(self):
        """A cycle starts in one turn and is recorded in a later one, as bids keep arriving meanwhile."""
        if self.clearing:
            with self.recorder.commit():
                self.recorder.conclude(self.clearing, self.now)
            self.clearing = None
        elif gate := self.recorder.next_gate():
            fails = self.random.random() < self.failure_rate
            self.clearing = failure(gate, "MemoryError") if fails else clear_gate(gate)

    def plan(self):
        """Like a cycle, a plan is recorded in a later turn, and more outages may come first."""
        if self.remedy:
            with self.recorder.commit():
                self.recorder.instruct(self.remedy, self.now)
            self.remedy = None
        elif emergency := self.recorder.next_emergency():
            fails = self.random.random() < self.failure_rate
            self.remedy = failed_remedy(emergency, "MemoryError") if fails else plan_remedy(emergency)
            assert fails or self.remedy.error is None, self.remedy.error

    def publish(self):
        while events := self.recorder.journal.events_after(self.sent_event):
            for event in events:
                self.say(event.party, event.payload)
            self.maybe_crash()
            self.sent_event = events[-1].id
        for gateway in self.present():
            if self.random.random() >= self.loss_rate:
                self.greet(gateway, self.recorder.journal.head_seq)

    def greet(self, gateway, published_seq=0):
        runs = self.recorder.runs
        gateway.greet(Runs(runs), Status("test", "open", published_seq=published_seq, run=runs[-1].id))
        if gateway.session.fork:
            if self.random.random() < self.loss_rate:  # it dies before it can act on the news
                gateway.restart()
            else:
                gateway.follow_fork()
            self.greet(gateway, published_seq)

    def deliver(self):
        for packet in self.carry(self.to_gateways):
            if not (gateway := self.gateways[packet.party]).away:
                if packet.run == self.recorder.runs[-1].id != gateway.run:
                    self.greet(gateway)
                if packet.run == gateway.run:
                    gateway.queue(packet, self.seconds)
        for gateway in self.present():
            gateway.receive(self.seconds)
