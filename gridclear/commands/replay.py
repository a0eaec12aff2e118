"""`gridclear replay`, `feed` and `backup`: what can be done with a journal."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.commands.options import (
    AsJson,
    ConnectionOptions,
    KeptHeads,
    KeyFile,
    StateFolder,
    WorkerOptions,
)
from gridclear.engine.mqtt.tasks import run
from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from gridclear.replay.harness import Audit


def replay(
    state: StateFolder,
    as_json: AsJson = False,
    heads: KeptHeads = None,
    key_file: KeyFile = None,
    *,
    spread: WorkerOptions,
) -> None:
    """Recompute a journal and compare it with what was published. Exits with 1 if they differ."""
    from gridclear.replay.harness import audit_folder
    from gridclear.replay.parallel import Workers

    def emit(results: Iterable[bytes]) -> None:
        if as_json:
            with bar.aside():
                sys.stdout.buffer.writelines(line + b"\n" for line in results)

    with Bar("replaying") as bar:
        audit = audit_folder(
            state, heads or (), bar, Workers(spread.workers, spread.scheduler), emit, key_file
        )
    print(verdict(audit), file=sys.stderr if as_json or not audit.ok else sys.stdout)
    if not audit.ok:
        raise typer.Exit(1)


def verdict(audit: "Audit") -> str:
    if not audit.ok:
        return f"the journal differs: {printable(audit.difference)}"
    lines = [f"the journal replays exactly: {audit.records} records, {audit.periods} periods cleared"]
    if audit.failed:
        lines.append(f"published as failed: {', '.join(audit.failed)}")
    if audit.uncleared:
        lines.append(f"not yet cleared: {len(audit.uncleared)} periods")
    if audit.signed_by:
        lines.append(f"the latest cycle is signed by key {audit.signed_by}")
    return "\n".join([*lines, f"head {audit.head}"])


def feed(
    state: StateFolder,
    speed: Annotated[
        float | None, typer.Option(help="Recorded seconds per second. Default: flat out.")
    ] = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Play a journal's bids and gates into a market that runs with --manual-gates."""
    from gridclear.replay.feed import feed_journal

    broker = connection.broker()
    tally = run(
        feed_journal(state, broker, speed=speed, market=connection.market, timeout_s=connection.timeout_s)
    )
    print(f"{tally.accepted} accepted, {tally.rejected} rejected")
    if tally.rejected:
        raise typer.Exit(2)


def backup(
    state: StateFolder,
    out: Annotated[Path, typer.Argument(help="A new state folder.")],
    plain: Annotated[
        bool, typer.Option("--plain", help="Compress nothing: format 1, to be read with SQL.")
    ] = False,
) -> None:
    """Copy a journal, also while its market runs."""
    from gridclear.engine.journal.plain import make_plain
    from gridclear.engine.journal.store import back_up

    back_up(state, out, make_plain if plain else None)
    print(f"backed up {printable(state)} to {printable(out)}")
