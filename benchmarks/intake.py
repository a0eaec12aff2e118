"""Receipted bids through Mosquitto, fsync on, beside a bare echo: `python -m benchmarks.intake`."""

import sys
import tempfile
from pathlib import Path

from benchmarks.books import pglib_market
from benchmarks.load import SENDERS, Load
from benchmarks.servers import engine, mosquitto, running, write_market
from benchmarks.table import print_table


def _measure(load: Load, bus: str) -> list[float]:
    single = 20_000 / load.send(load.bids(20_000, 1, bus))
    batched = 200_000 / load.send(load.bids(2000, 100, bus))
    load.send(load.bids(10_000, 1, bus), per_second=1000)
    return [single, batched, load.p99_ms()]


def _measure_alone(load: Load, bus: str) -> list[float]:
    """The client hears its own messages from the broker. No engine can be measured as faster than that."""
    load.listen("in/+")
    return _measure(load, bus)


def intake(grid_name: str = "2869_pegase") -> None:
    grid, book = pglib_market(grid_name)
    bus = grid.buses[0].name
    with tempfile.TemporaryDirectory() as scratch, mosquitto(folder := Path(scratch)) as port:
        load = Load(port)
        load.listen(*(f"out/p{sender}" for sender in range(SENDERS)))
        with running(sys.executable, "-m", "benchmarks.echo", port, ready="open"):
            figures = {"Bare aiomqtt echo": _measure(load, bus)}
        write_market(folder, grid, book)
        with engine(folder, port):
            figures["gridclear"] = _measure(load, bus)
        figures["The client and the broker alone"] = _measure_alone(load, bus)
    echo = figures["Bare aiomqtt echo"][0]
    print_table(
        ["", "Single bids/s", "Against the echo", "Bids/s, 100 a message", "p99 at 1,000/s, ms"],
        [
            [name, f"{single:,.0f}", f"{single / echo:.2f}", f"{batched:,.0f}", f"{p99_ms:.1f}"]
            for name, (single, batched, p99_ms) in figures.items()
        ],
    )


if __name__ == "__main__":
    intake()
