"""Seeded markets against the whole program, written out for HiGHS."""

import math
import statistics
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx
from scipy.optimize import linprog

from benchmarks.whole_program import WholeProgram
from gridclear.engine.market.cycle import run_cycle
from tests.joint.markets import CLASSES, random_market


def whole_program_at(rules, grid, book, result):
    """With the published awards and holds, and every class safe that the result says is."""
    capped = result.details.get("capped", {})
    caps = {(name, CLASSES.index(k)): share + 2e-6 for name in capped for k, share in capped[name].items()}
    program = WholeProgram(rules, grid, book, caps=caps)
    for bid, column in zip(book.bids, program.award, strict=True):
        program.fix(column, result.awards[bid.participant][bid.id], 1e-5)
    for bid, column in zip(book.contingency_bids, program.held, strict=True):
        program.fix(column, result.remedial.awards[bid.participant][bid.id], 1e-5)
    for (name, place), columns in program.curtailed.items():
        if place >= 0 and name not in result.classes[CLASSES[place]].curtailing:
            for column in columns:
                program.fix(column, 0.0, 1e-3)
    return program


def check_promises(rules, grid, book, result):
    slack = 1 + 1e-6 * abs(result.secure_welfare)
    assert whole_program_at(rules, grid, book, result).solve().secure_welfare == approx(
        result.secure_welfare, abs=slack
    )
    for promise in rules.classes:
        part = result.classes[promise.name]
        assert (
            part.lolp == approx(math.fsum(part.curtailing.values()))
            and part.lolp <= 1 - promise.availability + 1e-9
        )
        assert min(part.ees.values(), default=1) >= promise.ees - 1e-9


def check_no_regret(rules, book, result):
    """Each participant's own LP, at the published prices."""
    for name in book.participants:
        bids = [bid for bid in book.bids if bid.participant == name]
        offers = [bid for bid in book.contingency_bids if bid.participant == name]
        gains, bounds = [], []
        for bid in bids:
            award = result.awards[name][bid.id]
            price = result.details["participants"].get(name, {"prices": {}})["prices"].get(bid.id, 0)
            if bid.side == "buy" and bid.quantity_mw:
                assert price == approx(result.classes[bid.class_name].prices[bid.bus], abs=1e-5)
            gains.append((price - (bid.price or 0)) * (1 if bid.side == "sell" else -1) - rules.fee)
            bounds.append((award, award) if bid.price is None else (bid.min_quantity_mw, bid.quantity_mw))
        gains += [result.remedial.hold_prices[name][bid.id] - bid.hold_price for bid in offers]
        bounds += [(0, bid.quantity_mw) for bid in offers]
        lowest = min((CLASSES.index(b.class_name) for b in bids if b.class_name and b.quantity_mw), default=0)
        backs = [-1.0 * (bid.class_name in (None, CLASSES[lowest])) for bid in bids]
        rows, limits = [backs + [bid.action != "reserve_up" for bid in offers]], [1e-6]
        for unit in (unit for unit in book.units if unit.participant == name):
            rows.append([1.0] * len(bids) + [bid.action == "reserve_up" for bid in offers])
            limits.append(unit.capacity_mw)
        given = [result.awards[name][b.id] for b in bids] + [
            result.remedial.awards[name][b.id] for b in offers
        ]
        assert (np.array(rows, float) @ given <= np.array(limits) + 1e-5).all()
        best = -linprog(-np.array(gains), rows, limits, bounds=bounds).fun
        assert np.dot(gains, given) >= best - 0.01 - 1e-6 * np.abs(gains).sum(), name


def check_money(book, cycle):
    result = cycle.result
    for lower, higher in pairwise(result.classes.values()):
        assert all(price is None or price <= higher.prices[bus] + 1e-6 for bus, price in lower.prices.items())
    rounding = 0.02 * len(result.settlements)
    assert result.accounts.network >= 0 and result.accounts.operator >= -rounding
    lines = result.settlements.values()
    assert result.accounts.operator == approx(-sum(each.fee for each in lines), abs=rounding)
    assert sum(each.remedial_income for each in lines) == approx(result.remedial.expected_cost, abs=rounding)
    assert not any(each.close_out for each in lines)
    if not any(part.binding for part in result.classes.values()) and not result.remedial.examined:
        assert result.accounts.network == 0

    mw, energy = np.zeros(len(book.bids)), defaultdict(float)
    for entries in (steps.entries() for steps in cycle.steps):
        np.add.at(mw, entries.bid, entries.mw)
        for index, amount in zip(entries.bid, entries.energy, strict=True):
            energy[book.bids[index].participant] += amount
    assert mw == approx([result.awards[bid.participant][bid.id] for bid in book.bids], abs=2e-6)
    assert all(each.energy == approx(energy[name], abs=0.02) for name, each in result.settlements.items())
    assert sum(part.welfare for part in result.classes.values()) == approx(result.welfare, abs=0.02)


def cleared(rules, grid, book):
    cycle = run_cycle(rules, grid, book)
    check_promises(rules, grid, book, cycle.result)
    check_no_regret(rules, book, cycle.result)
    check_money(book, cycle)
    return cycle.result


@pytest.mark.parametrize("seed", range(60))
def test_where_no_promise_binds_it_is_the_optimum(seed):
    rules, grid, book = random_market(seed)
    result = cleared(rules, grid, book)
    program = WholeProgram(rules, grid, book)
    fixed = [(bid, column) for bid, column in zip(book.bids, program.award, strict=True) if bid.price is None]
    for bid, column in fixed:
        program.fix(column, bid.quantity_mw)
    if result.unserved:
        assert math.isnan(program.solve().secure_welfare)
        for bid, column in fixed:
            program.fix(column, result.awards[bid.participant][bid.id], 1e-6)
    assert result.secure_welfare == approx(program.solve().secure_welfare, abs=0.05) and result.gap < 1e-4


def loss_against_the_milp(seed):
    rules, grid, book = random_market(seed, binding=True, buses=8)
    result = cleared(rules, grid, book)
    best = WholeProgram(rules, grid, book, promises=True).solve().secure_welfare
    assert result.secure_welfare + result.gap >= best - 0.01
    unsecured = result.secure_welfare + result.details["security_cost"]
    return max(best - result.secure_welfare, 0) / max(unsecured - best, 1), result.details["nodes"]


def test_where_promises_bind_it_is_near_the_exact_optimum():
    losses, nodes = zip(*map(loss_against_the_milp, range(8)), strict=True)
    assert statistics.fmean(losses) <= 0.03 and max(nodes) > 1


@pytest.mark.parametrize("seed", range(12))
def test_each_buyers_ees_holds(seed):
    rules, grid, book = random_market(seed, binding=True)
    shares = (0.99, 0.997, 0.9995)
    classes = tuple(replace(each, ees=ees) for each, ees in zip(rules.classes, shares, strict=True))
    cleared(replace(rules, classes=classes), grid, book)


@pytest.mark.parametrize("seed", range(12))
def test_at_its_limit_it_keeps_every_promise_and_owns_up_to_the_gap(seed):
    rules, grid, book = random_market(seed, binding=True, buses=8)
    best = run_cycle(rules, grid, book).result.secure_welfare
    rules = replace(rules, joint=replace(rules.joint, plan_limit=1 + 10 * seed))
    result = run_cycle(rules, grid, book).result
    check_promises(rules, grid, book, result)
    check_no_regret(rules, book, result)
    assert result.secure_welfare + result.gap >= best - 0.01
    assert result.accounts.network >= 0 and result.accounts.operator >= -0.2
