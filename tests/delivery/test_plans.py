"""Instructions on random markets, against an independent dense power flow and HiGHS."""

import random
from collections import defaultdict

import numpy as np
import pytest
from msgspec import msgpack
from msgspec.structs import replace

from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.delivery.remedy import plan_remedy
from gridclear.engine.market.records import GateDue
from gridclear.engine.market.state import Market
from gridclear.engine.model.delivery import Outage, Unit
from gridclear.engine.model.setup import Setup, Terms
from tests.clearing.markets import PERIOD, random_market, seeds
from tests.clearing.oracle import DenseGrid, Remedial, class_awards

SEEDS = [s if s < 12 else pytest.param(s, marks=pytest.mark.slow) for s in seeds(120)]


class Cleared:
    def __init__(self, rules, grid, book, without=()):
        self.market = Market(Terms(Setup(rules, grid, book.contingencies)))
        if without:
            self.market.delivery.report_outage(Outage(without), PERIOD)
        self.market.apply(book)
        self.market.apply(GateDue(PERIOD))
        clearing = clear_gate(self.market.gate(PERIOD))
        self.market.apply(clearing)
        (self.result,) = clearing.results

    def plan(self, lines=(), sellers=(), restored=False, rerun=False):
        desk = self.market.delivery
        desk.report_outage(Outage(lines, tuple(Unit(s, "u") for s in sellers), restored=restored), PERIOD)
        emergency = desk.outages.emergency(PERIOD)
        remedy = plan_remedy(emergency)
        assert remedy.error is None
        assert not rerun or plan_remedy(emergency._replace(assessment=None)).notices == remedy.notices
        self.market.apply(remedy)
        return msgpack.decode(remedy.notices[-1].payload)


def injections(grid, book, result, plan, cleared_without=()):
    """By bus, when everyone does as told. Losses are left out, as in a plan."""
    before, net = DenseGrid(grid, cleared_without), np.zeros(len(grid.buses))
    sold, bought = defaultdict(float), defaultdict(float)
    for bid in book.bids:
        island = before.island[before.bus[bid.bus]]
        (sold if bid.side == "sell" else bought)[island] += result.awards[bid.participant][bid.id]
    nothing = {"called": {}, "taken_back": {}, "curtailed": {}, "lost": {}}
    for bid in book.bids:
        bus, mw = before.bus[bid.bus], result.awards[bid.participant][bid.id]
        told = plan["instructions"].get(bid.participant, nothing)
        if bid.side == "buy":
            left_mw = mw - told["curtailed"].get(bid.class_name, {}).get(bid.id, 0)
        else:
            mw *= bought[before.island[bus]] / (sold[before.island[bus]] or 1)
            left_mw = 0 if bid.unit in told["lost"] else mw - told["taken_back"].get(bid.id, 0)
        assert left_mw > -1e-4
        net[bus] += left_mw if bid.side == "sell" else -left_mw
    for offer in book.contingency_bids:
        mw = plan["instructions"].get(offer.participant, nothing)["called"].get(offer.id, 0)
        assert mw <= offer.quantity_mw + 1e-5
        assert not (mw and {"participant": offer.participant, "unit": offer.unit} in plan["units"])
        net[before.bus[offer.bus]] += -mw if offer.action == "reserve_down" else mw
    return net


def check_secure(grid, net, plan):
    dense = DenseGrid(grid, plan["lines"])
    assert [net[inside].sum() for inside in dense.members] == pytest.approx(
        [0] * len(dense.members), abs=1e-3
    )
    flow = dense.base_flow + dense.ptdf @ net
    allowed = np.maximum(dense.emergency, np.abs(dense.base_flow) * plan["unsecurable"])
    assert (np.abs(flow) <= allowed + 1e-3).all()


def curtailed(plan, name, participant=None):
    parts = [told for who, told in plan["instructions"].items() if participant in (None, who)]
    return sum(sum(told["curtailed"].get(name, {}).values()) for told in parts)


@pytest.mark.parametrize("seed", SEEDS)
def test_listed_plans_are_secure_and_give_the_published_lolp_and_ees(seed):
    rules, grid, book = random_market(seed, classes=True, outages=True, promises=seed % 3 > 0)
    distinct = {frozenset(each.lines): each for each in book.contingencies}
    book = replace(book, contingencies=tuple(distinct.values()))
    cleared, plans = Cleared(rules, grid, book), []
    units = {bid.participant: 1 - bid.availability for bid in book.bids if bid.availability}
    failures = [(c.lines, (), c.probability) for c in book.contingencies]
    for lines, sellers, probability in failures + [((), (name,), p) for name, p in units.items()]:
        plan = cleared.plan(lines, sellers, rerun=not plans)
        assert plan["plan"] == "listed"
        check_secure(grid, injections(grid, book, cleared.result, plan), plan)
        plans.append((probability, plan))
        cleared.plan(lines, sellers, restored=True)
    for name, part in cleared.result.classes.items():
        assert min(sum(p for p, plan in plans if curtailed(plan, name) > 0.001), 1) == pytest.approx(
            part.lolp
        )
        for buyer, ees in part.ees.items():
            lost_mw = sum(p * curtailed(plan, name, buyer) for p, plan in plans)
            assert 1 - lost_mw / sum(part.awards[buyer].values()) == pytest.approx(ees, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_solved_plans_are_secure_and_curtail_the_least(seed):
    rules, grid, book = random_market(seed, classes=True, outages=True)
    book, dice = replace(book, contingencies=()), random.Random(seed)
    cleared = Cleared(rules, grid, book)
    sellers = sorted({bid.participant for bid in book.bids if bid.side == "sell"})
    lines = tuple(line.name for line in dice.sample(grid.lines, min(len(grid.lines), 1 + seed % 3)))
    dice.shuffle(sellers)
    plan = cleared.plan(lines, sellers[:1])
    check_secure(grid, injections(grid, book, cleared.result, plan), plan)
    best = Remedial(grid, book, class_awards(cleared.result, book), lines, sellers[0])
    found = [curtailed(plan, name) for name in reversed(cleared.result.classes)]
    assert found == pytest.approx(best.optimum[: len(found)], abs=2e-3)
    if sellers[1:]:
        plan = cleared.plan((), sellers[1:2])
        check_secure(grid, injections(grid, book, cleared.result, plan), plan)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_period_cleared_without_a_line_is_kept_secure_as_lines_fail_and_return(seed):
    rules, grid, book = random_market(seed, classes=True, outages=True)
    names = random.Random(seed).sample([line.name for line in grid.lines], min(len(grid.lines), 2))
    without, grid = tuple(names[:1]), replace(grid, losses="none")
    cleared = Cleared(rules, grid, book, without)
    assert set(cleared.result.flows) == {line.name for line in grid.lines} - set(without)
    for line, restored in [*((name, False) for name in names[1:]), *((name, True) for name in names)]:
        plan = cleared.plan((line,), restored=restored)
        check_secure(grid, injections(grid, book, cleared.result, plan, without), plan)
