"""Run pure tasks on local cores or a Dask cluster. Results come in order, and few tasks are in flight."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from multiprocessing.connection import wait
from typing import Any, TypeVar

from gridclear.engine.model.errors import ClearingError, InputError
from gridclear.replay.cluster import TASKS_PER_WORKER, map_on_cluster

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Progress = Callable[[int, int], None]  # is told how much is done, and of how much

ALONE_SECONDS = 3.0  # about what a worker takes to load the kernels
MOST_DEATHS = 3  # over one task


@dataclass(frozen=True)
class Workers:
    """With neither field set, work starts in this process, and spreads to every core if it lasts."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
        tasks = iter(tasks)
        if self.scheduler is not None:
            yield from map_on_cluster(self.scheduler, work, tasks)
            return
        count, spent = self.count or _cores(), 0.0
        if count == 1 or self.count is None:
            for number, task in enumerate(tasks):
                start = time.monotonic()
                yield work(task)
                if number > 0:  # the first task loads the kernels, so its time says nothing of the work
                    spent += time.monotonic() - start
                if count > 1 and spent > ALONE_SECONDS:
                    break
        if first := list(islice(tasks, 1)):
            with closing(_Pool(count, work)) as pool:
                yield from pool.map(chain(first, tasks))


class _Pool:
    """Local processes. When one dies, the tasks in flight start again in new ones."""

    def __init__(self, count: int, work: Callable[[Any], Any]) -> None:
        self._count, self._work = count, work
        self._executor = self._start()
        self._flying: deque[tuple[object, Future[Any]]] = deque()

    def map(self, tasks: Iterator[object]) -> Iterator[Any]:
        while True:
            for task in islice(tasks, self._count * TASKS_PER_WORKER - len(self._flying)):
                self._flying.append((task, self._submit(task)))
            if not self._flying:
                return
            yield self._oldest()

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)

    def _start(self) -> ProcessPoolExecutor:
        # A fork would copy an open journal and the solvers' threads.
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _prepare_worker)

    def _submit(self, task: object) -> Future[Any]:
        try:
            return self._executor.submit(self._work, task)
        except BrokenExecutor as error:
            broken: Future[Any] = Future()
            broken.set_exception(error)
            return broken

    def _oldest(self) -> Any:
        for _ in range(MOST_DEATHS):
            try:
                outcome = self._flying[0][1].result()
            except BrokenExecutor:
                self.close()
                self._executor = self._start()
                self._flying = deque((task, self._submit(task)) for task, _ in self._flying)
            else:
                self._flying.popleft()
                return outcome
        raise ClearingError(f"workers died {MOST_DEATHS} times over one task: try fewer with --workers")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the pool
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
