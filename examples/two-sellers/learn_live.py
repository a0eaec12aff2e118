"""Two bidders learn their mark-ups in a running market, and then the monitor measures what they did.

This script is the operator and the town. Each seller is a gateway in a process of its own.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import fmean

from gridclear import Client, Operator

FOLDER = Path(__file__).resolve().parent
GRIDCLEAR = [sys.executable, "-m", "gridclear.cli"]
SELLERS = {"east": "ep", "west": "pso"}
POPULATION = 8
FIRST = datetime(2026, 1, 5, tzinfo=UTC)
DEMAND = {"bid": "1", "side": "buy", "price": 30, "slope": -0.08, "quantity": 375}
AT_COST = {"bid": "1", "side": "sell", "price": 10, "slope": 0.02, "quantity": 300}


@asynccontextmanager
async def running(*arguments, **pipes):
    process = await asyncio.create_subprocess_exec(*GRIDCLEAR, *map(str, arguments), **pipes)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
        await process.wait()


async def next_report(gateway, kind):
    async for line in gateway.stdout:
        if (report := json.loads(line))["type"] == kind:
            return report
    sys.exit("a gateway stopped early")


async def trade(url, generations):
    """One period at cost, for comparison. Then each gate closes as soon as both learners have bid."""
    async with AsyncExitStack() as stack:
        operator = await stack.enter_async_context(Operator(url))
        town = await stack.enter_async_context(Client(url, "town"))

        async def close(period):
            await town.bid([DEMAND | {"period": period}])
            await operator.close_gate(period)

        before = FIRST - timedelta(hours=1)
        async with Client(url, SELLERS) as honest:
            for name in SELLERS:
                await honest.bid([AT_COST | {"period": before}], name)
        await close(before)

        learn = ["strategy", "learn", FOLDER, "--live", url, "--json", "--max-markup", 5]
        learn += ["--population", POPULATION, "--generations", generations]
        gateways = {
            name: await stack.enter_async_context(
                running(*learn, "--participant", name, "--method", method, stdout=subprocess.PIPE)
            )
            for name, method in SELLERS.items()
        }
        for _ in range(POPULATION * generations):
            offered = [await next_report(gateway, "offered") for gateway in gateways.values()]
            await close(offered[0]["period"])
        for name, gateway in gateways.items():
            learned = await next_report(gateway, "learned")
            print(f"{name} learned by {SELLERS[name]} to add {learned['markup']:.2f} per MWh to its cost")
            await gateway.wait()


async def run_market(state, generations):
    with tempfile.TemporaryFile("w+") as log:
        async with running(
            "serve", FOLDER, "--state", state, "--manual-gates", stdout=log, stderr=log
        ) as market:
            while not (state / "broker.url").exists():
                if market.returncode is not None:
                    log.seek(0)
                    sys.exit(log.read())
                await asyncio.sleep(0.1)
            await trade((state / "broker.url").read_text().strip(), generations)


def monitor(state):
    study = [*GRIDCLEAR, "study", "market-power", state, "--costs", FOLDER / "costs.csv", "--json"]
    output = subprocess.run(study, stdout=subprocess.PIPE, check=True).stdout
    periods = [json.loads(line) for line in output.splitlines()]
    print(f"\nThe monitor, from the journal of {len(periods)} periods and the true costs:")
    for label, chosen in (("at cost", periods[:1]), ("last generation", periods[-POPULATION:])):
        lerner, hhi = (fmean(period[key] for period in chosen) for key in ("lerner", "hhi"))
        print(f"  {label:<16} Lerner index {lerner:.3f}   HHI {hhi:,.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=25)
    parser.add_argument("--state", type=Path, help="keep the journal in this new folder")
    options = parser.parse_args()
    if options.state and options.state.exists():
        parser.error(f"{options.state} exists: name a new folder")
    with tempfile.TemporaryDirectory(prefix="gridclear-learning-") as scratch:
        state = options.state or Path(scratch)
        asyncio.run(run_market(state, options.generations))
        monitor(state)


if __name__ == "__main__":
    main()
