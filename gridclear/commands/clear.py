"""`gridclear clear`: a market folder's bids, cleared with no broker."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gridclear.options import AsJson, MarketFolder


def register(app: typer.Typer) -> None:
    app.command()(clear)


def clear(
    folder: MarketFolder,
    as_json: AsJson = False,
    timings: Annotated[bool, typer.Option("--timings", help="Add each cycle's times.")] = False,
    state: Annotated[
        Path | None, typer.Option("--state", help="Keep the journal in this new folder.")
    ] = None,
) -> None:
    """Clear a market folder's bids, with no broker."""
    import msgspec
    from rich.console import Console

    from engine.files.folder import read_bids, read_setup
    from engine.journal.offline import clear_bids
    from engine.model.errors import ClearingError, InputError
    from engine.model.times import iso
    from gridclear.views import show_result

    setup = read_setup(folder)
    bids, offers = read_bids(folder, setup)
    if timings:  # so that no figure includes a compile
        from engine.market.cycle import warm_up

        warm_up(setup.grid)
    failures, console = [], Console(highlight=False)
    for clearing in clear_bids(setup, bids, offers, state):
        if clearing.error:
            failures.append(f"period {iso(clearing.period)} failed: {clearing.error}")
        for result, times in zip(clearing.results, clearing.timings, strict=True):
            result = msgspec.structs.replace(result, timings=times if timings else None)
            if as_json:
                sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n")
                sys.stdout.buffer.flush()
            else:
                show_result(console, result)
    if failures:
        bad_input = all(" is infeasible" in failure for failure in failures)
        raise (InputError if bad_input else ClearingError)("\n".join(failures))
