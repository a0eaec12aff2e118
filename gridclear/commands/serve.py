"""`gridclear serve`: run the market."""

import asyncio
import gc
import sys
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from gridclear.commands.check import print_warnings
from gridclear.commands.options import LoginOptions, MarketFolder
from gridclear.commands.signals import on_stop_signal
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.times import parse_time
from gridclear.engine.mqtt.tasks import race
from gridclear.engine.service.clock import MAX_JUMP_HOURS, Clock
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from gridclear.engine.access.folder import Access
    from gridclear.engine.service.service import Service


def serve(
    folder: MarketFolder,
    state: Annotated[Path, typer.Option("--state", help="The folder for the journal.")],
    url: Annotated[
        str | None, typer.Option("--broker", metavar="URL", help="Default: start the embedded broker.")
    ] = None,
    manual_gates: Annotated[
        bool, typer.Option("--manual-gates", help="Ignore the clock: only the operator's close shuts a gate.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The embedded broker's. Default: its last, or the credentials'."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST", help="The embedded broker's address. Default: loopback."),
    ] = None,
    monitor_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="For /health and /metrics. Default: a free one.")
    ] = None,
    monitor_listen: Annotated[
        str | None, typer.Option(metavar="HOST", help="Their address. Default: loopback.")
    ] = None,
    clock_start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Rehearse from this ISO 8601 time.")
    ] = None,
    clock_speed: Annotated[float, typer.Option(min=0.001, max=1e6, help="Rehearse on a faster clock.")] = 1.0,
    max_jump_hours: Annotated[
        float, typer.Option(min=0.1, help="Hold the market if the clock leaps further past the next gate.")
    ] = MAX_JUMP_HOURS,
    *,
    login: LoginOptions,
) -> None:
    """Run the market. It takes its rules and grid from DIR, and its bids over MQTT."""
    from gridclear.engine.access.exposure import LOOPBACK
    from gridclear.engine.access.folder import read_access
    from gridclear.engine.files.check import read_to_serve
    from gridclear.engine.files.participants import read_credit_limits
    from gridclear.engine.files.problems import Problems
    from gridclear.engine.files.settings import read_settings
    from gridclear.engine.model.setup import Terms
    from gridclear.engine.service.launch import Listeners, open_service
    from gridclear.terminal.logs import configure_logs

    if url is None and login != LoginOptions():
        raise InputError("--username, --password-file and --ca-file need --broker")
    if url is not None and (port or listen):
        raise InputError("--port and --listen are the embedded broker's, so they cannot go with --broker")
    access = read_access(folder)
    broker = None if url is None else _login(url, access, login)
    listeners = Listeners(listen or LOOPBACK, monitor_listen or LOOPBACK, monitor_port or 0)
    start = None if clock_start is None else parse_time("--clock-start", clock_start)
    setup, warnings = read_to_serve(folder)
    print_warnings(warnings)
    limits = read_credit_limits(folder, read_settings(folder, Problems()).reading)
    setup = msgspec.structs.replace(setup, credit_limits=limits)
    terms = Terms(setup, "manual" if manual_gates else "clock")
    configure_logs()
    sys.setswitchinterval(0.0001)  # receipts must not wait long for a cycle's turn at the interpreter
    clock = Clock() if start is None and clock_speed == 1 else Clock(start, speed=0)
    opening = open_service(terms, state, broker, clock, port, access, listeners, folder, max_jump_hours)
    asyncio.run(_serve(opening, terms.setup.rules.name, state, clock_speed))


def _login(url: str, access: "Access | None", login: LoginOptions) -> Broker:
    """The login that the flags give, or else the market folder's own."""
    from gridclear.engine.access.exposure import is_loopback
    from gridclear.engine.access.logins import ENGINE

    if access is None or login.username or login.password_file:
        broker = login.login_at(url)
    else:
        broker = access.broker(url, ENGINE)
        broker = replace(broker, ca_file=login.ca_file or broker.ca_file)
    if not is_loopback(broker.host) and not (broker.tls and broker.password):
        raise InputError(f"{url} is beyond loopback, so the engine needs mqtts:// and a password there")
    return broker


async def _serve(
    opening: AbstractAsyncContextManager["Service"], name: str, state: Path, speed: float
) -> None:
    from gridclear.engine.service.launch import write_url

    async with opening as service:
        gc.freeze()  # or each full collection would walk the numeric stack, and hold up receipts

        async def announce() -> None:
            await service.opened.wait()
            write_url(state, service.broker)
            print(f"market {printable(name)} is open at {service.broker.url}", flush=True)
            await asyncio.Event().wait()

        on_stop_signal(service.stop)
        if service.clock.speed != speed:  # a rehearsal's clock stands still until now
            service.clock.set_speed(speed)
        await race(service.run(), announce())
