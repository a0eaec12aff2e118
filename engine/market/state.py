"""The market as a state machine. Every transition is in this file, behind `Market.apply`.

Theory of operation. The market holds `Periods`, which end as they clear, and `Standing`, which outlasts
them. It does no I/O, reads no clock and draws no random number, so the same records in the same order
always give the same effects. The recorder, a restart, an audit and the studies all just apply records.

    open --GateDue, or the operator's close--> waiting --Clearing--> cleared --Window--> billed
                                                |   ^                 |   ^
                                a failed Clearing   close            an outage, then its Remedy
                                                v   |                 v   |
                                                failed               unplanned

What stays true:

- A closed period never opens again. Its `Gate` freezes its books with the set-up of that moment, so a
  cycle can run for minutes, on another thread, while later bids arrive and the rules change.
- Heavy work is never done here. `clear_gate` and `plan_remedy` are pure functions of what the market hands
  out, and their outcomes come back as records.
- A standing bid is in no book until a gate closes. `Rollover` then puts it in, at its place in journal order.
- An item of a message is taken whole or refused by name, and never stops the items around it.
- Each effect names the uncleared periods that depend on its record. So a restart reads those records
  alone, however old the journal.
"""

from collections.abc import Iterable
from datetime import datetime

from msgspec.structs import replace

from gridclear.engine.market.admission import Admission
from gridclear.engine.market.book import PlacedBid, withdrawals
from gridclear.engine.market.credit import CreditControl
from gridclear.engine.market.delivery.emergency import Remedy
from gridclear.engine.market.delivery.stored import Window
from gridclear.engine.market.desk import DeliveryDesk
from gridclear.engine.market.gate import Clearing, Gate
from gridclear.engine.market.periods import Periods
from gridclear.engine.market.records import Effect, GateDue, Received, Record
from gridclear.engine.market.rollover import Rollover
from gridclear.engine.market.standing import Standing
from gridclear.engine.market.standing_bids import Place
from gridclear.engine.market.storage import MemoryStorage, Storage
from gridclear.engine.model.bids import AnyBid, Bid, Book, ContingencyBid, StandingBid
from gridclear.engine.model.delivery import CloseWindow, DeliveryReport, Outage
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.items import Cancel, CancelAll, CancelStanding, Close, ContingencyList, Item
from gridclear.engine.model.messages import Addressed, GateClosed, Rejection, notices_of
from gridclear.engine.model.names import slug
from gridclear.engine.model.requests import Request, read_request
from gridclear.engine.model.setup import Terms
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR, PUBLIC

MAX_REASON_LENGTH = 300


class Market:
    def __init__(self, terms: Terms, storage: Storage | None = None) -> None:
        self.standing = Standing(terms, storage or MemoryStorage())
        self.periods = Periods(self.standing)
        self.delivery = DeliveryDesk(self.standing, self.periods)
        self.credit = CreditControl(self.standing, self.periods, lambda: self.delivery.billing.owed_cents)
        self._admission = Admission(self.standing, self.periods, self.credit)
        self.rollover = Rollover(self.standing, self.periods, self._admission, self.credit)

    def keep_in(self, storage: Storage) -> None:
        """A restart does this last, as its storage is ahead of the records that it applies again."""
        self.standing.keep_in(storage)
        self.delivery = DeliveryDesk(self.standing, self.periods)

    def read(self, sender: str, payload: bytes) -> Request:
        name = None if sender == OPERATOR else self.standing.participant(sender) or sender
        return read_request(payload, name, self.standing.rules)

    def gate(self, period: datetime) -> Gate:
        """A waiting gate, with what the cycles so far have left to it."""
        out = self.delivery.outages.of_period(period).cleared_without
        gate = self.periods.waiting[period]
        return gate._replace(before=self.standing.left_to(gate), out=out)

    def apply(self, record: Record) -> Effect:
        effect = Effect()
        match record:
            case Received():
                self._receive(record, effect)
            case Terms():
                self._adopt(record, effect)
            case Book():  # from a market folder, whose reader has checked the bids
                for bid in record.all_bids:
                    self.periods.put(bid)
                effect.periods.add(record.period)
            case GateDue():
                self._close(record.period, effect, is_due=True)
            case Clearing():
                self._conclude(record, effect)
            case Remedy():
                self.delivery.outages.conclude(record)
                effect.notices.extend(record.notices)
            case Window():
                self._announce(effect, self.delivery.billing.close(record))
        return effect

    def _announce(self, effect: Effect, events: Iterable[Addressed]) -> None:
        effect.notices += notices_of(events, self.standing.rules.revision)

    def _adopt(self, terms: Terms, effect: Effect) -> None:
        """The new set-up holds for every open period. Closed ones keep the one that they closed under."""
        books = {period: self.periods.take(period) for period in sorted(self.periods.open)}
        standing_bids = list(self.standing.bids)
        for _, each in standing_bids:
            self.standing.bids.remove(each)
        self.standing.adopt(terms)
        effect.standing = "setup"
        for period, book in books.items():
            self.periods.open[period] = self.periods.new_book()  # even if it empties, its gate must close
            reasons = [(each.bid, self._readmit(each)) for each in book.placed()]
            self._announce(effect, withdrawals(period, reasons))
        reasons = [(each.bid, self._readmit_standing(each, place)) for place, each in standing_bids]
        self._announce(effect, [*withdrawals(None, reasons), *self.rollover.withdraw_unaffordable()])

    def _readmit(self, placed: PlacedBid) -> str | None:
        """Put a bid back, or say why not. A lower credit limit is no reason: its receipt stands."""
        try:
            bid = self._respelt(placed.bid)
            self.standing.validator.check(placed.bid)
            self._admission.check_alignment(bid.period)
            self._admission.check_capacity(bid)
        except FieldError as fault:
            return str(fault)
        self.periods.put(bid, placed.seq)
        return None

    def _readmit_standing(self, standing: StandingBid, place: Place) -> str | None:
        try:
            standing = replace(standing, bid=self._respelt(standing.bid))
            self._admission.check_terms(standing)
            self.standing.bids.capacities(standing).check(standing.bid)
        except FieldError as fault:
            return str(fault)
        self.standing.bids.put(standing, place)
        return None

    def _respelt(self, bid: AnyBid) -> AnyBid:
        """Under its owner's present spelling."""
        if (name := self.standing.participant(slug(bid.participant))) is None:
            raise FieldError("participant", bid.participant, "is no longer in this market")
        return replace(bid, participant=name)

    def _receive(self, message: Received, effect: Effect) -> None:
        sender, request, now, seq, judged = message
        if request.fault:
            effect.rejected.append(_rejection(None, request.fault))
        name = self.standing.participant(sender) or sender
        fitting = not judged and self._admission.fit_together(request.items)
        for index, item in enumerate(request.items):
            if isinstance(item, FieldError):
                effect.rejected.append(_rejection(index, item))
                continue
            try:
                if not judged:
                    self._admission.check(name, item, now, fitting)
                self._enact(name, item, now, seq, index, effect)
            except FieldError as fault:
                effect.rejected.append(_rejection(None if sender == OPERATOR else index, fault))

    def _enact(self, name: str, item: Item, now: datetime, seq: int, index: int, effect: Effect) -> None:
        rows = 1
        match item:
            case Bid() | ContingencyBid():
                self.periods.put(item, seq)
                effect.periods.add(item.period)
            case StandingBid():
                self.standing.bids.put(item, Place(seq, index))
            case Cancel() | CancelStanding() | CancelAll():
                cancelled = self._cancel(name, item, effect)
                rows = cancelled if isinstance(item, CancelAll) else 1
            case Close():
                self._close(item.period, effect)
            case ContingencyList():
                self.standing.contingencies = item.contingencies
                effect.standing = "contingencies"
                rows = len(item.contingencies)
            # The desk checks these three itself, before it changes anything.
            case Outage():
                self._announce(effect, self.delivery.report_outage(item, now))
            case DeliveryReport():
                self.delivery.report_delivery(item, now)
                rows = len(item.deliveries)
            case CloseWindow():
                self._announce(effect, self.delivery.close_window(item.period, now))
        effect.accepted += rows

    def _cancel(self, name: str, item: Cancel | CancelStanding | CancelAll, effect: Effect) -> int:
        dated: list[AnyBid] = []
        standing: list[StandingBid] = []
        match item:
            case Cancel():
                dated = self.periods.named(item.period, name, item.bid)
            case CancelStanding():
                standing = self.standing.bids.named(name, item.bid)
            case CancelAll(period=named):
                books = (book for period, book in self.periods.open.items() if named in (None, period))
                dated = [bid for book in books if name in book.seqs for bid in book.of(name)]
                standing = [] if isinstance(named, datetime) else self.standing.bids.of(name)
        for bid in dated:
            self.periods.remove(bid)
            effect.periods.add(bid.period)
        for each in standing:
            self.standing.bids.remove(each)
        return len(dated) + len(standing)

    def _close(self, period: datetime, effect: Effect, is_due: bool = False) -> None:
        effect.periods.add(period)
        gate = self.periods.failed.pop(period, None) or self._freeze(period, effect, is_due)
        self.periods.waiting[period] = gate
        self._announce(effect, self.delivery.outages.close_gate(gate.books))

    def _freeze(self, first: datetime, effect: Effect, is_due: bool) -> Gate:
        standing = self.standing
        closing = standing.schedule.closing_with(first, self.periods.open, standing.by_clock)
        self._announce(effect, self.rollover.join(first, closing))
        books = []
        for period in closing:
            standing.closed.add(period)
            if period == first or period in self.periods.open:
                books.append(self.periods.take(period).freeze(period, standing.contingencies))
                effect.periods.add(period)
                self._announce(effect, [(to, GateClosed(period=iso(period))) for to in (PUBLIC, OPERATOR)])
        self.rollover.drop_ended(closing[-1] if is_due else None)
        return Gate(first, standing.terms.setup, tuple(books))

    def _conclude(self, clearing: Clearing, effect: Effect) -> None:
        standing = self.standing
        effect.notices.extend(clearing.notices)
        if clearing.error is not None:  # it keeps its books, and another `close` runs it again
            self.periods.failed[clearing.period] = self.periods.waiting.pop(clearing.period)
            effect.periods.add(clearing.period)
        elif gate := self.periods.waiting.pop(clearing.period, None):  # a restart loads no cleared gate
            self.delivery.hold(gate.setup, clearing.obligations)
            effect.cleared += gate.periods
            for period in gate.periods:
                standing.before.pop(period, None)
            standing.bids.joined.drop(gate.period)
            self._announce(effect, self.rollover.withdraw_unaffordable())
        if clearing.handover and clearing.handover.lasts:
            periods = self.periods
            standing.keep_lasting(clearing.handover, [*periods.open, *periods.waiting, *periods.failed])
        elif clearing.handover:
            heir = clearing.handover.period
            if heir not in standing.closed or heir in self.periods.waiting or heir in self.periods.failed:
                standing.before[heir] = clearing.handover.before
                effect.periods.add(heir)


def _rejection(index: int | None, fault: FieldError) -> Rejection:
    if isinstance(fault.value, str):
        fault = FieldError(fault.field, fault.value[:60], fault.reason)
    return Rejection(index, fault.field, str(fault)[:MAX_REASON_LENGTH])
