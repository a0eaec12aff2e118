"""`gridclear clear`: a market folder's bids, cleared with no broker."""

import atexit
import gc
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.console import Console

from gridclear.commands.check import print_warnings
from gridclear.commands.options import AsJson, MarketFolder, NewStateFolder
from gridclear.engine.model.bids import AnyBid
from gridclear.terminal.output import print_json
from gridclear.terminal.progress import Bar
from gridclear.terminal.views import show_result


def clear(
    folder: MarketFolder,
    as_json: AsJson = False,
    timings: Annotated[bool, typer.Option("--timings", help="Add each cycle's times.")] = False,
    state: NewStateFolder = None,
) -> None:
    """Clear a market folder's bids, with no broker."""
    atexit.register(gc.freeze)  # or Python spends half a second on collecting the numeric stack as it ends
    with Bar("clearing") as bar:
        _clear(folder, as_json, timings, state, bar)


def _clear(folder: Path, as_json: bool, timings: bool, state: Path | None, bar: Bar) -> None:
    from gridclear.engine.files.check import read_to_clear
    from gridclear.engine.journal.offline import clear_bids, raise_failures

    contents = read_to_clear(folder)
    with bar.aside():
        print_warnings(contents.warnings)
    if timings:  # so that no figure includes a compile
        from gridclear.engine.market.cycle import warm_up

        warm_up(contents.setup.grid, contents.setup.rules)
    console = Console(highlight=False)
    failed = []
    done = 0
    all_bids: list[AnyBid] = [*contents.bids, *contents.contingency_bids]
    periods = len({bid.period for bid in all_bids})
    for clearing in clear_bids(contents.setup, contents.bids, contents.contingency_bids, state):
        if clearing.error:
            failed.append(clearing)
        done += len(clearing.results) or 1
        bar(done, periods)
        for result, times in zip(clearing.results, clearing.timings, strict=True):
            result = msgspec.structs.replace(result, timings=times if timings else None)
            with bar.aside():
                if as_json:
                    print_json([result])
                else:
                    show_result(console, result, contents.setup.rules)
    raise_failures(failed)
