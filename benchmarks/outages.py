"""The time from an outage to its instructions, against the cycle's: `python -m benchmarks.outages`."""

import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from benchmarks.books import PERIOD, pglib_market
from gridclear.engine.journal.recorder import Recorder
from gridclear.engine.journal.store import Store, open_for_writing
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.cycle import warm_up
from gridclear.engine.market.delivery.remedy import plan_remedy
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.model.topics import OPERATOR
from gridclear.gateways.letters import new_letter


def seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def clear(recorder: Recorder) -> None:
    with recorder.commit():
        recorder.close(PERIOD, PERIOD)
        recorder.conclude(clear_gate(recorder.market.gate(PERIOD)), PERIOD)


def instruct(recorder: Recorder, plan: str, **fields: object) -> None:
    with recorder.commit():
        recorder.receive(OPERATOR, new_letter(OPERATOR, "outage", fields).payload, PERIOD)
    emergency = recorder.next_emergency()
    assert emergency is not None
    remedy = plan_remedy(emergency)
    assert remedy.orders.plan == plan, remedy.error
    with recorder.commit():
        recorder.instruct(remedy, PERIOD)


def measure(name: str, store: Store) -> str:
    grid, book = pglib_market(name)
    warm_up(grid)
    terms = Terms(Setup(Rules(name), grid, book.contingencies))
    recorder, (first, second) = Recorder(store, terms, PERIOD), (c.lines for c in book.contingencies[:2])
    with recorder.commit():
        recorder.load(replace(book, contingencies=()), PERIOD)
    times = [
        seconds(lambda: clear(recorder)),
        seconds(lambda: instruct(recorder, "listed", lines=first)),
        seconds(lambda: instruct(recorder, "solved", lines=second)),
        seconds(lambda: instruct(Recorder(store, terms, PERIOD), "listed", lines=second, restored=True)),
    ]
    return f"| {name} | {len(book.bids):,} | " + " | ".join(f"{each:.2f} s" for each in times) + " |"


if __name__ == "__main__":
    print("| Grid | Bids | Cycle | Listed | Solved | Listed, after a restart |")
    for grid_name in ("118_ieee", "1354_pegase", "2869_pegase"):
        with tempfile.TemporaryDirectory() as folder, closing(open_for_writing(Path(folder))) as journal:
            print(measure(grid_name, journal), flush=True)
