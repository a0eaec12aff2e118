"""`gridclear console`: the operator's live page."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.options import ConnectionOptions
from gridclear.commands.signals import on_stop_signal
from gridclear.engine.mqtt.tasks import race, run


def console(
    host: Annotated[str, typer.Option(help="Beyond loopback, it needs a login and TLS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8480,
    login_file: Annotated[
        Path | None, typer.Option(help="Holds the USER:PASSWORD that the page asks for.")
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="The page's certificate (PEM).")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its key (PEM, unencrypted).")] = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Serve the operator's live, read-only page. Stop with Ctrl-C."""
    from gridclear.replay.console.door import Door
    from gridclear.replay.console.server import run_console

    door = Door.from_files(host, port, tls_cert, tls_key, login_file)
    broker = connection.broker()

    def announce(address: str) -> None:
        print(f"the console is at {address}", flush=True)

    async def serve() -> None:
        stop = asyncio.Event()
        on_stop_signal(stop.set)
        await race(run_console(broker, connection.market, door, connection.timeout_s, announce), stop.wait())

    run(serve())
