"""Restart time and memory against a journal's age: `python benchmarks/restart.py`.

Each five-minute period has 20 participants, who send one message of 5 bids each. Twelve periods stay open.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.journal.store import FILE_NAME, open_for_writing
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.times import iso
from gridclear.gateways.letters import new_letter

START = datetime(2026, 1, 5, tzinfo=UTC)
PERIOD = timedelta(minutes=5)
TERMS = Terms(Setup(Rules("restart", period_minutes=5)), "clock")
OPEN_PERIODS = 12


def grow(state: Path, first_day: int, end_day: int) -> None:
    with closing(open_for_writing(state)) as store:
        recorder = Recorder(store, TERMS, START + timedelta(days=first_day))
        for n in range(288 * first_day, 288 * end_day):
            now = START + n * PERIOD
            with recorder.commit():
                for who in range(20):
                    row = {"period": iso(now + OPEN_PERIODS * PERIOD), "side": ("buy", "sell")[who % 2]}
                    bids = [
                        row | {"bid": str(k), "price": 20 + who + 7 * k, "quantity": 10} for k in range(5)
                    ]
                    recorder.receive(f"p{who}", new_letter(f"p{who}", "bids", {"bids": bids}).payload, now)
                while gate := recorder.next_gate():
                    recorder.conclude(clear_gate(gate), now)


def restart(state: Path) -> float:
    started_s = time.perf_counter()
    with closing(open_for_writing(state)) as store:
        Recorder(store, TERMS, START)
        return time.perf_counter() - started_s


def measure(state: Path) -> None:
    best_s = min(restart(state) for _ in range(5))
    tracemalloc.start()
    restart(state)
    size_mb, peak_mb = (state / FILE_NAME).stat().st_size / 1e6, tracemalloc.get_traced_memory()[1] / 1e6
    print(f"journal {size_mb:.0f} MB, restart {1000 * best_s:.1f} ms, peak allocation {peak_mb:.2f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for first_day, end_day in ((0, 1), (1, 10)):
            grow(Path(folder), first_day, end_day)
            print(f"day {end_day}: ", end="", flush=True)
            subprocess.run([sys.executable, __file__, folder], check=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
