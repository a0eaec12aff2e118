import numpy as np
import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.traced import sequence
from gridclear.engine.auctions.traced.sequence import ClassSequence
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.reliability import planner
from gridclear.engine.reliability.exposure import Exposure
from tests.clearing.markets import random_market, seeds
from tests.clearing.oracle import Remedial


def final_assessment(rules, grid, book):
    network = network_of(grid)
    exposure = Exposure(network, rules, book)
    classes = ClassSequence(rules, exposure, rules.class_sequence, np.zeros(len(book.bids), bool))
    classes.clear()
    return classes.assessment


@pytest.mark.parametrize("seed", seeds(24))
def test_plans_match_an_lp_on_the_rebuilt_grid(seed):
    rules, grid, book = random_market(seed, most_buses=8, classes=True, outages=True)
    assessment = final_assessment(rules, grid, book)
    exposure, lines = assessment.exposure, {each.name: each.lines for each in book.contingencies}
    price = exposure.action_price
    for index, (name, plan) in enumerate(zip(exposure.names, assessment.plans, strict=True)):
        seller = None if name in lines else name.split("/")[0]
        oracle = Remedial(grid, book, assessment.awards_mw, lines.get(name, ()), seller)
        levels = np.bincount(
            exposure.action_level[plan.action], plan.used_mw * price[plan.action], exposure.classes + 2
        )
        assert plan.unsecurable == oracle.unsecurable
        assert levels[:-1] == pytest.approx(oracle.optimum[:-1], abs=1e-3)
        assert levels[-1] == pytest.approx(oracle.optimum[-1], abs=0.1)
        share = assessment.curtailed_mw(index) / np.maximum(assessment.loads_mw, 1e-9)
        if share.max(initial=0) > 1e-4:
            highest = exposure.load_class[share > 1e-4].max()
            assert share[exposure.load_class == highest].max() == pytest.approx(
                oracle.least_worst_share(highest), abs=1e-3
            )


@pytest.mark.parametrize("seed", seeds(100))
def test_no_class_is_published_below_its_promise(seed, monkeypatch):
    if seed % 5 == 0:  # so that the last resort is reached
        monkeypatch.setattr(sequence, "MOST_ROUNDS", 1)
    rules, grid, book = random_market(seed, classes=True, outages=True, promises=True, trim=seed % 3 == 0)
    result = run_cycle(rules, grid, book).result
    for promise in rules.classes:
        published = result.classes[promise.name]
        assert published.availability >= promise.availability - 1e-8
        assert all(ees >= promise.ees - 1e-8 for ees in published.ees.values())
        assert published.lolp == pytest.approx(min(sum(published.curtailing.values()), 1))


@pytest.mark.parametrize("seed", seeds(8))
def test_plans_depend_on_neither_threads_nor_room(seed, monkeypatch):
    market = random_market(seed, most_buses=30, classes=True, outages=True)
    monkeypatch.setattr(planner, "BATCH", 3)
    monkeypatch.setattr(planner.numba.config, "NUMBA_NUM_THREADS", 1)
    alone = run_cycle(*market).result
    monkeypatch.setattr(planner.numba.config, "NUMBA_NUM_THREADS", 5)
    monkeypatch.setattr(planner, "WORK_A_THREAD", 1)
    monkeypatch.setattr(planner, "_FIRST_ROWS", 2)
    assert run_cycle(*market).result == alone


@pytest.mark.parametrize("seed", seeds(40))
def test_warm_starts_between_checkpoints_cost_what_cold_starts_do(seed):
    rules, grid, book = random_market(seed, most_buses=25, classes=True, outages=True)
    offers = tuple(replace(each, price=each.price - 20) for each in book.contingency_bids)  # some negative
    assessment = final_assessment(rules, grid, replace(book, contingency_bids=offers))
    exposure = assessment.exposure
    contracts = [share * assessment.awards_mw for share in (0.3, 1, 0, 0.5, 0.9)]
    costs, place = planner.Planner(exposure).expected_costs, exposure.classes - 1
    cold = [costs(exposure.point(each, place))[0] for each in contracts]
    assert costs(exposure.points(contracts, place)) == pytest.approx(cold, abs=1e-4)
    assert cold[1] == pytest.approx(assessment.expected_cost(), abs=1e-4)
