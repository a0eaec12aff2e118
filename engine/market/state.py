"""The market as a state machine. It does no I/O and reads no clock: time comes with each input."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple, Protocol

from msgspec.structs import replace

from engine.market.book import KINDS, AnyBid, OpenBook
from engine.market.delivery.desk import DeliveryDesk
from engine.market.delivery.in_service import OutOfService
from engine.market.delivery.shelf import MemoryShelf, Shelf
from engine.market.schedule import Schedule
from engine.model.bids import Before, Bid, Book, ContingencyBid
from engine.model.delivery import DeliveryItem
from engine.model.errors import FieldError
from engine.model.grid import Contingency
from engine.model.messages import GateClosed, Notice, Rejection, Withdrawn, notice
from engine.model.names import slug
from engine.model.requests import Cancel, Close, ContingencyList, Fetch, Item, Request, read_request
from engine.model.rules import Frozen
from engine.model.setup import Setup
from engine.model.times import iso
from engine.model.topics import OPERATOR, PUBLIC
from engine.model.validation import MAX_NAME_LENGTH, Validator

MAX_REASON_LENGTH = 300


class Terms(Frozen, frozen=True):
    """The set-up in force, and what closes gates."""

    setup: Setup
    gates: Literal["clock", "manual"] = "manual"


class Gate(NamedTuple):
    """All that one cycle depends on. It is known by its first period."""

    period: datetime
    setup: Setup
    books: tuple[Book, ...]
    before: Before | None = None
    out: OutOfService = OutOfService()  # what it clears without

    @property
    def periods(self) -> list[datetime]:
        return [book.period for book in self.books]


class Handover(Frozen, frozen=True):
    """What a cycle leaves to the period that follows it."""

    period: datetime
    before: Before


class ClosedGates(Protocol):
    """Every period that was ever closed. A live market keeps this on disk, not in memory."""

    def __contains__(self, period: object, /) -> bool: ...
    def add(self, period: datetime, /) -> None: ...


@dataclass
class Effect:
    """What one input did."""

    accepted: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    periods: set[datetime] = field(default_factory=set)  # whose cycles depend on this input
    standing: str | None = None  # what it sets for all periods, until the next input of this kind


class Market:
    def __init__(self, terms: Terms, closed: ClosedGates | None = None) -> None:
        self.closed: ClosedGates = set() if closed is None else closed
        self.waiting: dict[datetime, Gate] = {}  # closed and not yet cleared, in closing order
        self.failed: dict[datetime, Gate] = {}
        self.before: dict[datetime, Before] = {}  # by the uncleared period that starts from it
        self._books: dict[datetime, OpenBook] = {}
        self._open_periods: Counter[str] = Counter()  # by participant
        self._contingencies = terms.setup.contingencies
        self._adopt(terms)
        self.use_shelf(MemoryShelf())

    def use_shelf(self, shelf: Shelf) -> None:
        """Keep outages and unbilled periods there. A restart does this last, as the shelf is up to date."""
        self.delivery = DeliveryDesk(self, shelf)

    @property
    def contingencies(self) -> tuple[Contingency, ...]:
        return self._contingencies

    def uncleared_bids(self) -> Iterator[AnyBid]:
        for open_book in self._books.values():
            yield from open_book
        for gate in (*self.waiting.values(), *self.failed.values()):
            for book in gate.books:
                yield from book.bids
                yield from book.contingency_bids

    @property
    def open_periods(self) -> list[datetime]:
        return sorted(self._books)

    def participant(self, sender: str) -> str | None:
        """The name behind a topic's slug. With no list of participants, anyone may bid."""
        if self._names:
            return self._names.get(sender)
        return sender if len(sender) <= MAX_NAME_LENGTH and slug(sender) == sender else None

    def admits(self, sender: str) -> bool:
        return sender == OPERATOR or self.participant(sender) is not None

    def read(self, sender: str, payload: bytes) -> Request:
        name = None if sender == OPERATOR else self.participant(sender) or sender
        return read_request(payload, name, self.terms.setup.rules.limits)

    def receive(self, sender: str, request: Request, now: datetime) -> Effect:
        """Take what is sound in a message, and say what is wrong with the rest."""
        effect = Effect()
        if request.fault:
            effect.rejected.append(_rejection(None, request.fault))
        name = self.participant(sender) or sender
        for index, item in enumerate(request.items):
            try:
                if isinstance(item, FieldError):
                    effect.rejected.append(_rejection(index, item))
                    continue
                if isinstance(item, DeliveryItem):
                    self.delivery.receive(item, now, effect)
                    continue
                self._check(name, item, now)
            except FieldError as fault:
                effect.rejected.append(_rejection(None if sender == OPERATOR else index, fault))
            else:
                self._enact(name, item, effect)
        return effect

    def restore(self, sender: str, items: Iterable[Item | FieldError], periods: Container[datetime]) -> None:
        """Take again items that were accepted before a restart, where they bear on `periods`."""
        name = self.participant(sender) or sender
        for item in items:
            if isinstance(item, FieldError | Fetch):
                raise ValueError("the journal says that an unreadable item was accepted")
            if isinstance(item, ContingencyList) or item.period in periods:
                self._enact(name, item, Effect())

    def load(self, book: Book) -> Effect:
        """Take a period's bids from a market folder, whose reader has checked them."""
        effect = Effect(periods={book.period})
        for bids in (book.bids, book.contingency_bids):
            for bid in bids:
                self._put(bid)
        return effect

    def close(self, period: datetime) -> Effect:
        effect = Effect()
        self._enact(OPERATOR, Close(period), effect)
        return effect

    def gate(self, period: datetime) -> Gate:
        """A waiting gate, with what the cycles so far have left to it."""
        out = self.delivery.outages.course(period).cleared_without
        return self.waiting[period]._replace(before=self.before.get(period), out=out)

    def conclude(self, period: datetime, failed: bool, handover: Handover | None = None) -> set[datetime]:
        """End a cycle, and give the periods that now depend on its record.

        A failed one keeps its book, and another `close` runs it again.
        """
        gate = self.waiting.pop(period)
        if failed:
            self.failed[period] = gate
            return {period}
        for cleared in gate.periods:
            self.before.pop(cleared, None)
        if handover is None:
            return set()
        if (heir := handover.period) in self.closed and heir not in self.waiting and heir not in self.failed:
            return set()
        self.before[heir] = handover.before
        return {heir}

    def configure(self, terms: Terms) -> Effect:
        """Change the set-up for every open period. Closed periods keep the one that they closed under."""
        old, new = self.terms.setup, terms.setup
        lines = {line.name for line in new.grid.lines}
        intact = all(lines.issuperset(c.lines) for c in self._contingencies)
        if old.contingencies != new.contingencies or not intact:
            self._contingencies = new.contingencies
        self._adopt(terms)
        books, self._books, self._open_periods = self._books, {}, Counter()
        notices = [n for period in sorted(books) for n in self._carry_over(period, books[period])]
        return Effect(notices=notices, standing="setup")

    def _adopt(self, terms: Terms) -> None:
        self.terms = terms
        self.schedule = Schedule(terms.setup.rules)
        self._validator = Validator(terms.setup.rules, terms.setup.grid)
        self._names = {slug(name): name for name in terms.setup.participants}

    def _carry_over(self, period: datetime, book: OpenBook) -> list[Notice]:
        self._books[period] = OpenBook()  # even if it empties, its gate must close to release its records
        faults: dict[str, list[tuple[str, str]]] = defaultdict(list)
        names = {name: self.participant(slug(name)) for name in book.counts}
        for bid in book:
            try:
                if (name := names[bid.participant]) is None:
                    raise FieldError("participant", bid.participant, "is no longer in this market")
                self._check_fields(bid)
                self._check_alignment(period)
                self._put(replace(bid, participant=name))
            except FieldError as fault:
                faults[bid.participant].append((bid.id, str(fault)))
        events = [
            Withdrawn(name, [bid for bid, _ in lost], [why for _, why in lost], period=iso(period))
            for name, lost in faults.items()
        ]
        return [notice(party, e) for e in events for party in (slug(e.participant), OPERATOR)]

    def _check(self, name: str, item: Item, now: datetime) -> None:
        match item:
            case Bid() | ContingencyBid():
                self._check_fields(item)
                self._check_open(item.period, now)
                self._check_room(item)
            case Cancel():
                self._check_open(item.period, now)
                book = self._books.get(item.period)
                if book is None or not any(book.holds(kind, name, item.bid) for kind in KINDS):
                    raise FieldError("bid", item.bid, "is not one of your bids in this period")
            case Close() if item.period not in self.failed:
                self._check_open(item.period, now)
            case ContingencyList():
                self._check_contingencies(item)
            case Fetch():
                raise FieldError("type", "fetch", "is never journalled")

    def _check_fields(self, bid: AnyBid) -> None:
        if isinstance(bid, Bid):
            self._validator.check_bid(bid)
        else:
            self._validator.check_contingency_bid(bid)

    def _check_contingencies(self, listed: ContingencyList) -> None:
        seen = set()
        for contingency in listed.contingencies:
            if contingency.name in seen:
                raise FieldError("contingency", contingency.name, "is named twice")
            seen.add(contingency.name)
            self._validator.check_contingency(contingency)

    def _check_alignment(self, period: datetime) -> None:
        if self.terms.gates == "clock" and not self.schedule.starts_a_period(period):
            minutes = self.terms.setup.rules.period_minutes
            raise FieldError("period", iso(period), f"is not the start of a {minutes}-minute period")

    def _check_open(self, period: datetime, now: datetime) -> None:
        by_clock = self.terms.gates == "clock"
        known = period in self._books
        if (by_clock and self.schedule.gate(period) <= now) or (not known and period in self.closed):
            raise FieldError("period", iso(period), "is too late: its gate has closed")
        if by_clock:
            self._check_alignment(period)
            ahead = self.terms.setup.rules.limits.periods_ahead
            if not known and (self.schedule.gate(period) - now) / self.schedule.length > ahead:
                raise FieldError("period", iso(period), f"is over the limit of {ahead} periods ahead")

    def _check_room(self, bid: AnyBid) -> None:
        limits, name = self.terms.setup.rules.limits, bid.participant
        book = self._books.get(bid.period)
        if book is None or name not in book.counts:
            if self._open_periods[name] >= limits.periods_ahead:
                reason = f"is over the limit of {limits.periods_ahead} open periods for one participant"
                raise FieldError("period", iso(bid.period), reason)
        elif book.counts[name] >= limits.bids_per_participant and not book.holds(type(bid), name, bid.id):
            reason = f"is over the limit of {limits.bids_per_participant} bids per participant and period"
            raise FieldError("bid", bid.id, reason)

    def _enact(self, name: str, item: Item, effect: Effect) -> None:
        match item:
            case Bid() | ContingencyBid():
                self._put(item)
                effect.periods.add(item.period)
            case Cancel():
                self._books[item.period].cancel(name, item.bid)
                effect.periods.add(item.period)
            case Close():
                self._close(item.period, effect)
                effect.notices += self.delivery.outages.close_gate(self.waiting[item.period].books)
            case ContingencyList():
                self._contingencies = item.contingencies
                effect.standing = "contingencies"
        effect.accepted += len(item.contingencies) if isinstance(item, ContingencyList) else 1

    def _put(self, bid: AnyBid) -> None:
        book = self._books.get(bid.period)
        if book is None:
            book = self._books[bid.period] = OpenBook()
        if bid.participant not in book.counts:
            self._open_periods[bid.participant] += 1
        book.put(bid)

    def _close(self, period: datetime, effect: Effect) -> None:
        effect.periods.add(period)
        if period in self.failed:
            self.waiting[period] = self.failed.pop(period)
            return
        books = []
        for each in self._horizon(period):
            self.closed.add(each)
            if each == period or each in self._books:
                book = self._books.pop(each, None) or OpenBook()
                self._open_periods -= Counter(book.counts.keys())
                books.append(book.freeze(each, self._contingencies))
                effect.periods.add(each)
                effect.notices += [
                    notice(party, GateClosed(period=iso(each))) for party in (PUBLIC, OPERATOR)
                ]
        self.waiting[period] = Gate(period, self.terms.setup, tuple(books))

    def _horizon(self, first: datetime) -> list[datetime]:
        """The periods that close with this one. A manual gate with no set length takes all that are open."""
        rules, length = self.terms.setup.rules, self.schedule.length
        if not rules.design.horizon:
            return [first]
        if self.terms.gates == "clock":
            end = self.schedule.horizon(first)[1]
        elif rules.horizon_periods:
            end = first + rules.horizon_periods * length
        else:
            return [first, *(period for period in self.open_periods if period > first)]
        regular = {first + count * length for count in range((end - first) // length)}
        return sorted(regular | {first} | {period for period in self._books if first < period < end})


def _rejection(index: int | None, fault: FieldError) -> Rejection:
    if isinstance(fault.value, str):
        fault = FieldError(fault.field, fault.value[:60], fault.reason)
    return Rejection(index, fault.field, str(fault)[:MAX_REASON_LENGTH])
