"""Seeded random markets. Even seeds use small whole numbers, which makes ties and degeneracy common."""

import os
import random
from datetime import UTC, datetime

from gridclear.engine.model.bids import Bid, Book, ContingencyBid
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass, RemedialRules, Rules

PERIOD = datetime(2026, 1, 5, tzinfo=UTC)


def seeds(count):
    """GRIDCLEAR_SEEDS=20 runs twenty times as many."""
    return range(count * int(os.environ.get("GRIDCLEAR_SEEDS", 1)))


def sell(participant, price, quantity, bus=None, **more):
    return Bid(PERIOD, participant, more.pop("id", "1"), "sell", price, quantity, bus, **more)


def buy(participant, price, quantity, bus=None, **more):
    return Bid(PERIOD, participant, more.pop("id", "1"), "buy", price, quantity, bus, **more)


def offer(participant, action, price, quantity, bus=None, **more):
    return ContingencyBid(PERIOD, participant, more.pop("id", "r"), action, price, quantity, bus, **more)


def book(bids, contingency_bids=(), contingencies=()):
    return Book(PERIOD, tuple(bids), tuple(contingency_bids), tuple(contingencies))


class Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.whole = seed % 2 == 0

    def amount(self, low, high, step=10):
        return float(self.randrange(low, high + 1, step)) if self.whole else self.uniform(low, high)


def random_grid(dice, most_buses):
    names = [f"b{i}" for i in range(dice.randint(1, most_buses))]
    pairs = [(names[dice.randrange(i)], names[i]) for i in range(1, len(names)) if dice.random() < 0.95]
    if len(names) > 1:
        pairs += [tuple(dice.sample(names, 2)) for _ in range(dice.randint(0, len(names)))]
    priced, loaded, shifted = (dice.random() < chance for chance in (0.3, 0.5, 0.2))
    lines = []
    for index, (a, b) in enumerate(pairs):
        limit = dice.amount(10, 90) if dice.random() < 0.8 else None
        lines.append(
            Line(
                f"l{index}",
                a,
                b,
                reactance_pu=dice.amount(10, 30) / 100,
                resistance_pu=dice.amount(0, 20) / 1000,
                limit_mw=limit,
                emergency_limit_mw=limit and dice.choice([None, limit + 10]),
                usage_price=dice.amount(0, 2, 1) * priced,
                phase_shift_deg=dice.choice([0, 0, 0, 1.5]) * shifted,
            )
        )
    buses = tuple(Bus(name, dice.amount(-20, 20) * loaded) for name in names)
    return Grid(
        buses,
        tuple(lines),
        reference_bus=dice.choice([None, *names]),
        losses=dice.choice(["none", "marginal"]),
    )


def random_market(seed, *, most_buses=9, classes=False, outages=False, promises=False, trim=False):
    dice = Dice(seed)
    grid = random_grid(dice, most_buses)
    buses = [bus.name for bus in grid.buses]
    levels = sorted(dice.sample([0.8, 0.9, 0.95, 0.99, 1.0], dice.randint(1, 3) if classes else 1))
    promised = tuple(
        AvailabilityClass(f"c{i}", level * promises, dice.choice([level, (1 + level) / 2]) * promises)
        for i, level in enumerate(levels)
    )
    names = [c.name for c in promised]
    rules = Rules(
        "random",
        pricing=dice.choice(["trace", "trace", "nodal", "pay_as_bid"]),
        period_minutes=dice.choice([15, 60]),
        fee=dice.choice([0.0, 0.0, 0.5]),
        remedial=RemedialRules(checkpoints=dice.choice([3, 16]), trim=trim),
        classes=promised,
    )
    bids, offers = [], []
    for index in range(dice.randint(1, len(buses) + 2)):
        bus, availability = dice.choice(buses), dice.choice([None, 0.98, 0.9]) if outages else None
        unit = {"unit": "u", "availability": availability}
        for step in range(dice.randint(1, 3)):
            price, quantity, name = (
                dice.amount(-10, 60),
                dice.amount(10, 50),
                dice.choice([None, None, *names]),
            )
            bids.append(sell(f"g{index}", price, quantity, bus, id=str(step), class_name=name, **unit))
        for action in ("reserve_up", "reserve_down"):
            price, quantity = dice.amount(0, 200), dice.amount(10, 30)
            offers.append(offer(f"g{index}", action, price, quantity, bus, id=action, unit="u"))
    for index in range(dice.randint(1, len(buses) + 2)):
        for step in range(dice.randint(1, 3)):
            price, quantity, bus = dice.amount(20, 100), dice.amount(10, 40), dice.choice(buses)
            bids.append(buy(f"d{index}", price, quantity, bus, id=str(step), class_name=dice.choice(names)))
        offers.append(offer(f"d{index}", "shed", dice.amount(10, 300), dice.amount(10, 30), bus))
    dice.shuffle(bids)
    if not outages:
        return rules, grid, book(bids)

    lines = [line.name for line in grid.lines]
    lost = [(line,) for line in lines] + [tuple(dice.sample(lines, n)) for n in (2, 2, 3) if n <= len(lines)]
    listed = [Contingency(f"out{i}", each, dice.choice([0.001, 0.01, 0.04])) for i, each in enumerate(lost)]
    return rules, grid, book(bids, [each for each in offers if dice.random() < 0.6], listed)
