"""`gridclear clear`: a market folder's bids, cleared with no broker."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gridclear.commands.options import AsJson, MarketFolder
from gridclear.terminal.progress import Bar


def clear(
    folder: MarketFolder,
    as_json: AsJson = False,
    timings: Annotated[bool, typer.Option("--timings", help="Add each cycle's times.")] = False,
    state: Annotated[
        Path | None, typer.Option("--state", help="Keep the journal in this new folder.")
    ] = None,
) -> None:
    """Clear a market folder's bids, with no broker."""
    with Bar("clearing") as bar:
        _clear(folder, as_json, timings, state, bar)


def _clear(folder: Path, as_json: bool, timings: bool, state: Path | None, bar: Bar) -> None:
    import msgspec
    from rich.console import Console

    from gridclear.engine.files.folder import read_bids, read_setup
    from gridclear.engine.journal.offline import clear_bids, raise_failures
    from gridclear.terminal.views import show_result

    setup = read_setup(folder)
    bids, contingency_bids = read_bids(folder, setup)
    if timings:  # so that no figure includes a compile
        from gridclear.engine.market.cycle import warm_up

        warm_up(setup.grid)
    failed, console = [], Console(highlight=False)
    done = 0
    periods = len(
        {bid.period for bid in bids} | {contingency_bid.period for contingency_bid in contingency_bids}
    )
    for clearing in clear_bids(setup, bids, contingency_bids, state):
        failed += [clearing] if clearing.error else []
        done += len(clearing.results) or 1
        bar(done, periods)
        for result, times in zip(clearing.results, clearing.timings, strict=True):
            result = msgspec.structs.replace(result, timings=times if timings else None)
            with bar.aside():
                if as_json:
                    sys.stdout.buffer.write(msgspec.json.encode(result) + b"\n")
                    sys.stdout.buffer.flush()
                else:
                    show_result(console, result)
    raise_failures(failed)
