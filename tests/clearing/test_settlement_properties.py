import numpy as np
import pytest
from msgspec import to_builtins
from msgspec.structs import astuple, replace

from gridclear.engine.market.cycle import run_cycle
from tests.clearing.markets import random_market, seeds
from tests.clearing.oracle import class_awards


def market_of_one_bid_each(seed):
    """Each bid is its own participant's, so that its statement shows how it fared."""
    rules, grid, book = random_market(seed, classes=True, outages=seed % 3 > 0, promises=True, trim=True)
    bids = tuple(replace(bid, participant=f"{bid.participant}.{bid.id}") for bid in book.bids)
    return rules, grid, replace(book, bids=bids)


@pytest.mark.parametrize("seed", seeds(90))
def test_steps_add_up_and_nobody_is_worse_off_than_their_price(seed):
    rules, grid, book = market_of_one_bid_each(seed)
    result, steps, *_ = run_cycle(rules, grid, book)
    awards, bids = class_awards(result, book), len(book.bids)
    energy, share = np.zeros((2, bids))
    for award, entries in zip(awards, (each.entries() for each in steps), strict=True):
        assert np.bincount(entries.bid, entries.mw, bids) == pytest.approx(award, abs=1e-5)
        energy += np.bincount(entries.bid, entries.energy, bids)
        share += np.bincount(entries.bid, entries.remedial_share, bids)
        if rules.pricing == "trace":
            assert np.bincount(entries.step, entries.energy) == pytest.approx(0, abs=1e-6)
    assert [len(each.causes()) for each in steps] == [each.steps for each in result.classes.values()]

    for index, (bid, award) in enumerate(zip(book.bids, awards.sum(axis=0), strict=True)):
        statement = result.settlements[bid.participant]
        assert (statement.energy, statement.remedial_share) == pytest.approx(
            (energy[index], share[index]), abs=0.0051
        )
        own_value = bid.price * award * rules.period_hours * (1 if bid.side == "sell" else -1)
        assert statement.net >= own_value - 0.021  # four lines, each rounded
        assert award > 0 or statement.net == 0

    cents = [
        [round(100 * amount) for amount in to_builtins(each).values()] for each in result.settlements.values()
    ]
    assert all(sum(row[:-1]) == row[-1] for row in cents)
    assert (
        sum(row[-1] for row in cents) + sum(round(100 * amount) for amount in astuple(result.accounts)) == 0
    )
    income = sum(each.remedial_income for each in result.settlements.values())
    assert income == pytest.approx(result.remedial.expected_cost, abs=0.005 * len(cents))


@pytest.mark.parametrize("seed", seeds(30))
def test_a_step_is_every_giver_dealing_with_every_taker_at_their_midpoint(seed):
    rules, grid, book = random_market(seed, most_buses=20)
    (steps,) = run_cycle(replace(rules, pricing="trace", period_minutes=60), grid, book).steps
    entries = steps.entries()
    injection = entries.mw * [1 if book.bids[bid].side == "sell" else -1 for bid in entries.bid]
    expected = np.zeros(len(injection))
    for step in range(steps.count):
        givers, takers = (np.flatnonzero((entries.step == step) & (sign * injection > 0)) for sign in (1, -1))
        for giver in givers:
            for taker in takers:
                midpoint = (book.bids[entries.bid[giver]].price + book.bids[entries.bid[taker]].price) / 2
                money = midpoint * injection[giver] * injection[taker] / injection[takers].sum()
                expected[giver] += money
                expected[taker] -= money
    assert entries.energy == pytest.approx(expected, abs=1e-6)
