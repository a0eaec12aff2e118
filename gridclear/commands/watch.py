"""`gridclear watch`: follow the clearing."""

import contextlib
import sys
from typing import Annotated

import msgspec
import typer
from rich.console import Console

from gridclear.commands.options import ConnectionOptions
from gridclear.engine.model.errors import Forked
from gridclear.engine.mqtt.tasks import run
from gridclear.terminal.views import LiveView


def watch(
    participants: Annotated[
        list[str] | None, typer.Option("--participant", help="Also show this one's steps and statements.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every message as a line of JSON.")] = False,
    *,
    connection: ConnectionOptions,
) -> None:
    """Show a market's prices, volumes and reliability as it clears. Stop with Ctrl-C."""
    from gridclear.gateways.watch import follow_public

    def print_json(message: object) -> None:
        print(msgspec.json.encode(message).decode(), flush=True)

    def warn(fork: Forked) -> None:
        print(f"warning: {fork}", file=sys.stderr, flush=True)

    broker = connection.broker()
    show = print_json if as_json else LiveView(Console(highlight=False)).show

    with contextlib.suppress(KeyboardInterrupt):
        market, timeout_s = connection.market, connection.timeout_s
        run(follow_public(broker, market, show, timeout_s, participants or (), warn))
