"""`gridclear watch`: follow the clearing."""

from typing import Annotated

import typer

from gridclear.options import BrokerUrl, CaFile, MarketName, PasswordFile, Timeout, Username


def register(app: typer.Typer) -> None:
    app.command()(watch)


def watch(
    url: BrokerUrl,
    participants: Annotated[
        list[str] | None, typer.Option("--participant", help="Also show this one's steps and statements.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every message as a line of JSON.")] = False,
    market: MarketName = None,
    timeout: Timeout = 30.0,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show a market's prices, volumes and reliability as it clears. Stop with Ctrl-C."""
    import asyncio
    import contextlib

    import msgspec
    from rich.console import Console

    from engine.model.broker import Broker
    from gateways.watch import follow_public
    from gridclear.views import LiveView

    def print_json(message: object) -> None:
        print(msgspec.json.encode(message).decode(), flush=True)

    broker = Broker.login(url, username, password_file, ca_file)
    show = print_json if as_json else LiveView(Console(highlight=False)).show

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow_public(broker, market, show, timeout, participants or ()))
