"""The thread that runs the cycles. It gives way to receipts, and to instructions after an outage."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

_NICENESS = 5  # a third of a rival's share of a core, so that no flood of messages can starve a cycle


def new_cycle_thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "cycle", initializer=_give_way)


def _give_way() -> None:
    """Only Linux gives a thread a priority of its own. The kernels' threads inherit it."""
    if sys.platform == "linux":
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)
