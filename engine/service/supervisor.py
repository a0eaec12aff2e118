"""Keeps the embedded broker alive for just as long as the engine. Runs as a script: STORE COMMAND...

The engine holds the other end of standard input, which the system closes however the engine dies.
Any byte on it has the broker read its settings again.
"""

import os
import select
import shutil
import signal
import subprocess
import sys

POLL_S = 0.2


def supervise(store: str, command: list[str]) -> None:
    while True:
        # The journal is the record. A killed broker's own store may be torn, and is of no use.
        shutil.rmtree(store, ignore_errors=True)
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as broker:
            try:
                while broker.poll() is None:
                    if (order := _next_order()) == b"":
                        return
                    if order:
                        broker.send_signal(signal.SIGHUP)
            finally:
                broker.kill()
        if _next_order() == b"":
            return


def _next_order() -> bytes | None:
    """Empty once the engine has gone."""
    return os.read(0, 4096) if select.select([0], [], [], POLL_S)[0] else None


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the broker goes too
    supervise(sys.argv[1], sys.argv[2:])
