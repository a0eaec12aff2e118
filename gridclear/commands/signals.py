"""How a command that runs until it is stopped hears Ctrl-C or SIGTERM."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import suppress


def on_stop_signal(stop: Callable[[], None]) -> None:
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        with suppress(NotImplementedError):  # on Windows, where Ctrl-C cancels the command instead
            asyncio.get_running_loop().add_signal_handler(stop_signal, stop)
