"""The processes that a benchmark of the running market needs, all on loopback."""

import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from gridclear.engine.files.writing import write_table
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid


@contextmanager
def running(*command: object, ready: str) -> Iterator[None]:
    arguments = [str(each) for each in command]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            if not any(ready in line for line in process.stdout or ()):
                raise SystemExit(f"{arguments[0]} did not start")
            yield
        finally:
            process.kill()


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = [
        f"listener {port} 127.0.0.1",
        "allow_anonymous true",
        "set_tcp_nodelay true",
        "max_queued_messages 100000",
    ]
    (folder / "mosquitto.conf").write_text("\n".join([*settings, ""]))
    with running(
        shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", folder / "mosquitto.conf", ready="running"
    ):
        yield port


def engine(folder: Path, port: int) -> AbstractContextManager[None]:
    flags = ["--state", folder / "state", "--manual-gates", "--broker", f"mqtt://127.0.0.1:{port}"]
    return running(sys.executable, "-m", "gridclear.cli", "serve", folder, *flags, ready="is open at")


def write_market(folder: Path, grid: Grid, book: Book) -> None:
    for name, rows in (("buses", grid.buses), ("lines", grid.lines), ("contingencies", book.contingencies)):
        write_table(folder / f"{name}.csv", rows)
    settings = f'[network]\nbase_mva = {grid.base_mva}\nreference_bus = "{grid.reference_bus}"\n'
    (folder / "market.toml").write_text(f'name = "benchmark"\n{settings}')
