"""Run pure tasks on a Dask cluster. Its scheduler gives a dead worker's tasks to the others."""

import asyncio
import logging
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from importlib.metadata import version
from itertools import islice
from typing import Any

from gridclear.engine.model.errors import ClearingError, InputError, described

WAIT_SECONDS = 30
LOOK_SECONDS = 1
TASKS_PER_WORKER = 2
_ONE_AT_A_TIME = threading.Lock()  # the solvers keep state for a whole process


def map_on_cluster(address: str, work: Callable[[Any], Any], tasks: Iterator[object]) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'gridclear[dask]'") from None
    try:
        distributed.comm.get_address_host_port(address)  # a client with a bad address hangs as it closes
    except ValueError as error:
        raise InputError(f"--scheduler {address!r} must be like tcp://host:8786 ({error})") from None
    try:
        client = distributed.Client(address, timeout=WAIT_SECONDS, set_as_default=False)
    except (OSError, TypeError) as error:
        raise ConnectionError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield from _in_order(client, work, tasks)
        except (distributed.KilledWorker, CancelledError, ImportError, OSError) as error:
            raise ClearingError(f"the cluster at {address} could not finish ({described(error)})") from None


def _in_order(client: Any, work: Callable[[Any], Any], tasks: Iterator[object]) -> Iterator[Any]:
    flying: deque[Any] = deque()
    release = version("gridclear")
    _require_worker(client)
    while True:
        room = max(len(client.nthreads()), 1) * TASKS_PER_WORKER - len(flying)
        # As bytes, so that Dask does not search every bid for futures.
        flying += (
            client.submit(run_task, release, pickle.dumps((work, task)), pure=False)
            for task in islice(tasks, max(room, 0))
        )
        if not flying:
            return
        yield pickle.loads(_outcome(client, flying.popleft()))


def _outcome(client: Any, future: Any) -> Any:
    """A task may take any time, but only while there is a worker: Dask itself would wait for ever."""
    fetching = client.gather(future, asynchronous=True)
    outcome = asyncio.run_coroutine_threadsafe(fetching, client.loop.asyncio_loop)
    while not wait([outcome], LOOK_SECONDS).done:
        _require_worker(client)
    return outcome.result()


def _require_worker(client: Any) -> None:
    if not client.nthreads():
        logging.getLogger(__name__).warning(f"the cluster has no worker: waiting {WAIT_SECONDS} s for one")
        try:
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
        except TimeoutError:
            raise TimeoutError(f"it has had no worker for {WAIT_SECONDS} s") from None


def run_task(release: str, packed: bytes) -> bytes:
    if (own := version("gridclear")) != release:
        raise ClearingError(f"a worker runs gridclear {own}, and this is {release}: install the same")
    work, task = pickle.loads(packed)
    with _ONE_AT_A_TIME:
        return pickle.dumps(work(task))
