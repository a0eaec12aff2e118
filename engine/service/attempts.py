"""Counts the starts of a cycle that the process did not outlive, so that none can crash it for ever."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MAX_DEATHS = 3


@contextmanager
def attempt(memo: Path | None, period: str) -> Iterator[int]:
    """Gives how often the engine has died in this period's cycle. A death leaves the memo behind."""
    deaths = 0
    if memo is not None:
        with suppress(OSError, ValueError):
            noted, count = memo.read_text().split()
            deaths = int(count) if noted == period else 0
        with suppress(OSError):  # the journal reports a bad disk
            memo.write_text(f"{period} {deaths + 1}\n")
    try:
        yield deaths
    finally:
        if memo is not None:
            with suppress(OSError):
                memo.unlink()
