import os
import random

import numpy as np
import pytest

from gridclear.engine.model.errors import ClearingError
from tests.pool.markets import awards, clear, random_market
from tests.pool.oracle import Oracle

SEEDS = range(int(os.environ.get("POOL_SEEDS", "60")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_market_agrees_with_an_independent_program(seed):
    bids, grid = random_market(seed)
    oracle = Oracle(bids, grid)
    served_mw = oracle.most_served_mw()
    for solver in ("simplex", "interior"):
        if served_mw is None:
            with pytest.raises(ClearingError, match=r"2026-01-05T00:00:00Z is infeasible.* MW"):
                clear(bids, grid, solver=solver)
            continue
        result = clear(bids, grid, solver=solver, price_rule=("low", "mid", "high")[seed % 3])
        award_mw = np.array([awards(result)[bid.participant] for bid in bids])
        assert all(b.min_quantity_mw <= mw <= b.quantity_mw for b, mw in zip(bids, award_mw, strict=True))
        assert oracle.carries(award_mw)
        wanted_mw = sum(bid.quantity_mw for bid in bids if bid.price is None)
        assert (result.unserved or 0) == pytest.approx(wanted_mw - served_mw, abs=1e-5)
        assert oracle.improvement(award_mw, served_mw) < 2e-3
        cents = [s.net for s in result.settlements.values()] + [
            result.accounts.network,
            result.accounts.operator,
        ]
        assert sum(round(100 * amount) for amount in cents) == 0
        if not result.unserved:
            check_prices(oracle, award_mw, result)


def check_prices(oracle, award_mw, result):
    """No bid would rather trade otherwise at its price, and the grid earns all that it could."""
    price = oracle.sign * [result.prices[bid.bus] for bid in oracle.bids]
    for bid, mw, gain in zip(oracle.bids, award_mw, price - oracle.marginal_cost(award_mw), strict=True):
        if bid.price is not None:
            assert gain < 1e-4 or mw == bid.quantity_mw
            assert gain > -1e-4 or mw == bid.min_quantity_mw
    least = oracle.minimise(price, bounds=[(-200, 200)] * len(price))
    assert price @ award_mw == pytest.approx(least, abs=0.02)
    assert result.accounts.network == pytest.approx(-least, abs=0.03)


@pytest.mark.parametrize("seed", SEEDS)
def test_unique_means_that_no_other_dispatch_is_as_good(seed):
    bids, grid = random_market(seed)
    # Equal steps share pro rata by rule, so keep one of each.
    bids = list(
        {(b.bus, b.side, b.price, b.slope and b.participant): b for b in bids if b.price is not None}.values()
    )
    if not bids or (oracle := Oracle(bids, grid)).most_served_mw() is None:
        return
    result = clear(bids, grid)
    award_mw = np.array([awards(result)[bid.participant] for bid in bids])
    bounds = [
        (mw - 1e-6, mw + 1e-6) if b.slope else (b.min_quantity_mw, b.quantity_mw)
        for b, mw in zip(bids, award_mw, strict=True)
    ]
    cost = oracle.marginal_cost(award_mw)
    optimal = [(cost, oracle.minimise(cost, bounds=bounds) + 1e-6)]
    weights = np.random.default_rng(seed).uniform(1, 2, len(bids))
    spread = -oracle.minimise(weights, optimal, bounds) - oracle.minimise(-weights, optimal, bounds)
    assert result.unique == (spread < 1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_the_order_of_bids_changes_no_award(seed):
    bids, grid = random_market(seed)
    if Oracle(bids, grid).most_served_mw() is not None and (result := clear(bids, grid)).unique:
        random.Random(seed).shuffle(bids)
        assert awards(clear(bids, grid)) == pytest.approx(awards(result), abs=1e-5)
