"""The demonstration's wiring: the engine, its broker, a gateway for each participant, and a live view."""

import asyncio
import shlex
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path

from rich.console import Console

from gridclear.commands.gateway import bid_files
from gridclear.commands.signals import on_stop_signal
from gridclear.engine.access.changes import secure
from gridclear.engine.access.folder import Access, read_access
from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.files.folder import read_setup
from gridclear.engine.market.schedule import Schedule
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.messages import Failed, Head, Message, Statement
from gridclear.engine.model.setup import Terms
from gridclear.engine.model.times import iso, parse_time
from gridclear.engine.mqtt.tasks import race
from gridclear.engine.service.clock import Clock
from gridclear.engine.service.launch import open_service
from gridclear.engine.service.service import Service
from gridclear.gateways.client import Client, without_participant
from gridclear.gateways.letters import Row
from gridclear.gateways.watch import follow_public
from gridclear.replay.console.door import Door
from gridclear.replay.console.server import run_console
from gridclear.terminal.text import printable
from gridclear.terminal.views import LiveView


async def run_day(folder: Path, state: Path, seconds: float, console: Console, stay: bool) -> str:
    """Run the folder's bids live, with TLS and a login each, and return the last published head."""
    with tempfile.TemporaryDirectory(prefix="gridclear-market-") as scratch:
        market = shutil.copytree(folder, Path(scratch, "market"), copy_function=shutil.copyfile)
        market.chmod(0o700)  # an installed example may be read-only
        secure(market)
        access = read_access(market)
        assert access
        return await _run_secured(access, state, seconds, console, stay)


async def _run_secured(access: Access, state: Path, seconds: float, console: Console, stay: bool) -> str:
    folder = access.paths.market
    setup = read_setup(folder)
    rows = [row for file in bid_files(folder) for row in read_bid_rows(file)]
    periods = sorted({parse_time("period", row["period"]) for row in rows})
    schedule = Schedule(setup.rules)
    clock = Clock(schedule.gate(periods[0]) - schedule.length / 2, speed=0)
    clock.end = schedule.gate(periods[-1]) + schedule.length / 2  # however far the cycles lag
    speed = (periods[-1] - periods[0] + schedule.length).total_seconds() / seconds
    console.print(
        f"Opening {setup.rules.name}. The first run compiles the solver, which takes about half a minute."
    )
    async with open_service(Terms(setup, "clock"), state, clock=clock, access=access) as service:
        running = asyncio.create_task(service.run())
        day = _Day(service, access, iso(periods[-1]), console)
        try:
            await race(day.trade(rows, speed, stay), day.serve_console(), asyncio.shield(running))
        finally:
            service.stop()
            await running
    return day.head


class _Day:
    def __init__(self, service: Service, access: Access, last_period: str, console: Console) -> None:
        self.head = ""
        self._service = service
        self._access = access
        self._last_period = last_period
        self._console = console
        self._market = access.settings.rules.name
        self._view = LiveView(console, access.settings.rules)
        self._watching, self._over, self._console_open = (asyncio.Event() for _ in range(3))
        self._net: Counter[str] = Counter()  # in cents

    async def serve_console(self) -> None:
        def announce(url: str) -> None:
            self._console.print(f"The operator's console is at {url}", style="bold")
            self._console_open.set()

        await run_console(self._login("console"), self._market, Door(), None, announce)

    async def trade(self, rows: Sequence[Row], speed: float, stay: bool) -> None:
        await self._console_open.wait()
        broker, paths = self._login("public"), self._access.paths
        login = ["--username", "public", "--password-file", paths.password("public"), "--ca-file", paths.ca]
        command = shlex.join(map(str, ["gridclear", "watch", "--broker", broker.url, *login]))
        self._console.print(f"To follow it from another terminal: {command}")
        await race(follow_public(broker, self._market, self._show), self._run_gateways(rows, speed))
        self._console.print("\nEach gateway's own statements, summed over the day:")
        for name, cents in sorted(self._net.items()):
            self._console.print(f"  {printable(name):<28}{cents / 100:>16,.2f}")
        if not stay:
            self._console.print("\nThe console closes now. `gridclear demo --stay` keeps it open.")
            return
        leave = asyncio.Event()
        on_stop_signal(leave.set)
        self._console.print("\nThe console stays open until Ctrl-C.")
        await leave.wait()

    def _login(self, username: str) -> Broker:
        return self._access.broker(self._service.broker.url, username)

    async def _run_gateways(self, rows: Sequence[Row], speed: float) -> None:
        by_name: dict[str, list[Row]] = {}
        for row in rows:
            by_name.setdefault(str(row["participant"]), []).append(without_participant(row))
        usernames = {name: user for user, login in self._access.logins.items() for name in login.participants}
        async with AsyncExitStack() as stack:
            readers = []
            for name, own in by_name.items():
                client = Client(self._login(usernames[name]), name, market=self._market)
                await stack.enter_async_context(client)
                await self._bid(client, name, own)
                readers.append((client, name, len({row["period"] for row in own})))
            await self._watching.wait()
            self._service.clock.set_speed(speed)
            await asyncio.gather(self._over.wait(), *(self._collect(*reader) for reader in readers))

    async def _bid(self, client: Client, name: str, rows: list[Row]) -> None:
        receipts = [
            await client.bid(row for row in rows if "action" not in row),
            await client.contingency_bid(row for row in rows if "action" in row),
        ]
        if rejected := [rejection for receipt in receipts for rejection in receipt.rejected]:
            raise ClearingError(f"a bid of {name} was rejected: {rejected[0].reason}")
        bids, contingency_bids = (receipt.accepted for receipt in receipts)
        counts = f"{bids} bids, {contingency_bids} contingency bids"
        self._console.print(f"  gateway {printable(name)}: receipts for {counts}")

    async def _collect(self, client: Client, name: str, periods: int) -> None:
        async for event in client.events():
            if isinstance(event, Statement):
                self._net[name] += round(100 * event.net)
            if isinstance(event, Statement | Failed):
                periods -= 1
            if not periods:
                return

    def _show(self, message: Message) -> None:
        self._watching.set()
        if not self._over.is_set():
            self._view.show(message)
        if isinstance(message, Head) and message.period == self._last_period:
            self.head = f"{message.seq}:{message.hash}"
            self._service.clock.set_speed(0)
            self._over.set()
