"""`gridclear replay`, `feed` and `backup`: what can be done with a journal."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.options import (
    AsJson,
    BrokerUrl,
    CaFile,
    MarketName,
    PasswordFile,
    Scheduler,
    StateFolder,
    Username,
    WorkerCount,
)
from gridclear.progress import Bar
from gridclear.terminal import printable

if TYPE_CHECKING:
    from replay.harness import Audit


def register(app: typer.Typer) -> None:
    for command in (replay, feed, backup):
        app.command()(command)


def replay(
    state: StateFolder,
    as_json: AsJson = False,
    heads: Annotated[
        list[str] | None,
        typer.Option("--head", metavar="SEQ:HASH", help="A head that was kept elsewhere. May be repeated."),
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Recompute a journal and compare it with what was published. Exits with 1 if they differ."""
    from replay.harness import audit_folder
    from replay.parallel import Workers

    def emit(results: Iterable[bytes]) -> None:
        if as_json:
            with bar.aside():
                sys.stdout.buffer.writelines(line + b"\n" for line in results)

    with Bar("replaying") as bar:
        audit = audit_folder(state, heads or (), bar, Workers(workers, scheduler), emit)
    print(verdict(audit), file=sys.stderr if as_json or not audit.ok else sys.stdout)
    if not audit.ok:
        raise typer.Exit(1)


def verdict(audit: "Audit") -> str:
    if not audit.ok:
        return f"the journal differs: {printable(audit.difference)}"
    lines = [f"the journal replays exactly: {audit.records} records, {audit.periods} periods cleared"]
    lines += [f"published as failed: {', '.join(audit.failed)}"] * bool(audit.failed)
    lines += [f"not yet cleared: {len(audit.uncleared)} periods"] * bool(audit.uncleared)
    return "\n".join([*lines, f"head {audit.head}"])


def feed(
    state: StateFolder,
    url: BrokerUrl,
    speed: Annotated[
        float | None, typer.Option(help="Recorded seconds per second. Default: flat out.")
    ] = None,
    market: MarketName = None,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
) -> None:
    """Play a journal's bids and gates into a market that runs with --manual-gates."""
    import asyncio

    from engine.model.broker import Broker
    from replay.feed import feed_journal

    broker = Broker.login(url, username, password_file, ca_file)
    tally = asyncio.run(feed_journal(state, broker, speed=speed, market=market))
    print(f"{tally.accepted} accepted, {tally.rejected} rejected")
    if tally.rejected:
        raise typer.Exit(2)


def backup(state: StateFolder, out: Annotated[Path, typer.Argument(help="A new state folder.")]) -> None:
    """Copy a journal, also while its market runs."""
    from engine.journal.store import back_up

    back_up(state, out)
    print(f"backed up {printable(state)} to {printable(out)}")
