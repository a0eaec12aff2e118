"""Markets that mix the forms, against a program with one column for every pair of bids."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import AvailabilityClass, Rules
from tests.regional.builders import award, buy, clear, sell

RULES = Rules("test", "assignment", fee=0.5, classes=(AvailabilityClass("x"), AvailabilityClass("y")))


def random_bids(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    bids = []
    for index, make in enumerate([sell, buy] * 7):
        price = None if make is buy and rng.random() < 0.2 else float(rng.integers(-5, 30))
        fields = {
            "class_name": pick("x", "y", None if make is sell else "x"),
            "capacity_mw": pick(None, None, 35.0),
        }
        bids.append(
            make(
                pick(*"abcd"),
                price,
                pick(10.0, 25.0),
                id=str(index),
                counterparty=pick(None, None, *"abc"),
                **fields,
            )
        )
    return bids


def may_deal(s, b):
    named = s.counterparty in (None, b.participant) and b.counterparty in (None, s.participant)
    return named and (s.side, b.side) == ("sell", "buy") and s.class_name in (None, b.class_name)


def gain(bid):
    """Fixed demand outweighs everything else."""
    return 1e4 if bid.price is None else (bid.price if bid.side == "buy" else -bid.price) - RULES.fee


@pytest.mark.parametrize("seed", range(40))
def test_hubs_allow_just_the_deals_that_pairs_do(seed):
    bids = random_bids(seed)
    pairs = [pair for pair in itertools.product(bids, bids) if may_deal(*pair)]
    uses = np.array([[bid in pair for pair in pairs] for bid in bids], float)
    units = np.array([[(a.participant, a.side) == (b.participant, b.side) for b in bids] for a in bids])
    limits = [bid.quantity_mw for bid in bids] + [bid.capacity_mw or 1e6 for bid in bids]
    best = linprog([-gain(s) - gain(b) for s, b in pairs], np.vstack([uses, units @ uses]), limits)
    result = clear(RULES, Grid(), bids)
    awards = [award(result, bid) for bid in bids]
    assert np.dot(awards, [gain(bid) for bid in bids]) == pytest.approx(-best.fun, abs=1e-3)
    assert linprog(np.zeros(len(pairs)), A_eq=uses, b_eq=awards).status == 0
    assert result.accounts.operator == pytest.approx(RULES.fee * sum(awards), abs=0.05)
