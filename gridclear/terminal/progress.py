"""Progress on standard error, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

REFRESH_PER_S = 4


class Bar:
    """It sweeps until told how much there is to do, and leaves nothing behind."""

    def __init__(self, doing: str) -> None:
        self._shown = sys.stderr.isatty()
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        self._progress = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=REFRESH_PER_S,
        )
        self._task = self._progress.add_task(doing, total=None)

    def __enter__(self) -> "Bar":
        if self._shown:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._progress.stop()

    def __call__(self, done: int, total: int) -> None:
        self._progress.update(self._task, completed=done, total=total)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Make way for output."""
        self.__exit__()
        yield
        self.__enter__()
