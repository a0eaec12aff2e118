"""`gridclear export`: a journal's results as tables."""

from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.options import StateFolder
from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable


def export(
    state: StateFolder,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="A new folder for CSV files, or a workbook's name (.xlsx).")
    ],
    participant: Annotated[str | None, typer.Option(help="Write only this one's own data.")] = None,
) -> None:
    """Write awards, prices, flows, steps, reliability, statements and invoices as CSV or one workbook."""
    from gridclear.replay import export as tables

    with Bar("exporting") as bar:
        counts = tables.export(state, out, participant, bar)
    print(f"wrote {printable(out)}: " + ", ".join(f"{name} {rows:,}" for name, rows in counts.items()))
