"""Markets whose risks can be worked out exactly."""

from datetime import timedelta

import numpy as np
from msgspec.structs import replace

from gridclear.engine.model.bids import Bid, Book, ContingencyBid, RegisteredUnit
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass, ReliabilityRules, Rules
from tests.clearing.markets import PERIOD

# MW, count, forced outage rate and price, after the IEEE Reliability Test System of 1979.
_RTS = [(12, 5, 0.02, 60), (20, 4, 0.1, 130), (50, 6, 0.01, 1), (76, 4, 0.02, 16), (100, 3, 0.04, 44)]
_RTS += [(155, 4, 0.04, 12), (197, 3, 0.05, 49), (350, 1, 0.08, 11), (400, 2, 0.12, 5)]
RTS = [(mw, rate, price) for mw, count, rate, price in _RTS for _ in range(count)]
MECHANISMS = ["traced", "joint"]


def rules_of(mechanism="traced", availability=0.0, ees=0.0, outages="independent", **reliability):
    promise = AvailabilityClass("firm", availability, ees)
    return Rules("test", mechanism, classes=(promise,), reliability=ReliabilityRules(outages, **reliability))


def independent(rules, **settings):
    return replace(rules, reliability=ReliabilityRules("independent", **settings))


def fleet_book(fleet, load_mw, hour=0):
    """One bus, where all that a unit does not sell is reserve."""
    period, bids, offers, units = PERIOD + timedelta(hours=hour), [], [], []
    for index, (mw, rate, price) in enumerate(fleet):
        who, mw, price = f"u{index}", float(mw), float(price)
        bids.append(Bid(period, who, "1", "sell", price, mw, unit="u", availability=1 - rate))
        offers.append(ContingencyBid(period, who, "r", "reserve_up", price, mw, unit="u"))
        units.append(RegisteredUnit(who, "u", mw, None, 1 - rate))
    bids.append(Bid(period, "town", "1", "buy", 5000.0, float(load_mw), class_name="firm"))
    return Book(period, tuple(bids), tuple(offers), (), tuple(units))


def convolved(fleet, load_mw):
    """The LOLP, and the share of the load that is expected to be lost."""
    chance = np.ones(1)
    for mw, rate, _ in fleet:
        chance = np.pad(chance * rate, (0, mw)) + np.pad(chance * (1 - rate), (mw, 0))
    short_mw = np.maximum(load_mw - np.arange(len(chance)), 0)
    return chance[short_mw > 0.001].sum(), chance @ short_mw / load_mw


def feeders(chances, sources=((500.0, None),)):
    """A town at the end of each, and the sources at their hub."""
    towns = [f"t{n}" for n in range(len(chances))]
    grid = Grid(tuple(map(Bus, ["hub", *towns])), tuple(Line(f"to-{t}", "hub", t, 0.1) for t in towns))
    bids = [Bid(PERIOD, t, "1", "buy", 1000.0, 50.0 + n, t, "firm") for n, t in enumerate(towns)]
    for n, (mw, availability) in enumerate(sources):
        bids.append(Bid(PERIOD, f"g{n}", "1", "sell", 10.0 + n, mw, "hub", None, "u", availability))
    listed = [Contingency(f"{t}-out", (f"to-{t}",), p) for t, p in zip(towns, chances, strict=True)]
    return grid, Book(PERIOD, tuple(bids), (), tuple(listed))
