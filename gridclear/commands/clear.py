"""`gridclear clear`: a market folder's bids, cleared with no broker."""

import importlib
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(clear)


def clear(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The market folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON per period.")] = False,
    timings: Annotated[bool, typer.Option("--timings", help="Add each cycle's times.")] = False,
) -> None:
    """Clear a market folder's bids, with no broker."""
    import msgspec

    from engine.model.bids import Book

    files = importlib.import_module("engine.files.folder")
    setup = files.read_setup(folder)
    bids, offers = files.read_bids(folder, setup)
    run_cycle = importlib.import_module("engine.market.cycle").run_cycle
    for period in sorted({b.period for b in [*bids, *offers]}):
        book = Book(
            period,
            tuple(b for b in bids if b.period == period),
            tuple(b for b in offers if b.period == period),
            setup.contingencies,
        )
        cycle = run_cycle(setup.rules, setup.grid, book)
        result = msgspec.structs.replace(cycle.result, timings=cycle.timings if timings else None)
        sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n")
