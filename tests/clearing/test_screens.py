"""A large grid's plans skip lines and actions. Here small grids do, and must get the same answers."""

import numpy as np
import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.grid import outage
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.reliability import exposure as exposures
from gridclear.engine.reliability import planner
from gridclear.engine.reliability.assessment import assess
from gridclear.engine.reliability.exposure import Exposure
from tests.clearing.markets import random_market, seeds
from tests.joint import markets as joint_markets


@pytest.fixture
def screen(monkeypatch):
    return lambda: monkeypatch.setattr(exposures, "_SCREENED_FROM_LINES", 1)


def planned(rules, grid, book):
    """Each plan's cost at each level of the strict order, and the expected cost along the trace."""
    network = network_of(grid)
    exposure = Exposure(network, rules, book)
    trace = TracedAuction(network, rules, network.base_flow_mw).run(exposure.bids)
    contracts = [trace.awards_mw(len(book.bids), trace.steps * n // 5)[None] for n in range(6)]
    costs = planner.Planner(exposure).expected_costs(exposure.points(contracts, 0))
    assessment = assess(exposure, rules, contracts[-1])
    levels = [
        np.bincount(exposure.action_level[p.action], p.used_mw * exposure.action_price[p.action], 3)
        for p in assessment.plans
    ]
    return exposure.screens, np.array(levels), [plan.unsecurable for plan in assessment.plans], costs


@pytest.mark.parametrize("seed", seeds(16))
def test_screened_plans_cost_the_same_at_every_level(seed, screen):
    rules, grid, book = random_market(seed, most_buses=120, outages=True)
    offers = tuple(replace(each, price=each.price - 10) for each in book.contingency_bids)  # some negative
    market = rules, grid, replace(book, contingency_bids=offers)
    was_screened, levels, unsecurable, costs = planned(*market)
    screen()
    screened = planned(*market)
    assert (was_screened, screened[0]) == (False, bool(grid.lines))
    assert screened[1] == pytest.approx(levels, rel=1e-6, abs=1e-3)
    assert screened[2] == unsecurable
    assert screened[3] == pytest.approx(costs, rel=1e-6, abs=1e-3)


@pytest.mark.parametrize("seed", seeds(8))
def test_a_screened_joint_market_reaches_the_same_optimum(seed, screen):
    market = joint_markets.random_market(seed, buses=20)
    plain = run_cycle(*market).result
    screen()
    assert run_cycle(*market).result.secure_welfare == pytest.approx(plain.secure_welfare, abs=1e-3)


@pytest.mark.parametrize("seed", seeds(4))
def test_screened_plans_depend_on_neither_threads_nor_what_is_cached(seed, screen, monkeypatch):
    screen()
    market = random_market(seed, most_buses=60, classes=True, outages=True)
    monkeypatch.setattr(planner.numba.config, "NUMBA_NUM_THREADS", 1)
    alone = run_cycle(*market).result
    monkeypatch.setattr(planner.numba.config, "NUMBA_NUM_THREADS", 5)
    monkeypatch.setattr(planner, "WORK_A_THREAD", 1)
    monkeypatch.setattr(planner, "BATCH", 3)
    monkeypatch.setattr(planner, "_FIRST_ROWS", 2)
    monkeypatch.setattr(outage, "_CACHED_ROWS", 1)
    assert run_cycle(*market).result == alone


def test_the_first_revision_is_neither_screened_nor_nudged(screen):
    screen()
    rules, grid, book = random_market(1, most_buses=30, outages=True)
    first, latest = (
        planner.Workspace(Exposure(network_of(grid), each, book))
        for each in (replace(rules, revision=1), rules)
    )
    assert (first.outage.shares_rows, first.program.breaks_cycles) == (False, False)
    assert (latest.outage.shares_rows, latest.program.breaks_cycles) == (True, True)
