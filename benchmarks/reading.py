"""Time to read and check a bids file, against the csv module alone: `python -m benchmarks.reading`."""

import csv
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.table import print_table
from gridclear.engine.files.check import read_to_clear
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.model.bids import Bid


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


def peer(folder: Path) -> list[dict[str, str]]:
    with (folder / "bids.csv").open() as file:
        return list(csv.DictReader(file))


def as_clear_does(folder: Path) -> list[Bid]:
    """One pass over the file, with all the warnings."""
    return read_to_clear(folder).bids


def in_two_calls(folder: Path) -> list[Bid]:
    """With no participants.csv, the set-up takes a pass of its own for the names."""
    return read_bids(folder, read_setup(folder))[0]


def seconds(read: Callable[[Path], list[Bid]], folder: Path) -> tuple[float, float]:
    """Ours and the peer's."""
    start = time.process_time()
    rows = peer(folder)
    peer_s = time.process_time() - start
    written = hash(
        tuple((r["participant"], r["bid"], r["side"], float(r["price"]), float(r["quantity"])) for r in rows)
    )
    del rows
    start = time.process_time()
    bids = read(folder)
    ours_s = time.process_time() - start
    assert written == hash(tuple((b.participant, b.id, b.side, b.price, b.quantity_mw) for b in bids))
    return ours_s, peer_s


def main() -> None:
    table = []
    for rows, repeats in ((100_000, 3), (1_000_000, 1)):
        with tempfile.TemporaryDirectory() as scratch:
            write_market(folder := Path(scratch), rows)
            for name, read in (("As `clear` does", as_clear_does), ("In two calls", in_two_calls)):
                ours_s, peer_s = map(min, zip(*(seconds(read, folder) for _ in range(repeats)), strict=True))
                figures = (ours_s, ours_s / rows * 1e6, ours_s / peer_s)
                table.append([f"{rows:,}", name, *(f"{figure:.1f}" for figure in figures)])
    print_table(["Rows", "Read", "Seconds", "Microseconds a row", "Times `csv.DictReader` alone"], table)


if __name__ == "__main__":
    main()
