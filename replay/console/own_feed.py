"""Keeps a participant's board current, by queries alone.

The answers travel on the topic that the participant's gateway reads. So while the journal stands still, this
asks one small question, and it fetches open bids and steps only for a page that shows them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

from gridclear.engine.model.answers import Credit, OpenBids, PastEvents, PastReceipts
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import FieldError
from gridclear.engine.model.json_mirror import from_json
from gridclear.engine.model.messages import Cleared, Event, Receipt, Statement, Steps, decode
from gridclear.engine.model.names import slug
from gridclear.replay.console.follower import EventHeading, Follower
from gridclear.replay.console.own_board import MOST_BILLS, HeldStatement, OwnBoard

_PUBLIC_TYPES = ("gate", "cleared", "failed")
_OWN_TYPES = ("statement", "withdrawn", "instruction", "bill")
_EVENTS_PER_PERIOD = 4  # a first guess at how far back a day begins
_FURTHEST_EVENTS = 2**16
_BILL_SEARCH_EVENTS = 4096  # as many as one `history` looks through
_REFUSAL_BYTES = 2**12


class OwnFeed(Follower):
    poll_s = 2.0

    def __init__(self, broker: Broker, board: OwnBoard) -> None:
        self.board = board
        super().__init__(broker, board, slug(board.participant))

    def _begin(self) -> None:
        super()._begin()
        self._has_day = False
        self._seq = 0  # all is known up to this record
        self._receipts_seq = self._public_n = self._own_n = self._statement_n = 0

    def _reads(self) -> list[str]:
        formats = [self._topics, self._topics.mirror] if self.board.status.json else [self._topics]
        return [topics.sent_to(self._party) for topics in formats]

    def _on_message(self, topic: str, payload: bytes) -> None:
        """Of the JSON topic it wants only refusals, as all else can be asked for."""
        if topic != self._topics.mirror.sent_to(self._party):
            super()._on_message(topic, payload)
        elif len(payload) <= _REFUSAL_BYTES:
            with suppress(FieldError):
                super()._on_message(topic, from_json(payload))

    def _overhear(self, topic: str, heading: EventHeading, payload: bytes) -> None:
        if heading.type == "receipt" and len(payload) <= _REFUSAL_BYTES:
            receipt = decode(payload)
            if isinstance(receipt, Receipt) and receipt.seq is None and receipt.rejected:
                self.board.add_refusal(receipt)

    async def _catch_up(self) -> None:
        answer = await self._ask("receipts", PastReceipts, after=self._receipts_seq)
        self.board.add_receipts(answer.receipts)
        self._receipts_seq = answer.seq
        if not self._has_day:
            await self._read_day()
        if answer.seq != self._seq:
            await self._read_news()
            self.board.credit = await self._ask("credit", Credit)
            self._seq = answer.seq
        if self.board.unsearched_n and len(self.board.bills) < MOST_BILLS:
            await self._search_for_bills()

    async def _read_day(self) -> None:
        """From a guess at where the day begins, and from further back while that falls short."""
        board = self.board

        def day_seqs(events: list[Event]) -> list[int]:
            return [event.seq for event in events if isinstance(event, Cleared)][-board.day_periods :]

        public_n, public = await self._latest(
            _PUBLIC_TYPES, False, lambda so_far: len(day_seqs(so_far)) == board.day_periods
        )
        first_seq = min(day_seqs(public), default=0)
        own_n, own = await self._latest(
            _OWN_TYPES, True, lambda so_far: any(e.seq < first_seq for e in so_far)
        )
        # Nothing is kept before the last wait, as a break would bring this here again.
        self._public_n = public_n
        self._own_n = self._statement_n = board.unsearched_n = own_n
        self._take(public, own)
        self._has_day = True

    async def _latest(
        self, types: Sequence[str], own: bool, suffice: Callable[[list[Event]], bool]
    ) -> tuple[int, list[Event]]:
        """Enough of the latest events, and the number of the one before them."""
        end = (await self._ask("history", PastEvents, after=None, own=own)).latest
        count = _EVENTS_PER_PERIOD * self.board.day_periods
        events: list[Event] = []
        while True:
            start = max(end - count, 0)
            events = (await self._history(start, end, types, own))[0] + events
            if not start or count >= _FURTHEST_EVENTS or suffice(events):
                return start, events
            end, count = start, 2 * count

    async def _read_news(self) -> None:
        public, public_n = await self._history(self._public_n, None, _PUBLIC_TYPES, own=False)
        own, own_n = await self._history(self._own_n, None, _OWN_TYPES, own=True)
        self._take(public, own)
        self._public_n, self._own_n = public_n, own_n

    def _take(self, public: list[Event], own: list[Event]) -> None:
        for event in public:
            self.board.add_public(event)
            self._public_n = event.n
        for event in own:
            if isinstance(event, Statement):
                self.board.add_statement(event, self._statement_n)
                self._statement_n = event.n
            self.board.add_own(event)
            self._own_n = event.n

    async def _search_for_bills(self) -> None:
        """One stretch further back at each poll, so that the page need not wait for the oldest."""
        end = self.board.unsearched_n
        start = max(end - _BILL_SEARCH_EVENTS, 0)
        for bill in (await self._history(start, end, ["bill"], own=True))[0]:
            self.board.add_own(bill)
        self.board.unsearched_n = start
        self.board.versions["bills"] += not start

    async def _history(
        self, after: int, last: int | None, types: Sequence[str], own: bool
    ) -> tuple[list[Event], int]:
        """The events above `after` and up to `last` or the latest, and how far that is."""
        events: list[Event] = []
        while last is None or after < last:
            page = await self._ask("history", PastEvents, after=after, own=own, types=types)
            after, last = page.after, page.latest if last is None else min(last, page.latest)
            decoded = (decode(bytes(raw)) for raw in page.events)
            events += (each for each in decoded if isinstance(each, Event) and each.n <= last)
        return events, last

    async def open_bids(self) -> OpenBids:
        """The first page of them."""
        return await self._ask("open_bids", OpenBids)

    async def steps(self, held: HeldStatement) -> list[Steps]:
        events, _ = await self._history(held.after_n, held.statement.n - 1, ["steps"], own=True)
        return [each for each in events if isinstance(each, Steps) and each.period == held.statement.period]
