"""Small journals, and the command line run in this process."""

import io
import json
import random
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta

from typer.main import get_command

from gridclear.cli import build_app
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
APP = get_command(build_app())


def bid(who, side, price, mw, bus=None, hour=0, name="1", **more):
    price = None if price is None else float(price)
    return Bid(MONDAY + timedelta(hours=hour), who, name, side, price, float(mw), bus, **more)


def journal(state, bids, grid=None, contingencies=(), **rules):
    setup = Setup(Rules("test", **rules), grid or Grid(), contingencies)
    raise_failures(clearing for clearing in clear_bids(setup, bids, [], state) if clearing.error)
    return state


def four_bus(state, limit_3=65.0, limit_4=75.0):
    """Dekrajangpetch (1999), tables 3.1, 3.2 and 8.2."""
    rows = [("1", "4", 0.2, 0.001, 20.0), ("4", "2", 0.2, 0.001, 30.0)]
    rows += [("2", "3", 0.25, 0.0055, limit_3), ("1", "3", 0.2, 0.004, limit_4)]
    lines = tuple(Line(str(n), *row, usage_price=1.0) for n, row in enumerate(rows, 1))
    buses = tuple(Bus(str(n), mw) for n, mw in enumerate((65.0, 35.23, -100.0, 0.0), 1))
    bids = [
        bid("genco1", "sell", 8, 10, "1"),
        bid("genco2", "sell", 9, 15, "2"),
        bid("esco1", "buy", 11, 20, "3"),
    ]
    return journal(state, bids, Grid(buses, lines, reference_bus="4", losses="marginal"))


def two_buses(limit_mw=50.0):
    return Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", 0.1, limit_mw=limit_mw),))


def pocket(hour=0, demand_price=100, demand_mw=80):
    """Cheap power at `a`, and a dear seller beside the load at `b`."""
    return [
        bid("cheap", "sell", 10, 200, "a", hour),
        bid("dear", "sell", 40, 100, "b", hour),
        bid("town", "buy", demand_price, demand_mw, "b", hour),
    ]


def meshed(seed, hours=(0,), sloped=False):
    chance = random.Random(seed)
    ends = [(n, (n + 1) % 5) for n in range(5)] + [(0, 2), (1, 3)]
    lines = tuple(
        Line(f"l{n}", str(a), str(b), chance.uniform(0.1, 0.4), limit_mw=chance.uniform(10, 40))
        for n, (a, b) in enumerate(ends)
    )
    bids = [
        bid(
            f"{side}{n}",
            side,
            chance.uniform(low, low + 40),
            chance.uniform(20, 80),
            str(chance.randrange(5)),
            hour,
            slope=sign * chance.uniform(0.05, 0.3) * sloped * (n % 2),
        )
        for hour in hours
        for side, low, sign in (("sell", 10, 1), ("buy", 30, -1))
        for n in range(4)
    ]
    return bids, Grid(tuple(Bus(str(n)) for n in range(5)), lines)


def command(*words):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)) as out:
        assert not APP.main(list(map(str, words)), standalone_mode=False)
    return out.buffer.getvalue().decode()


def study(*words):
    return [json.loads(line) for line in command("study", *words, "--json").splitlines()]


def written(path, text):
    path.write_text(text)
    return path
