"""Small pool markets, by hand and at random."""

import random
from datetime import UTC, datetime

from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Bid, Book
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import Rules

PERIOD = datetime(2026, 1, 5, tzinfo=UTC)
ONE_BUS = Grid()


def sell(name, price, quantity, bus=None, slope=0.0, least=0.0, **more):
    return Bid(PERIOD, name, "1", "sell", price, quantity, bus, slope=slope, min_quantity_mw=least, **more)


def buy(name, price, quantity, bus=None, slope=0.0, least=0.0):
    return Bid(PERIOD, name, "1", "buy", price, quantity, bus, slope=slope, min_quantity_mw=least)


def clear(bids, grid=ONE_BUS, **rules):
    return run_cycle(Rules("test", "pool", **rules), grid, Book(PERIOD, tuple(bids))).result


def awards(result):
    return {name: own["1"] for name, own in result.awards.items()}


def random_market(seed):
    """Round figures, so that ties and degenerate vertices are common."""
    rng = random.Random(seed)
    names = [str(n) for n in range(rng.choice([1, 1, 2, 3, 5, 8]))]
    ends = [(name, rng.choice(names[:n])) for n, name in enumerate(names) if n and rng.random() < 0.95]
    ends += [rng.sample(names, 2) for _ in range(rng.randrange(len(names)))]
    lines = [
        Line(str(n), a, b, rng.choice([0.1, 0.1, 0.25, 0.03]), limit_mw=rng.choice([None, 10.0, 20.0, 50.0]))
        for n, (a, b) in enumerate(ends)
    ]
    slopes = rng.choice([[0.0], [0.0, 0.0, 0.02, 0.5], [1e-4, 0.1, 0.3, 2.0]])
    bids = []
    for n in range(rng.randrange(1, 25)):
        bus, quantity, price = rng.choice(names), rng.choice([10, 20, 30, 45.5]), rng.randrange(-2, 10) * 5.0
        slope, least = rng.choice(slopes), rng.choice([0] * 12 + [5, 10])
        kind = rng.random()
        if kind < 0.55:
            bids.append(sell(f"s{n}", price, quantity, bus, slope, least))
        elif kind < 0.88:
            bids.append(buy(f"b{n}", price + 10, quantity, bus, -slope, least))
        else:
            bids.append(buy(f"f{n}", None, quantity, bus))
    return bids, Grid(tuple(map(Bus, names)), tuple(lines))
