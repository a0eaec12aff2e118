"""`gridclear console`: the live page of the operator, or of one participant."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.further_name import find_market_as
from gridclear.commands.options import ConnectionOptions
from gridclear.commands.signals import on_stop_signal
from gridclear.engine.model.broker import CONSOLE_SUFFIX
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.names import slug
from gridclear.engine.mqtt.tasks import race, run


def console(
    host: Annotated[str, typer.Option(help="Beyond loopback, it needs a login and TLS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8480,
    login_file: Annotated[
        Path | None, typer.Option(help="Holds the USER:PASSWORD that the page asks for.")
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="The page's certificate (PEM).")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its key (PEM, unencrypted).")] = None,
    participant: Annotated[
        str | None,
        typer.Option(help="Show this one's page, where the login acts for several or there is none."),
    ] = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Serve the live, read-only page of the operator, or of a participant. Stop with Ctrl-C."""
    from gridclear.replay.console.door import Door
    from gridclear.replay.console.role import whose_page
    from gridclear.replay.console.server import run_console

    door = Door.from_files(host, port, tls_cert, tls_key, login_file)
    named = _named_participant(connection, participant)

    def announce(address: str) -> None:
        print(f"the console is at {address}", flush=True)

    async def show() -> None:
        broker, status = await find_market_as(CONSOLE_SUFFIX, connection)
        # A participant's own login bears its name. Flags alone do not say whether this is one.
        who = named or connection.username
        if who is not None:
            who = await whose_page(broker, status, who, named is None, connection.timeout_s)
        await run_console(broker, status.market, door, connection.timeout_s, announce, who)

    async def serve() -> None:
        stop = asyncio.Event()
        on_stop_signal(stop.set)
        await race(show(), stop.wait())

    run(serve())


def _named_participant(connection: ConnectionOptions, chosen: str | None) -> str | None:
    """The one that `--participant` or the credentials name."""
    if (credentials := connection.credentials) is None:
        return chosen
    own, login = credentials.participants, f"login {credentials.username!r}"
    if chosen is not None and slug(chosen) not in map(slug, own):
        raise InputError(f"{login} does not act for {chosen!r}")
    if chosen is not None or credentials.role in ("operator", "viewer"):
        return chosen
    if not own:
        raise InputError(f"{login} has the role {credentials.role}, which has no page: try `gridclear watch`")
    if len(own) > 1:
        raise InputError(f"{login} acts for {', '.join(map(repr, own))}: choose one with --participant")
    return own[0]
