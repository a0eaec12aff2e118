"""Every mechanism through scarcity, exact fits, ties, fees, zero rows and DC grids."""

import math
import random
from collections import defaultdict
from itertools import pairwise

import pytest
from msgspec.structs import replace

from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.mechanisms.joint import lost_load_prices
from tests.clearing.markets import seeds
from tests.mechanisms.markets import MECHANISMS, random_market

SEEDS = [seed if seed < 100 else pytest.param(seed, marks=pytest.mark.slow) for seed in seeds(400)]
CENTS = 0.06  # each statement's lines are rounded by themselves


def cleared(setup, books):
    bids = [bid for book in books for bid in book.bids]
    clearings = list(clear_bids(setup, bids, [bid for book in books for bid in book.contingency_bids]))
    for clearing in clearings:
        assert clearing.error is None or clearing.infeasible, clearing.error
        assert not clearing.infeasible or any(bid.min_quantity_mw for bid in bids), clearing.error
    return [result for clearing in clearings for result in clearing.results]


def with_zero_rows(setup, books, draw):
    buses = [bus.name for bus in setup.grid.buses] if setup.grid.lines else [None]
    prices = [35.0, -500.0, 2999.0] + [None] * design_of(setup.rules).fixed_demand
    rows = []
    for number in range(3):
        price = draw.choice(prices)
        side = "buy" if price is None else draw.choice(("buy", "sell"))
        class_name = setup.rules.classes[0].name if setup.rules.classes else None
        rows.append(("idle", str(number), side, price, 0.0, draw.choice(buses), class_name))
    return [replace(book, bids=(*book.bids, *(Bid(book.period, *row) for row in rows))) for book in books]


def check_joint_prices(rules, result):
    """Security adds a term to each price, and a shortage is priced by what the lost load is worth."""
    by_class = [part.prices for part in result.classes.values()]
    for lower, higher in pairwise(by_class):
        assert all(higher[bus] >= price - 1e-5 for bus, price in lower.items() if price is not None)
    if result.unserved and not result.remedial.examined:
        highest = max(price for prices in by_class for price in prices.values() if price is not None)
        assert highest >= min(lost_load_prices(rules)) - rules.fee - 1e-5


def check_prices(setup, book, result):
    """On one bus a price is a bid's own, halfway between two, or the cap in a shortage."""
    rules = setup.rules
    if rules.mechanism == "joint":
        check_joint_prices(rules, result)
        if result.remedial.examined or result.unserved:
            return
    prices = [
        price for part in result.classes.values() for price in part.prices.values() if price is not None
    ]
    named = [
        bid.price
        + bid.slope * result.awards[bid.participant][bid.id]
        + rules.fee * (1 if bid.side == "sell" else -1)
        for bid in book.bids
        if bid.price is not None and bid.quantity_mw
    ]
    plain = len(rules.classes) < 2 and not rules.bundled.seller_spinning and not result.unserved
    if plain and not setup.grid.lines and not any(bid.capacity_mw or bid.counterparty for bid in book.bids):
        explained = [(low + high) / 2 for low in named for high in named]
        assert all(min(abs(price - each) for each in explained) < 1e-4 for price in prices), (prices, named)
    if (
        len(setup.grid.lines) < len(setup.grid.buses) and not rules.bundled.seller_spinning
    ):  # no loop magnifies
        for price in prices:
            short = result.unserved and price > 0.9 * rules.price_cap
            assert short or min(named) - 0.1 * abs(min(named)) <= price <= max(named) + 0.1 * abs(max(named))
    if result.unserved:
        assert rules.price_cap in prices or rules.mechanism == "assignment"
        assert all(rules.price_floor <= price <= rules.price_cap for price in prices)


def check_own_prices(setup, books, results):
    """Over all its periods, as a unit is made whole over a horizon."""
    rules, gain, forced = setup.rules, defaultdict(float), set()
    for book, result in zip(books, results, strict=True):
        for name, statement in result.settlements.items():
            gain[name] += statement.net - statement.remedial_income * (rules.mechanism == "traced")
        for bid in book.bids:
            mw = result.awards[bid.participant][bid.id]
            if bid.price is None or 0 < mw <= bid.min_quantity_mw + 1e-5:
                forced.add(bid.participant)
            else:
                asked = rules.period_hours * mw * (bid.price + bid.slope * mw / 2)
                gain[bid.participant] -= asked if bid.side == "sell" else -asked
    assert {name: money for name, money in gain.items() if money < -CENTS and name not in forced} == {}


def check_accounts(setup, book, result):
    money = [statement.net for statement in result.settlements.values()]
    assert round(math.fsum([*money, result.accounts.network, result.accounts.operator]), 2) == 0
    # Make-whole that its period's buyers cannot bear is the operator's, as is remedial cost beyond all gains.
    made_whole = 0.0 if result.unserved else (result.details or {}).get("make_whole", 0.0)
    remedial = result.remedial.expected_cost if setup.rules.mechanism == "traced" else 0.0
    if setup.rules.remedial.trim and not result.accounts.network:
        remedial = 0.0
    forced = any(bid.min_quantity_mw for bid in book.bids)
    assert result.accounts.operator >= -CENTS - made_whole - remedial or (
        forced and setup.rules.mechanism == "commitment"
    )
    assert result.accounts.network >= -CENTS
    if setup.rules.mechanism in ("pool", "bundled") and not result.classes["default"].binding:
        assert result.accounts.network <= CENTS


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "mechanism", [pytest.param(name, marks=[pytest.mark.slow] * (name == "joint")) for name in MECHANISMS]
)
def test_prices_and_money_are_explained(mechanism, seed):
    setup, plain_books = random_market(mechanism, seed)
    books = with_zero_rows(setup, plain_books, random.Random(seed))
    results = cleared(setup, books)
    books = [book for book in books if book.period in {result.period for result in results}]
    for book, result in zip(books, results, strict=True):
        check_prices(setup, book, result)
        check_accounts(setup, book, result)
        assert set(result.awards["idle"].values()) == {0} and result.settlements["idle"].net == 0
    check_own_prices(setup, books, results)

    for result, plain in zip(results[:1], cleared(setup, plain_books), strict=False):
        assert (result.welfare, result.unserved) == pytest.approx((plain.welfare, plain.unserved), abs=1e-3)
        routed = setup.grid.lines or any(bid.counterparty for bid in books[0].bids)
        assert routed or result.prices == pytest.approx(plain.prices, abs=1e-4)


@pytest.mark.parametrize("seed", [94, 129])
def test_a_shortage_in_a_joint_market_is_priced_within_the_cap(seed):
    setup, books = random_market("joint", seed)
    short = [result for result in cleared(setup, books) if result.unserved]
    lost_load = lost_load_prices(setup.rules)
    most = max(setup.rules.price_cap, lost_load[0]) + lost_load[-1] - lost_load[0] + setup.rules.fee + 0.01
    assert max(part.paid or 0 for result in short for part in result.classes.values()) <= most
