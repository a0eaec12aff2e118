"""Time to read and check a bids file, against the csv module alone: `python benchmarks/reading.py`."""

import csv
import random
import tempfile
import time
from pathlib import Path

from gridclear.engine.files.folder import read_bids, read_setup


def write_market(folder: Path, rows: int) -> None:
    rng = random.Random(rows)
    (folder / "market.toml").write_text('name = "reading"\n')
    with (folder / "bids.csv").open("w") as file:
        file.write("period,participant,bid,side,price,quantity\n")
        for row in range(rows):
            side, price, quantity = rng.choice(["buy", "sell"]), rng.uniform(0, 300), rng.uniform(1, 500)
            file.write(
                f"2026-01-05T{row % 24:02}:00:00Z,p{row % 997},{row},{side},{price:.2f},{quantity:.1f}\n"
            )


def main() -> None:
    print("rows       set-up s  bids s  us/row  times csv.DictReader")
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as scratch:
            write_market(folder := Path(scratch), rows)
            start = time.process_time()
            with (folder / "bids.csv").open() as file:
                assert len(list(csv.DictReader(file))) == rows
            after_peer = time.process_time()
            setup = read_setup(folder)
            after_setup = time.process_time()
            assert len(read_bids(folder, setup)[0]) == rows
            end = time.process_time()
        total_s = end - after_peer
        times = f"{after_setup - after_peer:8.1f}  {end - after_setup:6.1f}  {total_s / rows * 1e6:6.1f}"
        print(f"{rows:<9,}  {times}  {total_s / (after_peer - start):.1f}")


if __name__ == "__main__":
    main()
