import random

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from gridclear.engine.auctions.traced import auction
from gridclear.engine.market.cycle import run_cycle
from tests.clearing.markets import random_market, seeds
from tests.clearing.oracle import Auction, DenseGrid, class_awards


def assert_optimal(rules, grid, book):
    result = run_cycle(rules, grid, book).result
    flow, left = DenseGrid(grid).base_flow, np.array([bid.quantity_mw for bid in book.bids])
    for (name, published), award in zip(result.classes.items(), class_awards(result, book), strict=True):
        quantity = np.maximum(left, 0) * [bid.class_name in (None, name) for bid in book.bids]
        auction = Auction(rules, grid, book.bids, quantity, flow)
        after_fees = published.welfare / rules.period_hours - rules.fee * award.sum()
        assert after_fees == pytest.approx(-auction.solve().fun, abs=0.01)
        assert after_fees == pytest.approx(-auction.cost @ award, abs=0.01)
        assert np.all(np.concatenate([auction.flows @ award, -auction.flows @ award]) <= auction.room + 1e-4)
        assert auction.balance @ award == pytest.approx(0, abs=1e-4)
        assert np.all((award >= 0) & (award <= quantity + 1e-5))
        flow, left = flow + auction.flows @ award, left - award
        flow[np.abs(flow) < 1e-5] = 0
    assert list(result.flows.values()) == pytest.approx(flow, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(120))
def test_welfare_equals_highs_and_limits_hold(seed):
    assert_optimal(*random_market(seed, most_buses=40 if seed % 3 == 0 else 9, classes=True))


@pytest.mark.parametrize("seed", seeds(20))
def test_blands_rule_alone_reaches_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(auction, "IDLE_PIVOTS_BEFORE_BLAND", 0)
    assert_optimal(*random_market(seed, most_buses=20))


@pytest.mark.parametrize("seed", seeds(10))
def test_running_out_of_rows_changes_nothing(seed, monkeypatch):
    market = random_market(seed, most_buses=40)
    roomy = run_cycle(*market).result
    monkeypatch.setattr(auction, "_FIRST_ROWS", 1)
    assert run_cycle(*market).result == roomy


@pytest.mark.parametrize("seed", seeds(60))
def test_prices_support_the_awards(seed):
    rules, grid, book = random_market(seed)
    result = run_cycle(rules, grid, book).result
    usage = Auction(rules, grid, book.bids, [], DenseGrid(grid).base_flow).usage
    for bid, award, charge in zip(book.bids, class_awards(result, book)[0], usage, strict=True):
        margin = (result.prices[bid.bus] - bid.price) * (1 if bid.side == "sell" else -1) - charge - rules.fee
        assert award < 1e-5 or margin > -1e-5
        assert award > bid.quantity_mw - 1e-5 or margin < 1e-5


@pytest.mark.parametrize("seed", seeds(60))
def test_unique_means_no_other_awards_are_as_good(seed):
    rules, grid, book = random_market(2 * seed, most_buses=5)
    auction = Auction(
        rules, grid, book.bids, [bid.quantity_mw for bid in book.bids], DenseGrid(grid).base_flow
    )
    best = auction.solve().fun + 1e-9
    # Equal bids share pro rata, so they get one weight.
    weights = np.array([random.Random(f"{bid.bus} {bid.side} {bid.price}").random() for bid in book.bids])
    spread = -auction.solve(weights, best).fun - auction.solve(-weights, best).fun
    assert run_cycle(rules, grid, book).result.unique == (spread < 1e-4)


@pytest.mark.parametrize("seed", seeds(40))
def test_order_of_untied_bids_changes_nothing(seed):
    rules, grid, book = random_market(seed, classes=True, outages=True, promises=True, trim=True)
    untied = list({(bid.side, bid.price): bid for bid in book.bids}.values())
    offers = list({bid.price: bid for bid in book.contingency_bids}.values())
    lines = set()
    for _ in range(2):
        shuffled = replace(book, bids=tuple(untied), contingency_bids=tuple(offers))
        lines.add(msgspec.json.encode(run_cycle(rules, grid, shuffled).result))
        untied.reverse()
        offers.reverse()
    assert len(lines) == 1
