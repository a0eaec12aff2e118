"""What a participant waits for after a gate, beside the cycle alone: `python -m benchmarks.gate [GRID]`."""

import statistics
import sys
import tempfile
import time
from collections import defaultdict
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from benchmarks.books import PERIOD, pglib_market
from benchmarks.load import ROOT, Heard, Load
from benchmarks.servers import engine, mosquitto, write_market
from benchmarks.table import print_table
from gridclear.engine.market.cycle import Cycle, run_cycle, warm_up
from gridclear.engine.model.bids import Book
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.messages import Statement, decode
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso

GATES = 3  # of each kind


class Wait(NamedTuple):
    cycle_s: float
    last_statement_s: float
    receipt_p99_ms: float


def _on_day(book: Book, day: int) -> Book:
    period = PERIOD + timedelta(days=day)
    bids, contingency_bids = (
        tuple(replace(bid, period=period) for bid in each) for each in (book.bids, book.contingency_bids)
    )
    return Book(period, bids, contingency_bids, book.contingencies)


def _send_book(load: Load, book: Book) -> None:
    rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for kind, bids in (("bids", book.bids), ("contingency_bids", book.contingency_bids)):
        for row in msgspec.to_builtins(bids):
            rows[f"in/{row.pop('participant')}", kind].append(row)
    load.send([load.letter(topic, kind, bids=bids) for (topic, kind), bids in rows.items()])


def _check(statements: list[Heard], cycle: Cycle) -> None:
    heard = [each for each in map(decode, (s.payload for s in statements)) if isinstance(each, Statement)]
    result = cycle.result
    expected = [(name, own.net, result.awards.get(name, {})) for name, own in result.settlements.items()]
    if [(each.participant, each.net, each.awards) for each in heard] != expected:
        raise SystemExit("the statements at the broker differ from the cycle's")


def _wait(load: Load, grid: Grid, book: Book, bids_per_second: int) -> Wait:
    """The cycle runs in this process while the engine is idle, and then in the engine."""
    cycle = run_cycle(Rules("benchmark"), grid, book)
    _send_book(load, book)
    letters = load.bids(int(bids_per_second * (20 + 4 * cycle.timings.cycle_s)), 1, grid.buses[0].name)
    close = load.letter("operator/in", "close", period=iso(book.period))
    load.events.clear()

    def is_public() -> bool:
        return any(event.topic.startswith(ROOT + "public/") for event in load.events[-10:])

    closed_s = time.perf_counter()
    load.send([close, *letters], bids_per_second or 1, until=is_public)
    load.wait_until(is_public)
    statements = [event for event in load.events if event.type == "statement"]
    _check(statements, cycle)
    return Wait(cycle.timings.cycle_s, statements[-1].time_s - closed_s, load.p99_ms())


def _row(name: str, waits: list[Wait], has_bids: bool) -> list[str]:
    cycle_s, last_statement_s, _ = map(statistics.median, zip(*waits, strict=True))
    ratio = statistics.median(wait.last_statement_s / wait.cycle_s for wait in waits)
    p99_ms = f"{max(wait.receipt_p99_ms for wait in waits):.0f}" if has_bids else ""
    return [name, f"{cycle_s:.2f}", f"{last_statement_s:.2f}", f"{ratio:.2f}", p99_ms]


def gate(grid_name: str = "2869_pegase") -> None:
    grid, book = pglib_market(grid_name)
    warm_up(grid)
    books = (_on_day(book, day) for day in range(1, 1 + 2 * GATES))
    rows = []
    with tempfile.TemporaryDirectory() as scratch, mosquitto(folder := Path(scratch)) as port:
        write_market(folder, grid, book)
        load = Load(port)
        load.listen("out/+", "operator/events", "public/cleared", "public/failed")
        with engine(folder, port):
            for name, bids_per_second in (("No bids meanwhile", 0), ("1,000 bids a second", 1000)):
                waits = [_wait(load, grid, next(books), bids_per_second) for _ in range(GATES)]
                rows.append(_row(name, waits, bool(bids_per_second)))
    print_table(
        [grid_name, "Cycle alone, s", "Gate to last statement, s", "In cycles", "Worst receipt p99, ms"], rows
    )


if __name__ == "__main__":
    gate(*sys.argv[1:])
