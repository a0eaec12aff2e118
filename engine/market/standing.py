"""The one home of all that outlasts a period.

Each part comes back after a restart in one of three ways, and a new part takes the one that fits:

- A record replaces it whole, like the set-up. That record's `Effect.standing` names it.
- One period leaves it to the next. That record's `Effect.periods` names the heir.
- It grows, or changes bit by bit, like the bills. It is a table in `Storage`, committed with its record.
"""

from collections.abc import Iterable
from datetime import datetime
from functools import partial

from gridclear.engine.market.at_risk import BidsAtRisk
from gridclear.engine.market.delivery.stored import DeliveryTables
from gridclear.engine.market.gate import Gate, Handover
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.market.standing_bids import StandingBids
from gridclear.engine.market.storage import Storage, StoredTable, decoder
from gridclear.engine.model.bids import AnyBid, PeriodBefore
from gridclear.engine.model.capacity import CapacityTally
from gridclear.engine.model.credit import MICROS
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.setup import Terms
from gridclear.engine.model.times import MICROSECOND
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.model.validation import MAX_NAME_LENGTH, Validator


class Standing:
    def __init__(self, terms: Terms, storage: Storage) -> None:
        self.contingencies = terms.setup.contingencies
        self.before: dict[datetime, PeriodBefore] = {}  # by the uncleared period that starts from it
        self.terms = terms
        self.adopt(terms)
        self.keep_in(storage)

    def adopt(self, terms: Terms) -> None:
        """The contingencies that the operator sent stand until the set-up has others, or breaks them."""
        setup = terms.setup
        lines = {line.name for line in setup.grid.lines}
        intact = all(lines.issuperset(each.lines) for each in self.contingencies)
        if setup.contingencies != self.terms.setup.contingencies or not intact:
            self.contingencies = setup.contingencies
        self.terms = terms
        self.rules = setup.rules
        self.by_clock = terms.gates == "clock"
        self.schedule = Schedule(setup.rules)
        self.validator = Validator(setup.rules, setup.grid, setup.units)
        self.credit_limits = {each.participant: round(each.amount * MICROS) for each in setup.credit_limits}
        # Empty, as the open bids are put in again.
        self.at_risk = BidsAtRisk(setup.rules, self.validator.register, self.schedule.periods_per_gate)
        self._names = {slug(name): name for name in setup.participants}

    def keep_in(self, storage: Storage) -> None:
        self.closed = storage.closed
        self.delivery = DeliveryTables(storage)
        self._lasting = StoredTable(
            storage, "handover", decoder(PeriodBefore)
        )  # by the period that follows it
        self.bids = StandingBids(storage, self._new_tally, partial(self.count_at_risk, stands=True))
        tables = (*vars(self.delivery).values(), self._lasting, self.bids.kept, self.bids.joined)
        self.tables = {table.name: table for table in tables}

    def count_at_risk(self, old: AnyBid | None, new: AnyBid | None, stands: bool = False) -> None:
        """`new` takes the place of `old`."""
        if self.credit_limits and (bid := new or old) and bid.participant in self.credit_limits:
            self.at_risk.swap(old, new, stands)

    def _new_tally(self) -> CapacityTally:
        return CapacityTally(self.rules, self.validator.register)

    def left_to(self, gate: Gate) -> PeriodBefore | None:
        if not design_of(gate.setup.rules).horizon:
            return self.before.get(gate.period)
        earlier = self._lasting.listed(end=gate.period + MICROSECOND)
        return self._lasting.take(*earlier[-1]) if earlier else None

    def keep_lasting(self, handover: Handover, uncleared: Iterable[datetime]) -> None:
        """An earlier one is kept only while a period that would start from it has yet to clear."""
        self._lasting.put(handover.period, handover.before)
        for superseded, _ in self._lasting.listed(end=min([handover.period, *uncleared]) + MICROSECOND)[:-1]:
            self._lasting.drop(superseded)

    def participant(self, sender: str) -> str | None:
        """The name behind a topic's slug. With no list of participants, anyone may bid."""
        if self._names:
            return self._names.get(sender)
        return sender if len(sender) <= MAX_NAME_LENGTH and slug(sender) == sender else None

    def admits(self, sender: str) -> bool:
        return sender == OPERATOR or self.participant(sender) is not None
