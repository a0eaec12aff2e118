"""Small grids, against a linear program for every state on the rebuilt grid."""

import math
import random
from itertools import compress, product

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from benchmarks.whole_program import WholeProgram
from gridclear.engine.market.cycle import run_cycle
from tests.clearing.markets import random_market, seeds
from tests.clearing.oracle import Remedial, class_awards
from tests.delivery.test_plans import Cleared, check_secure, curtailed, injections
from tests.joint import markets as joint
from tests.joint.test_properties import check_money, check_no_regret
from tests.reliability.markets import independent


def some_are_slow(count, quick):
    return [seed if seed < quick else pytest.param(seed, marks=pytest.mark.slow) for seed in seeds(count)]


def with_few_outages(book, seed, lines=3, units=2):
    dice = random.Random(seed)
    fallible = sorted({bid.participant for bid in book.bids if bid.availability})[:units]
    bids = tuple(bid if bid.participant in fallible else replace(bid, availability=None) for bid in book.bids)
    listed = dice.sample(book.contingencies, min(lines, len(book.contingencies)))
    return replace(book, bids=bids, contingencies=tuple(listed))


def states_of(book):
    """Each with its probability, its lines and its sellers."""
    units = {bid.participant: 1 - bid.availability for bid in book.bids if bid.availability}
    outages = [(c.probability, c.lines, ()) for c in book.contingencies] + [
        (p, (), (who,)) for who, p in units.items()
    ]
    for happens in product((0, 1), repeat=len(outages)):
        if out := list(compress(outages, happens)):
            chance = math.prod(o[0] if h else 1 - o[0] for o, h in zip(outages, happens, strict=True))
            yield chance, sorted({x for o in out for x in o[1]}), sorted({x for o in out for x in o[2]})


@pytest.mark.parametrize("seed", some_are_slow(30, 6))
def test_traced_figures_are_those_of_a_plan_for_every_state(seed):
    rules, grid, book = random_market(seed, most_buses=6, classes=True, outages=True, promises=seed % 3 == 1)
    book = with_few_outages(book, seed)
    result = run_cycle(independent(rules), grid, book).result
    awards, count = class_awards(result, book), len(result.classes)
    lolp, lost_mw, cost = np.zeros(count), np.zeros(count), 0.0
    for chance, lines, sellers in states_of(book):
        optimum = Remedial(grid, book, awards, lines, set(sellers)).optimum
        curtailed_mw = np.array(optimum[:count][::-1])
        lolp += chance * (curtailed_mw > 0.001)
        lost_mw += chance * curtailed_mw
        cost += chance * optimum[-1] * rules.period_hours
    assert result.remedial.states_sampled == 0 and result.remedial.expected_cost == approx(cost, abs=0.01)
    for place, part in enumerate(result.classes.values()):
        assert (part.lolp, part.lolp_high) == approx((lolp[place],) * 2, abs=1e-8) and part.proven
        assert sum(part.curtailing.values()) == approx(part.lolp, abs=1e-7)
        published_mw = sum((1 - ees) * sum(part.awards[buyer].values()) for buyer, ees in part.ees.items())
        assert published_mw == approx(lost_mw[place], abs=1e-4)


@pytest.mark.parametrize("seed", some_are_slow(24, 6))
@pytest.mark.parametrize("mechanism", ["traced", "joint"])
def test_the_instructions_for_every_state_give_each_buyers_published_risk(seed, mechanism):
    if mechanism == "traced":
        rules, grid, book = random_market(seed, most_buses=6, classes=True, outages=True, promises=True)
    else:
        rules, grid, book = joint.random_market(seed, binding=True)
    alone = tuple(each for each in book.contingencies if len(each.lines) == 1)
    book = with_few_outages(replace(book, contingencies=alone, units=()), seed, lines=2)
    cleared, plans = Cleared(independent(rules, promise="buyer" if seed % 2 else "class"), grid, book), []
    for chance, lines, sellers in states_of(book):
        plans.append((chance, plan := cleared.plan(tuple(lines), sellers)))
        assert plan["plan"] == "listed"
        if mechanism == "traced":
            check_secure(grid, injections(grid, book, cleared.result, plan), plan)
        cleared.plan(tuple(lines), sellers, restored=True)
    for name, part in cleared.result.classes.items():
        assert part.proven
        for buyer, ees in part.ees.items():
            lost_mw = [(chance, curtailed(plan, name, buyer)) for chance, plan in plans]
            assert sum(p for p, mw in lost_mw if mw > 1e-4) == approx(part.buyer_lolp[buyer], abs=1e-8)
            assert 1 - sum(p * mw for p, mw in lost_mw) / sum(part.awards[buyer].values()) == approx(
                ees, abs=1e-5
            )


def joint_market(seed, binding):
    rules, grid, book = joint.random_market(seed, binding)
    book = with_few_outages(replace(book, bids=tuple(b for b in book.bids if b.price is not None)), seed)
    cycle = run_cycle(rules := independent(rules), grid, book)
    check_no_regret(rules, book, cycle.result)
    check_money(book, cycle)
    return cycle.result, WholeProgram(rules, grid, book, promises=binding).solve().secure_welfare


@pytest.mark.parametrize("seed", some_are_slow(60, 20))
def test_joint_is_the_optimum_over_every_state_where_no_promise_binds(seed):
    result, best = joint_market(seed, binding=False)
    assert result.secure_welfare == approx(best, abs=0.05)


def test_joint_is_near_the_exact_optimum_where_promises_bind():
    losses = []
    for seed in range(16):
        result, best = joint_market(seed, binding=True)
        assert all(part.proven for part in result.classes.values())
        assert result.secure_welfare + result.gap >= best - 0.01
        unsecured = result.secure_welfare + result.details["security_cost"]
        losses.append(max(best - result.secure_welfare, 0) / max(unsecured - best, 1))
    assert np.mean(losses) < 0.03
