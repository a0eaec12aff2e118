"""Each of Dekrajangpetch's eleven forms: the published result must solve both its primal and its dual."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanism_rules import AssignmentRules
from gridclear.engine.model.rules import AvailabilityClass, Rules
from tests.regional.builders import buy, clear, sell

M, N, CLASSES = 3, 4, ("x", "y", "z")
PRICED_BY = dict.fromkeys((1, 2, 6, 7), "sellers") | dict.fromkeys((3, 4, 8, 9), "buyers")
SELLER_OF, BUYER_OF = np.kron(np.eye(M), np.ones(N)), np.kron(np.ones(M), np.eye(N))


class Data(NamedTuple):
    supply: np.ndarray
    demand: np.ndarray
    offer: np.ndarray  # [seller, buyer or class]
    bid: np.ndarray  # [seller or class, buyer]
    floor: np.ndarray  # the sellers' reservation prices
    ceiling: np.ndarray  # the buyers'


def random_data(seed, form):
    rng = np.random.default_rng([seed, form])
    top = 6 if seed % 2 else 60  # few distinct values make ties
    supply, demand = rng.integers(1, top, M) * 10.0, rng.integers(1, top, N) * 10.0
    if seed % 3 == 0 or (form in (1, 6) and supply.sum() < demand.sum()):
        gap = demand.sum() - supply.sum()
        (supply if gap > 0 else demand)[0] += abs(gap)
    return Data(supply, demand, *(rng.integers(1, top, shape) * 1.0 for shape in ((M, N), (M, N), M, N)))


def bids_of(form, d):
    def sellers(price):
        return [sell(f"s{i}", price(i), d.supply[i]) for i in range(M)]

    def buyers(price):
        return [buy(f"b{j}", price(j), d.demand[j]) for j in range(N)]

    def offers(count, to):
        rows = np.ndindex(M, count)
        return [
            sell(f"s{i}", d.offer[i, k], d.supply[i], id=str(k), capacity_mw=d.supply[i], **to(k))
            for i, k in rows
        ]

    def bids(count, to):
        rows = np.ndindex(count, N)
        return [
            buy(f"b{j}", d.bid[k, j], d.demand[j], id=str(k), capacity_mw=d.demand[j], **to(k))
            for k, j in rows
        ]

    named_offers = offers(N, lambda j: {"counterparty": f"b{j}"})
    named_bids = bids(M, lambda i: {"counterparty": f"s{i}"})
    open_offers, open_bids = sellers(lambda i: d.offer[i, 0]), buyers(lambda j: d.bid[0, j])
    return {
        1: named_offers + buyers(lambda j: None),
        2: named_offers + buyers(lambda j: d.ceiling[j]),
        3: named_bids + sellers(lambda i: None),
        4: named_bids + sellers(lambda i: d.floor[i]),
        5: named_offers + named_bids,
        6: open_offers + buyers(lambda j: None),
        7: open_offers + buyers(lambda j: d.ceiling[0]),
        8: open_bids + sellers(lambda i: None),
        9: open_bids + sellers(lambda i: d.floor[0]),
        10: open_offers + open_bids,
        11: offers(3, lambda h: {"class_name": CLASSES[h]}) + bids(3, lambda h: {"class_name": CLASSES[h]}),
    }[form]


def primal(form, d):
    """The printed primal, as min c x with A x <= b and E x = 0, and the constant that makes it welfare."""
    s, t, o, b = d.supply, d.demand, d.offer, d.bid
    if form in (1, 2):
        extra = N * (form == 2)
        rows = np.block([[SELLER_OF, np.zeros((M, extra))], [-BUYER_OF, -np.eye(N)[:, :extra]]])
        return np.r_[o.ravel(), d.ceiling[:extra]], rows, np.r_[s, -t], None, d.ceiling @ t * (form == 2)
    if form in (3, 4, 5):
        extra = M * (form == 4)
        rows = np.block([[SELLER_OF, np.eye(M)[:, :extra]], [BUYER_OF, np.zeros((N, extra))]])
        gain = np.r_[(b - o * (form == 5)).ravel(), d.floor[:extra]]
        return -gain, rows, np.r_[s, t], None, -d.floor @ s * (form == 4)
    if form in (6, 7):
        cost = np.r_[o[:, 0], d.ceiling[: form - 6]]
        rows = np.vstack([np.eye(M, len(cost)), -np.ones(len(cost))])
        return cost, rows, np.r_[s, -t.sum()], None, d.ceiling[0] * t.sum() * (form == 7)
    if form in (8, 9):
        gain = np.r_[b[0], d.floor[: form - 8]]
        rows = np.vstack([np.eye(N, len(gain)), np.ones(len(gain))])
        return -gain, rows, np.r_[t, s.sum()], None, -d.floor[0] * s.sum() * (form == 9)
    count = 1 if form == 10 else 3
    cost = np.hstack([o[:, :count].T, -b[:count]]).ravel()
    balance = np.kron(np.eye(count), np.r_[np.ones(M), -np.ones(N)])
    return cost, np.kron(np.ones(count), np.eye(M + N)), np.r_[s, t], balance, 0.0


def printed_dual(form, d, bids, result):
    """The dual's slacks, which must not be negative, and its objective, at the published prices."""
    shadow = {name: own["shadow_prices"] for name, own in result.details["participants"].items()}

    def rents(prefix, count, sign):
        rows = [[x for x in bids if x.participant == f"{prefix}{k}"] for k in range(count)]
        return np.array(
            [max(0, *(sign * (shadow[x.participant][x.id] - (x.price or 0)) for x in r)) for r in rows]
        )

    s, t, o, b = d.supply, d.demand, d.offer, d.bid
    u, v = rents("s", M, 1), rents("b", N, -1)
    if form in (1, 2):
        u, v = -u, np.array([shadow[f"b{j}"]["1"] for j in range(N)])
        v = np.minimum(v, d.ceiling) if form == 2 else v
        return [o - u[:, None] - v, -u, v], s @ u + t @ v
    if form in (3, 4, 5):
        u = u + d.floor * (form == 4)
        return [u[:, None] + v - (b - o * (form == 5)), u - d.floor * (form == 4), v], -(s @ u + t @ v)
    if form in (6, 7):
        v = result.price if form == 6 else min(result.price, d.ceiling[0])
        return [o[:, 0] + u - v, u, v], -s @ u + t.sum() * v
    if form in (8, 9):
        u = max(result.price, d.floor[0] * (form == 9))
        return [u + v - b[0], v], -(t @ v + s.sum() * u)
    w = -np.array([each.prices["system"] for each in result.classes.values()])
    return [o[:, : len(w)] + u[:, None] + w, v - w[:, None] - b[: len(w)], u, v], -(s @ u + t @ v)


def solve(form, data, price_rule="mid"):
    classes = tuple(map(AvailabilityClass, CLASSES)) if form == 11 else ()
    settings = AssignmentRules(PRICED_BY.get(form, "both"))
    rules = Rules("test", "assignment", price_rule=price_rule, classes=classes, assignment=settings)
    return clear(rules, Grid(), bids_of(form, data))


def optimise(cost, rows, limits, balance):
    return linprog(cost, rows, limits, balance, None if balance is None else np.zeros(len(balance)))


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("form", range(1, 12))
def test_the_result_solves_the_primal_and_the_printed_dual(form, seed):
    data = random_data(seed, form)
    *program, constant = primal(form, data)
    best = optimise(*program).fun
    result = solve(form, data, ("low", "mid", "high")[seed // 3])
    assert result.welfare == pytest.approx(constant - best)
    slacks, objective = printed_dual(form, data, bids_of(form, data), result)
    assert min(np.min(slack) for slack in slacks) >= -1e-6
    assert objective == pytest.approx(best, abs=1e-3)
    assert result.accounts.operator == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", [1, 5, 6, 10, 11])
def test_ties_are_reported_when_and_only_when_they_exist(form, seed):
    data = random_data(seed, form)
    cost, rows, limits, balance, _ = primal(form, data)
    best = optimise(cost, rows, limits, balance).fun
    direction = np.random.default_rng(0).normal(size=len(cost))
    face = np.vstack([rows, cost]), np.r_[limits, best], balance
    width = -optimise(direction, *face).fun - optimise(-direction, *face).fun
    result = solve(form, data)
    assert result.details["primal_tie"] == (width > 1e-4) == (not result.unique)

    # The duals tie when the optimum has a kink as one capacity, or one class's balance, is nudged.
    def kinked(limits_step, balance_step):
        zero = None if balance is None else np.zeros(len(balance))
        ends = [
            linprog(
                cost,
                rows,
                limits + sign * limits_step,
                balance,
                zero if zero is None else zero + sign * balance_step,
            )
            for sign in (1, -1)
        ]
        return any(end.status == 2 for end in ends) or ends[0].fun + ends[1].fun - 2 * best > 1e-6

    steps = (
        [(0, step) for step in np.eye(len(balance))]
        if form > 9
        else [(step, 0) for step in np.eye(len(limits))]
    )
    assert result.details["dual_tie"] == any(kinked(*step) for step in steps)
