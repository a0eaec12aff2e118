"""Seeded joint markets: a ring with spurs that can island, fallible units, and round figures that tie."""

import random
from datetime import UTC, datetime

from gridclear.engine.model.bids import Bid, Book, ContingencyBid, RegisteredUnit
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass, Rules

PERIOD = datetime(2026, 1, 5, tzinfo=UTC)
CLASSES = ("basic", "standard", "firm")


def random_market(seed, binding=False, buses=None):
    dice = random.Random(seed)
    whole = dice.random() < 0.5

    def figure(low, high, step=10):
        return (
            float(step * round(dice.uniform(low, high) / step))
            if whole
            else round(dice.uniform(low, high), 2)
        )

    count = buses or dice.randint(1, 8)
    names = [f"b{n}" for n in range(count)]
    ring = max(count - dice.randint(0, 2), 1)
    ends = [(n, (n + 1) % ring) for n in range(ring if ring > 1 else 0)]
    ends += [tuple(dice.sample(range(ring), 2)) for _ in range(ring // 3)]
    ends += [(dice.randrange(n), n) for n in range(ring, count)]
    lines = []
    for n, (a, b) in enumerate(ends):
        limit = figure(30, 130)
        emergency = dice.choice([None, 1.2 * limit])
        line = Line(
            f"l{n}", names[a], names[b], figure(0.1, 0.4, 0.1), limit_mw=limit, emergency_limit_mw=emergency
        )
        if dice.random() < 0.06:
            lossy = {"loss_linear": 0.05, "reverse_limit_mw": 0.0} if dice.random() < 0.5 else {}
            line = Line(line.name, line.from_bus, line.to_bus, limit_mw=limit, **lossy)
        lines.append(line)
    outages = [Contingency(f"{line.name}-out", (line.name,), dice.randint(1, 8) / 1000) for line in lines]
    if len(lines) > 2:
        outages.append(Contingency("storm", tuple(line.name for line in dice.sample(lines, 2)), 0.0005))

    bids, offers, units = [], [], []
    scarce = dice.choice([0.4, 1, 1, 1.5])
    for n in range(dice.randint(2, 5)):
        who, bus, capacity = f"gen{n}", dice.choice(names), scarce * figure(40, 160)
        availability = dice.choice([None, 0.99, 0.995, 0.998])
        units.append(RegisteredUnit(who, "u", capacity, bus, availability))
        price = figure(5, 50)
        for step in range(2):
            bids.append(
                Bid(
                    PERIOD,
                    who,
                    f"s{step}",
                    "sell",
                    price + 10 * step,
                    capacity / 2,
                    bus,
                    None,
                    "u",
                    availability,
                )
            )
        for action, low, high in (("reserve_up", 20, 300), ("reserve_down", 0, 40)):
            if dice.random() < 0.8:
                terms = figure(low, high), figure(0, capacity), bus, None, "u", figure(0, 12, 2)
                offers.append(ContingencyBid(PERIOD, who, action, action, *terms))
    for n in range(dice.randint(2, 6)):
        who, bus = f"town{n}", dice.choice(names)
        for name in dice.sample(CLASSES, dice.randint(1, 3)):
            price = (
                None if not binding and dice.random() < 0.1 else figure(30, 100) * (1 + CLASSES.index(name))
            )
            bids.append(Bid(PERIOD, who, name, "buy", price, figure(0, 50), bus, name))
        if dice.random() < 0.4:
            offers.append(
                ContingencyBid(
                    PERIOD,
                    who,
                    "shed",
                    "shed",
                    figure(50, 900),
                    figure(0, 30),
                    bus,
                    hold_price=figure(0, 8, 2),
                )
            )

    promised = (0.97, 0.988, 0.995) if binding else (0, 0, 0)
    lost_load = (300.0, 500.0, 1000.0) if binding else (400.0, 2000.0, 10_000.0)
    classes = tuple(
        AvailabilityClass(*each) for each in zip(CLASSES, promised, (0, 0, 0), lost_load, strict=True)
    )
    rules = Rules("test", "joint", classes=classes, fee=dice.choice([0.0, 0.0, 1.5]))
    book = Book(
        PERIOD, tuple(bids), tuple(offers), tuple(outages), tuple(units) if dice.random() < 0.7 else ()
    )
    return rules, Grid(tuple(map(Bus, names)), tuple(lines)), book
