"""`gridclear explain` and `report`: a journal, for people to read."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.options import KeptHeads, StateFolder
from gridclear.commands.replay import verdict
from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable


def explain(
    state: StateFolder,
    period: Annotated[str, typer.Option(help="Its start, such as 2026-01-05T17:00:00Z.")],
    participant: Annotated[str, typer.Option(help="Its name or slug.")],
) -> None:
    """Say why a participant got its awards and its price. This names other participants' bids."""
    from gridclear.replay import explain as words

    print("\n".join(map(printable, words.explain(state, period, participant))))


def report(
    state: StateFolder,
    out: Annotated[Path, typer.Option("--out", "-o", help="The HTML file to write.")],
    participant: Annotated[
        str | None, typer.Option(help="Write this one's own statement, with nothing of the others'.")
    ] = None,
    heads: KeptHeads = None,
) -> None:
    """Replay a journal, and write one printable page on it. Exits with 1 if the replay differs."""
    from gridclear.replay.report import write_report

    with Bar("replaying") as bar:
        audit = write_report(state, out, participant, heads or [], bar)
    print(verdict(audit), file=sys.stdout if audit.ok else sys.stderr)
    print(f"wrote {printable(out)}")
    if not audit.ok:
        raise typer.Exit(1)
