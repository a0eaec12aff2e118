"""No one participant stops the market, whatever it bids."""

import random

import pytest
from msgspec.structs import replace

from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.grid import Bus
from tests.joint.markets import random_market


def awkward_market(seed):
    rules, grid, book = random_market(seed, binding=seed % 2)
    dice = random.Random(seed)

    def bid_of(bid):
        sign = 1 if bid.side == "sell" else -1
        changes = [
            {"quantity_mw": dice.choice([1e-6, 1e-3, 1e7])},
            {"price": dice.choice([-10_000.0, 0.0, 99_000.0])},
            {"min_quantity_mw": bid.quantity_mw * dice.choice([0.5, 1])},
            {"slope": sign * dice.choice([1e-6, 0.1, 5]) * (bid.price is not None)},
            {"availability": dice.choice([0.0, 0.5, 1 - 1e-9])} if sign > 0 else {"price": None},
            {"initial_mw": 60.0, "ramp_up_mw": 5.0, "ramp_down_mw": 5.0} if bid.price is not None else {},
        ]
        return replace(bid, **dice.choice(changes)) if dice.random() < 0.2 else bid

    def offer_of(offer):
        changes = [{"price": 0.0}, {"price": 1e5}, {"hold_price": 1e5}, {"quantity_mw": 1e7}, {"unit": None}]
        return replace(offer, **dice.choice(changes)) if dice.random() < 0.3 else offer

    if dice.random() < 0.3:
        grid = replace(
            grid, buses=tuple(Bus(bus.name, dice.choice([0.0, 0.0, 70.0, -50.0])) for bus in grid.buses)
        )
    if dice.random() < 0.2:
        lines = (replace(x, limit_mw=dice.choice([0.0, None, x.limit_mw, x.limit_mw])) for x in grid.lines)
        grid = replace(grid, lines=tuple(lines))
    if dice.random() < 0.3:
        rules = replace(
            rules, classes=tuple(replace(c, ees=1 - (1 - c.availability) / 4) for c in rules.classes)
        )
    return (
        rules,
        grid,
        replace(
            book,
            bids=tuple(map(bid_of, book.bids)),
            contingency_bids=tuple(map(offer_of, book.contingency_bids)),
        ),
    )


@pytest.mark.parametrize("seed", range(50))
def test_it_clears_keeps_its_promises_and_leaves_no_account_short(seed):
    rules, grid, book = awkward_market(seed)
    result = run_cycle(rules, grid, book).result
    for promise in rules.classes:
        part = result.classes[promise.name]
        assert (
            part.lolp <= 1 - promise.availability + 2e-9
            and min(part.ees.values(), default=1) >= promise.ees - 2e-9
        )
    assert result.accounts.network >= 0 and result.accounts.operator >= -0.02 * len(result.settlements)
    if "released" not in result.details:
        assert sum(abs(each.close_out) for each in result.settlements.values()) < 1
