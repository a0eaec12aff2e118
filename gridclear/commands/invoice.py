"""`gridclear invoice`: one participant's invoice, from a journal."""

from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.check import print_warnings
from gridclear.commands.options import StateFolder
from gridclear.engine.model.times import parse_time
from gridclear.terminal.text import printable


def invoice(
    state: StateFolder,
    participant: Annotated[str, typer.Option(help="Its name or slug.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="A page (.html), or a table (.csv or .xlsx).")],
    period: Annotated[
        str | None, typer.Option(metavar="TIME", help="Any time in the billing window. Default: the latest.")
    ] = None,
) -> None:
    """Write a participant's invoice for one billing window, as a printable page or a table."""
    from gridclear.replay.invoice import find_invoice, write_invoice

    found, warnings = find_invoice(
        state, participant, None if period is None else parse_time("--period", period)
    )
    write_invoice(found, out)
    print_warnings(warnings)
    for line in filter(None, (found.who_owes(), found.caveat(), f"wrote {out}")):
        print(printable(line))
