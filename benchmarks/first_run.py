"""The first `clear` after an install, beside the second."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.table import print_table
from gridclear.example_folders import example_folder

MECHANISMS = {"traced": "rts24", "joint": "rts24-joint"}


def _clear(folder: Path, cache: str) -> tuple[float, bytes]:
    command = [sys.executable, "-m", "gridclear.cli", "clear", "--json", str(folder)]
    start = perf_counter()
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
    )
    return perf_counter() - start, done.stdout


def first_run() -> None:
    rows = []
    for mechanism, example in MECHANISMS.items():
        with tempfile.TemporaryDirectory() as cache:
            (first_s, first), (second_s, second) = (_clear(example_folder(example), cache) for _ in range(2))
        if first != second:
            raise SystemExit(f"the first `clear` of {example} differs from the second")
        rows.append([mechanism, f"{first_s:.1f}", f"{second_s:.1f}", f"{first_s - second_s:.1f}"])
    print_table(["Mechanism", "First, s", "Second, s", "Compiling, s"], rows)
