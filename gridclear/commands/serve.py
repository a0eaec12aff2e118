"""`gridclear serve`: run the market."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.options import CaFile, MarketFolder, PasswordFile, Username

if TYPE_CHECKING:
    from engine.market.state import Terms
    from engine.model.broker import Broker
    from engine.service.clock import Clock


def register(app: typer.Typer) -> None:
    app.command()(serve)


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
        typer.Option(min=1, max=65535, help="The embedded broker's. Default: its last, or a free one."),
    ] = None,
    clock_start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Rehearse from this ISO 8601 time.")
    ] = None,
    clock_speed: Annotated[float, typer.Option(min=0.001, max=1e6, help="Rehearse on a faster clock.")] = 1.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Run the market. It takes its rules and grid from DIR, and its bids over MQTT."""
    import asyncio
    import sys

    from engine.files.folder import read_setup
    from engine.market.state import Terms
    from engine.model.broker import Broker
    from engine.model.errors import InputError
    from engine.model.times import parse_time
    from engine.service.clock import Clock
    from gridclear.logs import configure_logs

    if url is None and (username or password_file or ca_file):
        raise InputError("--username, --password-file and --ca-file need --broker")
    if url is not None and port is not None:
        raise InputError("--port is the embedded broker's, so it cannot go with --broker")
    broker = None if url is None else Broker.login(url, username, password_file, ca_file)
    start = None if clock_start is None else parse_time("--clock-start", clock_start)
    terms = Terms(read_setup(folder), "manual" if manual_gates else "clock")
    configure_logs()
    sys.setswitchinterval(0.0005)  # receipts must not wait long for a cycle's turn at the interpreter
    clock = Clock() if start is None and clock_speed == 1 else Clock(start, speed=0)
    asyncio.run(_serve(terms, state, broker, port, clock, clock_speed))


async def _serve(
    terms: "Terms", state: Path, broker: "Broker | None", port: int | None, clock: "Clock", speed: float
) -> None:
    import asyncio
    import signal

    from engine.mqtt.tasks import race
    from engine.service.launch import open_service, write_url
    from gridclear.terminal import printable

    async with open_service(terms, state, broker, clock, port) as service:

        async def announce() -> None:
            await service.opened.wait()
            write_url(state, service.broker)
            print(f"market {printable(terms.setup.rules.name)} is open at {service.broker.url}", flush=True)
            await asyncio.Event().wait()

        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, service.stop)
        if clock.speed != speed:  # a rehearsal's clock stands still until now
            clock.set_speed(speed)
        await race(service.run(), announce())
