"""The async clients of a participant and of the operator."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, closing
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self

from gridclear.engine.model.answers import Credit, OpenBids, PastEvents, PastReceipt, PastReceipts, Reference
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.credentials import Credentials, read_credentials
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.heads import read_public_key
from gridclear.engine.model.messages import Event, Receipt, Statement, Status, decode
from gridclear.engine.model.names import slug
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from gridclear.gateways.connection import Connection
from gridclear.gateways.discovery import find_market
from gridclear.gateways.letters import Row, batches, joined, new_letter
from gridclear.gateways.outbox import Outbox


class _Base:
    _parties: Sequence[str]

    def __init__(
        self,
        broker: Broker | str,
        *,
        market: str | None = None,
        outbox: str | PathLike[str] | None = None,
        history: bool = False,
        timeout_s: float | None = 30.0,
        key_file: str | PathLike[str] | None = None,
    ) -> None:
        self._broker = Broker(broker) if isinstance(broker, str) else broker
        self._market = market
        self._history = history
        self._timeout_s = timeout_s
        self._outbox_path = None if outbox is None else Path(outbox)
        self._key = None if key_file is None else read_public_key(Path(key_file))
        self._open: Connection | None = None

    @classmethod
    def from_credentials(
        cls,
        path: str | PathLike[str],
        *,
        url: str | None = None,
        outbox: str | PathLike[str] | None = None,
        history: bool = False,
        timeout_s: float | None = 30.0,
    ) -> Self:
        """From the file that the operator handed over: the broker, the login, and the keys to check.

        `url` takes the place of the broker's address in the file.
        """
        credentials = read_credentials(path)
        options = {"market": credentials.market, "outbox": outbox, "history": history, "timeout_s": timeout_s}
        client = cls._of_login(credentials, credentials.broker_at(url, Path(path)), **options)
        client._key = credentials.heads_key
        return client

    @classmethod
    def _of_login(cls, credentials: Credentials, broker: Broker, **options: Any) -> Self:
        if credentials.role != "operator":
            raise InputError(f"login {credentials.username!r} has the role {credentials.role}, not operator")
        return cls(broker, **options)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            outbox = stack.enter_context(closing(Outbox(self._outbox_path)))
            status = await find_market(self._broker, self._market, self._timeout_s)
            connection = Connection(
                self._broker, status, outbox, self._parties, True, self._history, self._key
            )
            stack.push_async_callback(connection.close)
            try:
                async with asyncio.timeout(self._timeout_s):
                    await connection.wait_until_ready()
            except TimeoutError:
                hint = "may this login act for all that it names?"
                raise ConnectionError(f"market {status.market!r} does not answer: {hint}") from None
            self._open, self._stack = connection, stack.pop_all()
        return self

    async def __aexit__(self, raised: object, *_: object) -> None:
        async with self._stack:
            if raised is None:
                self._connection.raise_if_forked(again=False)

    @property
    def _connection(self) -> Connection:
        if self._open is None:
            raise RuntimeError("the client is not connected: use it in `async with`")
        return self._open

    @property
    def status(self) -> Status:
        """The market's latest status: its time, its next gate and its limits."""
        return self._connection.status

    def heads(self) -> list[str]:
        """The signed heads that this client has kept, oldest first, as `replay --head` takes them."""
        return self._connection.outbox.heads()

    async def flush(self) -> None:
        """Wait for the receipt of every message, those left in the outbox by an earlier run too."""
        await self._connection.flush()
        reasons, self._connection.unsendable = self._connection.unsendable, []
        if reasons:
            raise InputError("\n".join(reasons))

    def events(self) -> AsyncIterator[Event]:
        """This client's own events in order, missed ones included. One reader at a time."""
        return self._connection.events()

    async def reference(self, participant: str | None = None) -> Reference:
        """The market's buses, price limits, fee, pricing and promises, and this participant's own units."""
        return await self._connection.query(self._party(participant), Reference)

    async def history(
        self, after: int = 0, *, types: Iterable[str] = (), own: bool = False, participant: str | None = None
    ) -> AsyncIterator[Event]:
        """The public events numbered above `after`, up to the present: `types=["cleared"]` gives past prices.

        With `own`, this participant's events instead. Neither moves the place that `events` has reached.
        """
        party = self._party(participant) if own or participant else self._parties[0]
        wanted = [types] if isinstance(types, str) else list(types or ())
        while True:
            page = await self._connection.query(party, PastEvents, after=after, own=own, types=wanted)
            for raw in page.events:
                if isinstance(event := decode(bytes(raw)), Event):
                    yield event
            if (after := page.after) >= page.latest:
                return

    async def receipts(self, after_seq: int = 0, participant: str | None = None) -> list[PastReceipt]:
        """The latest receipts, up to 100 and oldest first, whichever program sent the messages."""
        return (
            await self._connection.query(self._party(participant), PastReceipts, after=after_seq)
        ).receipts

    def _party(self, participant: str | None) -> str:
        return self._parties[0]


class Client(_Base):
    """Bids for one participant, or for many over one connection.

    Each call returns the engine's receipt, and resends until there is one. With `outbox`, a file,
    unreceipted messages and the place in the events outlive the process.
    """

    def __init__(
        self,
        broker: Broker | str,
        participants: str | Iterable[str],
        *,
        market: str | None = None,
        outbox: str | PathLike[str] | None = None,
        history: bool = False,
        timeout_s: float | None = 30.0,
        key_file: str | PathLike[str] | None = None,
    ) -> None:
        super().__init__(
            broker, market=market, outbox=outbox, history=history, timeout_s=timeout_s, key_file=key_file
        )
        self._slugs = slugs_of([participants] if isinstance(participants, str) else participants)
        self._parties = list(self._slugs.values())

    @classmethod
    def _of_login(cls, credentials: Credentials, broker: Broker, **options: Any) -> Self:
        if not credentials.participants:
            raise InputError(f"login {credentials.username!r} acts for no participant")
        return cls(broker, credentials.participants, **options)

    async def bid(self, bids: Iterable[Row], participant: str | None = None) -> Receipt:
        """Place or replace bids. A bid's keys are the columns of bids.csv, less `participant`.

        With the period `"*"` a bid stands, in every period from its `first_period` to its `last_period`.
        """
        return await self._send_rows(participant, "bids", bids)

    async def contingency_bid(self, bids: Iterable[Row], participant: str | None = None) -> Receipt:
        """Place or replace offers of reserve or of shed load. They can stand too."""
        return await self._send_rows(participant, "contingency_bids", bids)

    async def cancel(
        self, period: datetime | str, bids: Iterable[str], participant: str | None = None
    ) -> Receipt:
        """Withdraw bids of both kinds, by id. The period of a standing bid is `"*"`."""
        ids = [bids] if isinstance(bids, str) else bids
        return await self._send_rows(participant, "cancel", ({"period": period, "bid": bid} for bid in ids))

    async def cancel_all(
        self, period: datetime | str | None = None, participant: str | None = None
    ) -> Receipt:
        """Withdraw every open and standing bid, or those of one period. `accepted` counts them."""
        message = new_letter(self._party(participant), "cancel_all", _plain({"period": period}))
        (receipt,) = await self._connection.ask([message])
        return receipt

    async def open_bids(self, participant: str | None = None) -> list[dict[str, Any]]:
        """The bids that the market holds, as they were sent, once all earlier messages have their receipts.

        Standing bids come first. A contingency bid has `action` where a bid has `side`.
        """
        party = self._party(participant)
        page = await self._connection.query(party, OpenBids)
        bids = page.bids
        while page.next is not None:
            page = await self._connection.query(party, OpenBids, after=page.next)
            bids += page.bids
        return bids

    async def credit(self, participant: str | None = None) -> Credit:
        """The credit limit, and what counts against it."""
        return await self._connection.query(self._party(participant), Credit)

    async def statements(self) -> AsyncIterator[Statement]:
        """Each cleared period's statement. `events` also gives the steps, and word of a failed cycle."""
        async for event in self.events():
            if isinstance(event, Statement):
                yield event

    async def _send_rows(self, participant: str | None, message_type: str, rows: Iterable[Row]) -> Receipt:
        party = self._party(participant)
        split = list(batches(map(_plain, rows), self._connection.limits))
        letters = [new_letter(party, message_type, {"bids": batch}) for batch in split]
        return joined(await self._connection.ask(letters), list(map(len, split)))

    def _party(self, participant: str | None) -> str:
        if participant is None and len(self._parties) == 1:
            return self._parties[0]
        if participant not in self._slugs:
            raise InputError(f"participant {participant!r} is not one that this client acts for")
        return self._slugs[participant]


class Operator(_Base):
    """Closes gates, sets the contingency list, reports outages and deliveries, and reads everything."""

    _parties = (OPERATOR,)

    async def close_gate(self, period: datetime | str) -> Receipt:
        """Close a period's gate now, or run its failed cycle again."""
        return await self._ask("close", _plain({"period": period}))

    async def set_contingencies(self, contingencies: Iterable[Row]) -> Receipt:
        """Replace the list for all open periods. The keys are the columns of contingencies.csv."""
        return await self._ask("contingencies", {"contingencies": list(map(_plain, contingencies))})

    async def report_outage(
        self,
        *,
        lines: Iterable[str] = (),
        units: Iterable[tuple[str, str]] = (),
        contingency: str | None = None,
        restored: bool = False,
        period: datetime | str | None = None,
    ) -> Receipt:
        """Report lines, units (participant, unit) or a listed contingency as failed, or restored."""
        fields = {
            "lines": [lines] if isinstance(lines, str) else list(lines),
            "units": [{"participant": participant, "unit": unit} for participant, unit in units],
            "contingency": contingency,
            "restored": restored,
            "period": period,
        }
        return await self._ask("outage", _plain(fields))

    async def report_delivery(self, period: datetime | str, deliveries: Iterable[Row]) -> Receipt:
        """Each row has `participant`, `delivered` in MW, and one of `class`, `unit` and `bid`."""
        fields = {"period": period, "deliveries": list(map(_plain, deliveries))}
        return await self._ask("delivery", _plain(fields))

    async def bill(self, period: datetime | str) -> Receipt:
        """Bill the window that holds this cleared period now, and take no more reports for it."""
        return await self._ask("bill", _plain({"period": period}))

    async def confirm_clock(self, time: datetime | str) -> Receipt:
        """Say what time it is, to release a market that is held because its clock has jumped."""
        return await self._ask("clock", _plain({"time": time}))

    async def _ask(self, message_type: str, fields: Row) -> Receipt:
        """The market takes each of these whole or not at all, so none is split."""
        (receipt,) = await self._connection.ask([new_letter(OPERATOR, message_type, fields)])
        return receipt


def slugs_of(names: Iterable[str]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (other := owners.setdefault(slug(name), name)) != name:
            raise InputError(f"participants {other!r} and {name!r} would share the topic {slug(name)!r}")
    return {name: party for party, name in owners.items()}


def without_participant(row: Row) -> Row:
    """A bid as it is sent: its topic says whose it is."""
    return {key: value for key, value in row.items() if key != "participant"}


def _plain(row: Row) -> dict[str, object]:
    return {key: _plain_value(value) for key, value in row.items()}


def _plain_value(value: object) -> object:
    if isinstance(value, datetime):
        return iso(value) if value.tzinfo else value.isoformat()  # the engine refuses a time with no zone
    return value.item() if hasattr(value, "item") else value  # a numpy number
