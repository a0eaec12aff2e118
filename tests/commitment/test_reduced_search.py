"""The search on watched lines and fleets, against the whole program."""

import math
import random

import pytest
from msgspec.structs import replace

from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.mechanism_rules import SpinningReserve
from tests.commitment.markets import at, buy, cleared, output, sell, town, unit
from tests.commitment.test_properties import seeds

PERIODS = range(5)


def meshed_grid(rng):
    """A ring with a spur, and an island behind a line with no reactance."""
    lines = [
        Line(a + b, a, b, rng.choice([0.1, 0.3]), limit_mw=rng.choice([None, 25, 50, 90]))
        for a, b in ("ab", "bc", "ca", "cd")
    ]
    lines[0] = replace(lines[0], phase_shift_deg=rng.choice([0, 2]), reverse_limit_mw=rng.choice([None, 10]))
    lines.insert(rng.randrange(5), Line("ae", "a", "e", limit_mw=30))
    return Grid(tuple(map(Bus, "abcde")), tuple(lines), reference_bus=rng.choice("ac"))


def stations(rng):
    bids = []
    for bus in rng.sample("abcde", 2):
        terms = {f"ramp_{way}_mw": rng.choice([None, 10, 25]) for way in ("up", "down")}
        terms |= {f"{edge}_limit_mw": rng.choice([None, 15, 30]) for edge in ("start", "stop")}
        terms |= {"min_up_hours": rng.randint(1, 4), "min_down_hours": rng.randint(1, 2)}
        terms |= {"initial_mw": rng.choice([None, None, 20, 45]), "start_cost": rng.choice([0, 300])}
        terms |= {"slope": rng.choice([0, 0, 0, 0.2]), "fixed_cost": 100, "bus": bus}
        price = rng.randint(10, 40)
        for number in range(rng.randint(1, 3)):
            bids += unit(f"{bus}{number}", PERIODS, price, 10, 60, **terms)
    for bus in "abcde":
        bids += [buy(t, f"town-{bus}", None, rng.randint(1, 45), bus=bus) for t in PERIODS]
        bids += [sell(t, f"peak-{bus}", 80, 50, bus=bus) for t in PERIODS if rng.random() < 0.95]
    return bids


def outcome(bids, settings, grid, **rules):
    try:
        details = cleared(bids, settings, grid, **rules)[0].details
    except ClearingError as error:
        assert "infeasible" in str(error)
        return math.inf, math.inf
    return details["bound"], details["objective"]


@pytest.mark.parametrize("seed", seeds(4, 30))
def test_the_whole_programs_optimum_lies_between_the_bound_and_the_cost(seed):
    rng = random.Random(seed)
    grid = meshed_grid(rng)
    bids = stations(rng)
    settings = {"reserves": (SpinningReserve(at(2), rng.choice([0, 15])),)}
    best = outcome(bids, settings | {"gap": 1e-9}, grid, revision=1)[1]
    gap = rng.choice([0, 1e-9, 0.01])
    bound, cost = outcome(bids, settings | {"gap": gap}, grid)
    assert bound - 1e-3 <= best <= cost + 1e-3
    assert cost <= best * (1 + gap) / (1 - gap) + 1e-3


def test_a_fleet_cannot_lend_one_unit_the_ramp_of_another():
    """Two that make 69 MW could reach 89 as one. But one is at 49 of its 50, so they reach 80."""
    terms = {"ramp_up_mw": 10, "start_limit_mw": 20, "fixed_cost": 100}
    bids = [bid for who in "xy" for bid in unit(who, range(6), 10, 20, 50, **terms)]
    bids += town(20, 30, 39, 39, 69, 89) + [sell(t, "peak", 100, 100) for t in range(6)]
    assert output(cleared(bids), "peak") == [0, 0, 0, 0, 0, 9]


def test_a_line_that_only_a_whole_block_overloads_is_put_back():
    """Half of the block serves the town over a line that is half full. All of it does not fit."""
    grid = Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", 0.1, limit_mw=80),))
    bids = [sell(0, "lake", 10, 100, bus="a", block="day"), sell(0, "peak", 90, 100, bus="b")]
    bids += [buy(0, "town", None, 50, bus="b"), buy(0, "pump", 5, 50, bus="b")]
    results = cleared(bids, grid=grid)
    assert (output(results, "lake"), output(results, "peak")) == ([0], [50])
    assert not results[0].details["node_limit_reached"]
