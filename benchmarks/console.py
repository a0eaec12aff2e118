"""How the console bears a large cycle: `python -m benchmarks.console [PICTURE.png]`. Needs Chromium."""

import asyncio
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from msgspec.structs import replace
from playwright.sync_api import Page

from benchmarks.books import pglib_market
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup, Terms
from gridclear.engine.service.launch import open_service
from tests.results.browser import launch, visit

CONTINGENCIES = 5
STEPS = 10
WATCH_PAUSES = """window.pauses = [0];
new PerformanceObserver((list) => pauses.push(...list.getEntries().map((task) => task.duration)))
    .observe({type: "longtask"})"""


def timed(action: Callable[[], object], page: Page, shown: str) -> float:
    started_s = time.perf_counter()
    action()
    page.locator(shown).first.wait_for()
    return time.perf_counter() - started_s


def measure(broker_url: str, busiest: str) -> None:
    command = [sys.executable, "-m", "gridclear.cli", "console", "--broker", broker_url, "--port", "0"]
    with launch() as browser, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as console:
        try:
            url, started_s = next(iter(console.stdout or ())).split()[-1], time.perf_counter()
            with visit(browser, url) as page:
                page.locator("#outcomes").wait_for()
                print(f"new console to a whole page: {time.perf_counter() - started_s:.2f} s")
                print(f"a late page: {timed(page.reload, page, '#outcomes'):.2f} s")
                page.evaluate(WATCH_PAUSES)
                walk(page, busiest)
                print(f"longest pause of the page: {page.evaluate('Math.max(...pauses)'):.0f} ms")
                if sys.argv[1:]:
                    page.screenshot(path=sys.argv[1], full_page=True)
        finally:
            console.terminate()


def walk(page: Page, name: str) -> None:
    picked_s = timed(
        lambda: page.select_option("#participant", name), page, f"#traders .total >> text={name}"
    )
    print(f"another participant, with {page.get_attribute('#place', 'max')} steps: {picked_s:.2f} s")
    times_s = [
        timed(lambda: page.dispatch_event("#forward", "click"), page, f"text=Its step {place} of")
        for place in range(2, STEPS + 2)
    ]
    print(f"a step, median of {STEPS}: {median(times_s):.2f} s")


async def main(state: Path) -> None:
    grid, book = pglib_market("2869_pegase")
    book = replace(book, contingencies=book.contingencies[:CONTINGENCIES])
    setup = Setup(Rules("pegase"), grid, book.contingencies)
    (clearing,) = clear_bids(setup, book.bids, book.contingency_bids, state)
    print(f"{len(grid.buses):,} buses, {len(book.bids):,} bids, {clearing.results[0].steps:,} steps")
    busiest = max((n for n in clearing.notices if n.type == "steps"), key=lambda n: len(n.payload)).party
    async with open_service(Terms(setup), state) as service:
        running = asyncio.create_task(service.run())
        try:
            await asyncio.to_thread(measure, service.broker.url, busiest)
        finally:
            service.stop()
            await running


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
