"""Keeps the embedded broker alive for just as long as the engine. Runs as a script: STORE BYTES COMMAND...

The engine holds the other end of standard input, which the system closes however the engine dies.
Any byte on it has the broker read its settings again.

The broker stores messages for sessions whose client has left, with no limit to each, and once its store is
full it lets nobody in. So past BYTES it is started afresh, with no sessions. Clients connect again.
"""

import itertools
import os
import select
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

POLL_S = 0.2
POLLS_PER_MEASURE = 5


def supervise(store: Path, most_bytes: int, command: list[str]) -> None:
    while True:
        # The journal is the record. A killed broker's own store may be torn, and is of no use.
        shutil.rmtree(store, ignore_errors=True)
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as broker:
            try:
                for poll in itertools.count():
                    if (order := _next_order()) == b"":
                        return
                    if order:
                        broker.send_signal(signal.SIGHUP)
                    if broker.poll() is not None:
                        break
                    if poll % POLLS_PER_MEASURE == 0 and _disk_bytes(store) > most_bytes:
                        print("readers have left too much unread: starting afresh", flush=True)
                        break
            finally:
                broker.kill()
        if _next_order() == b"":
            return


def _disk_bytes(store: Path) -> int:
    """By blocks, so that many small sessions count too."""
    blocks = 0
    for folder, _, names in os.walk(store):
        for name in names:
            with suppress(OSError):  # the broker has just removed it
                blocks += Path(folder, name).stat().st_blocks
    return 512 * blocks


def _next_order() -> bytes | None:
    """Empty once the engine has gone."""
    return os.read(0, 4096) if select.select([0], [], [], POLL_S)[0] else None


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the broker goes too
    supervise(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
