"""`gridclear demo`: a day of the shipped example, live."""

import asyncio
import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from gridclear.commands.options import NewStateFolder, StartingMechanism
from gridclear.commands.replay import verdict
from gridclear.engine.model.errors import InputError

_EXAMPLES = {StartingMechanism.traced: "rts24", StartingMechanism.joint: "rts24-joint"}


def demo(
    mechanism: Annotated[StartingMechanism, typer.Option(help="The auction.")] = StartingMechanism.traced,
    state: NewStateFolder = None,
    seconds: Annotated[float, typer.Option(min=1, max=86_400, help="How long the day takes.")] = 24.0,
    stay: Annotated[bool, typer.Option("--stay", help="Keep the console open after the day.")] = False,
) -> None:
    """Run a day on a 24-bus grid through a real broker on a fast clock, then replay it."""
    from gridclear.commands.demo_day import run_day
    from gridclear.example_folders import example_folder
    from gridclear.replay.harness import replay_journal
    from gridclear.terminal.logs import configure_logs

    if state is not None and state.exists() and (not state.is_dir() or any(state.iterdir())):
        raise InputError(f"{state} is not empty: name a new folder")
    configure_logs(logging.WARNING)
    console = Console(highlight=False, markup=False, soft_wrap=True)
    with tempfile.TemporaryDirectory(prefix="gridclear-demo-") as scratch:
        state = state or Path(scratch)
        head = asyncio.run(run_day(example_folder(_EXAMPLES[mechanism]), state, seconds, console, stay))
        console.print("\nReplaying the journal, against the head that the market published last.")
        audit = replay_journal(state, [head])
    console.print(verdict(audit))
    if not audit.ok or audit.failed:
        raise typer.Exit(3 if audit.ok else 1)
