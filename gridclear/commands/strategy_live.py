"""A strategy's run as a gateway, from the command line."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import typer

from gridclear.engine.model.bids import Bid
from gridclear.engine.model.broker import Broker
from gridclear.engine.mqtt.tasks import run
from gridclear.gateways.client import Client
from gridclear.gateways.strategies.learning import Bidder
from gridclear.gateways.strategies.live import LiveGateway
from gridclear.gateways.strategies.sellers import Seller
from gridclear.terminal.strategies import records, tables


@dataclass
class LiveRun:
    broker: Broker
    market: str | None
    timeout_s: float
    participant: str
    as_json: bool
    reports: list[records.Record] = field(default_factory=list)

    def follow_plan(self, offers: Sequence[Bid], sellers: Mapping[datetime, Seller]) -> None:
        if self._run(lambda gateway: gateway.follow_plan(offers, sellers)).rejected:
            raise typer.Exit(2)

    def learn(self, bidder: Bidder, first: datetime, periods: int) -> None:
        self._run(lambda gateway: gateway.learn(bidder, first, periods))
        self._report({"type": "learned", **records.of_bidder(bidder)})

    def _run(self, work: Callable[[LiveGateway], Awaitable[None]]) -> LiveGateway:
        async def connected() -> LiveGateway:
            client = Client(self.broker, self.participant, market=self.market, timeout_s=self.timeout_s)
            async with client:
                gateway = LiveGateway(client, self._report)
                await work(gateway)
                return gateway

        return run(connected())

    def _report(self, record: records.Record) -> None:
        self.reports.append(record)
        tables.show(record, self.as_json, tables.live)
