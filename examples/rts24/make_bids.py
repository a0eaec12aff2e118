"""Write the tables of rts24 and rts24-joint: `python examples/rts24/make_bids.py [EXAMPLES]`."""

import csv
import math
import random
import shutil
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from gridclear.engine.files.writing import write_table
from gridclear.engine.model.bids import Bid, ContingencyBid, RegisteredUnit
from gridclear.engine.model.grid import Contingency

HERE = Path(__file__).resolve().parent
SEED = 24

# Published figures: see README.md. By size in MW: the fuel's price, and (MW reached, incremental heat rate).
OIL, COAL, GAS = 6.44, 1.54, 8.21
CURVES = {
    12: (OIL, [(6, 10.330), (9.6, 11.668), (12, 13.219)]),
    20: (GAS, [(16, 10.139), (19.8, 14.272), (20, 14.427)]),
    76: (COAL, [(38, 9.966), (60.8, 11.576), (76, 13.311)]),
    100: (OIL, [(50, 8.708), (80, 9.420), (100, 9.877)]),
    155: (COAL, [(93, 8.541), (124, 8.900), (155, 9.381)]),
    197: (OIL, [(118.2, 8.833), (157.6, 9.225), (197, 9.620)]),
    350: (COAL, [(227.5, 8.896), (280, 9.244), (350, 9.768)]),
    400: (COAL, [(200, 8.965), (320, 9.210), (400, 9.438)]),
}
LOAD_PERCENT = {1: 3.8, 2: 3.4, 3: 6.3, 4: 2.6, 5: 2.5, 6: 4.8, 7: 4.4, 8: 6.0, 9: 6.1, 10: 6.8}
LOAD_PERCENT |= {13: 9.3, 14: 6.8, 15: 11.1, 16: 3.5, 18: 11.7, 19: 6.4, 20: 4.5}

# Made up for this example. A fleet is (bus, size in MW) for each unit.
FLEETS = {
    "north-coal": [(18, 400), (21, 400), (22, 400), (22, 76), (18, 155)],
    "ridge-power": [(15, 155), (16, 155), (21, 350), (15, 12)],
    "delta-energy": [(23, 350), (13, 197), (13, 197), (13, 197)],
    "valley-gen": [(7, 100), (7, 100), (7, 100), (2, 76), (1, 76), (1, 20)],
}
RETAILERS = {"city-light": range(1, 7), "south-supply": range(7, 15), "metro-retail": range(15, 25)}
DEMAND = {"interruptible": (0.15, 55), "standard": (0.35, 110), "firm": (0.5, 180)}  # share, price
PEAK_MW = 2850
HOURLY_PERCENT = [
    64,
    60,
    58,
    57,
    58,
    62,
    72,
    84,
    92,
    94,
    95,
    94,
    93,
    92,
    91,
    92,
    96,
    100,
    99,
    95,
    89,
    81,
    73,
    67,
]
HOURS_TO_FAILURE = {12: 3000, 20: 500, 76: 2000, 100: 1200, 155: 1000, 197: 1000, 350: 1100, 400: 1100}
RESERVE_SHARE = 0.12  # of each unit
SHED_SHARE = 0.03
HOLD_SHARE = {"reserve_up": 0.04, "reserve_down": 0.05, "shed": 0.005}  # a hold price, over the price of use


def units() -> Iterator[RegisteredUnit]:
    for seller, fleet in FLEETS.items():
        for number, (bus, size) in enumerate(fleet, 1):
            availability = round(math.exp(-1 / HOURS_TO_FAILURE[size]), 6)
            yield RegisteredUnit(seller, f"u{number}-{size}", size, str(bus), availability)


def seller_bids(period: datetime, rng: random.Random, energy_share: float) -> Iterator[Bid | ContingencyBid]:
    for unit in units():
        seller, name, bus = unit.participant, unit.name, unit.bus
        fuel_price, curve = CURVES[int(unit.capacity_mw)]
        cost_per_heat, reached = fuel_price * rng.uniform(1.02, 1.2), 0.0
        for step, (mw, heat_rate) in enumerate(curve, 1):
            price = round(heat_rate * cost_per_heat, 2)
            quantity, reached = round((mw - reached) * energy_share, 2), mw
            yield Bid(
                period, seller, f"{name}-{step}", "sell", price, quantity, bus, None, name, unit.availability
            )
        mw, up, down = (
            round(unit.capacity_mw * RESERVE_SHARE, 2),
            round(price * 1.5, 2),
            round(price * 0.2, 2),
        )
        yield ContingencyBid(period, seller, f"{name}-up", "reserve_up", up, mw, bus, unit=name)
        yield ContingencyBid(period, seller, f"{name}-down", "reserve_down", down, mw, bus, unit=name)


def buyer_bids(period: datetime, rng: random.Random) -> Iterator[Bid | ContingencyBid]:
    for bus, percent in LOAD_PERCENT.items():
        buyer = next(name for name, buses in RETAILERS.items() if bus in buses)
        load_mw = PEAK_MW * HOURLY_PERCENT[period.hour] / 100 * percent / 100 * rng.uniform(0.96, 1.04)
        for name, (share, usual_price) in DEMAND.items():
            price = round(usual_price * rng.uniform(0.8, 1.2), 2)
            yield Bid(period, buyer, f"{name}-{bus}", "buy", price, round(load_mw * share, 1), str(bus), name)
        price = round(rng.uniform(300, 600), 2)
        yield ContingencyBid(
            period, buyer, f"shed-{bus}", "shed", price, round(load_mw * SHED_SHARE, 1), str(bus)
        )


def contingencies(rng: random.Random) -> Iterator[Contingency]:
    with (HERE / "lines.csv").open(encoding="utf-8") as file:
        names = [row["line"] for row in csv.DictReader(file)]
    for name in names:
        yield Contingency(f"{name}-out", (name,), round(rng.uniform(0.0002, 0.0009), 5))
    for towers in ("A25", "A31", "A32", "A33"):  # two circuits that fall together
        yield Contingency(f"{towers}-both", (f"{towers}-1", f"{towers}-2"), 0.00005)


def for_joint(bid: Bid | ContingencyBid) -> Bid | ContingencyBid:
    """The register says where each unit is and how often it fails, and holding reserve has a price."""
    if isinstance(bid, ContingencyBid):
        bid = replace(bid, hold_price=round(bid.price * HOLD_SHARE[bid.action], 2))
        if bid.action == "shed":  # interruptible load can be curtailed for less than these bids ask
            bid = replace(bid, class_name="standard")
    elif bid.unit:
        bid = replace(bid, availability=None)
    return replace(bid, bus=None) if bid.unit else bid


def write_day(out: Path, joint: bool) -> None:
    rng = random.Random(SEED)
    # A joint market divides each unit between energy and reserve. In the other, its seller does.
    energy_share = 1 if joint else 1 - RESERVE_SHARE
    periods = [datetime(2026, 1, 5, hour, tzinfo=UTC) for hour in range(24)]
    bids = [bid for at in periods for bid in (*seller_bids(at, rng, energy_share), *buyer_bids(at, rng))]
    out.mkdir(exist_ok=True)
    if joint:
        bids = list(map(for_joint, bids))
        write_table(out / "units.csv", list(units()))
        for name in ("buses.csv", "lines.csv"):
            shutil.copyfile(HERE / name, out / name)
    write_table(out / "bids.csv", [bid for bid in bids if isinstance(bid, Bid)])
    write_table(out / "contingency_bids.csv", [bid for bid in bids if isinstance(bid, ContingencyBid)])
    write_table(out / "contingencies.csv", list(contingencies(rng)))


def main(examples: Path) -> None:
    write_day(examples / "rts24", joint=False)
    write_day(examples / "rts24-joint", joint=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else HERE.parent)
