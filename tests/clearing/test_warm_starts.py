"""Along a ladder, a far action's effect on a line fades to nothing, as it does across a continent."""

import random

import numpy as np
import pytest

from gridclear.engine.grid.network import network_of
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.planner import Planner
from tests.clearing.markets import book, buy, offer, sell

RUNGS = 24


def ladder(seed):
    """Power crosses the first rung, which has a twin that can fail."""
    dice = random.Random(seed)
    ends = [(f"a{n}", f"b{n}") for n in range(1, RUNGS)]
    ends += [(f"{side}{n}", f"{side}{n + 1}") for side in "ab" for n in range(RUNGS - 1)]
    lines = [Line(a + b, a, b, dice.uniform(0.1, 0.3)) for a, b in ends]
    lines += [Line(name, "a0", "b0", 0.1, limit_mw=60.0) for name in ("rung", "twin")]
    buses = [f"{side}{n}" for side in "ab" for n in range(RUNGS)]
    bids, offers = [sell("plant", 10, 200, "a0"), buy("town", 90, 200, "b0")], []
    for bus in buses:
        bids += [sell(f"g{bus}", 20, 10, bus), buy(f"d{bus}", 80, 10, bus)]
        offers += [
            offer(f"g{bus}", f"reserve_{way}", dice.uniform(10, 90), 10, bus, id=way)
            for way in ("up", "down")
        ]
    return Grid(tuple(map(Bus, buses)), tuple(lines)), book(
        bids, offers, [Contingency("twin", ("twin",), 0.1)]
    )


def warm_and_cold(seed, revision):
    """The expected cost with 75 MW crossing, planned after 200 MW and planned alone."""
    grid, market = ladder(seed)
    exposure = Exposure(network_of(grid), Rules("m", revision=revision), market)
    heavy, light = (np.array([[mw, mw, *exposure.bids.quantity_mw[2:]]]) for mw in (200.0, 75.0))
    costs = Planner(exposure).expected_costs
    return costs(exposure.points([heavy, light], 0))[1], costs(exposure.point(light, 0))[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_checkpoint_does_not_keep_the_reserve_that_only_the_one_before_needed(seed):
    warm, cold = warm_and_cold(seed, revision=2)
    assert cold > 0
    assert warm == pytest.approx(cold, rel=1e-4)


def test_the_first_revision_still_does_so_that_its_journals_replay():
    warm, cold = warm_and_cold(0, revision=1)
    assert warm > 10 * cold
