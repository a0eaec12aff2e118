"""Random markets against another formulation: shift factors, explicit Mvar, and each regime in turn."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.mechanism_rules import BundledRules
from gridclear.engine.model.rules import Rules
from tests.bundled.test_worked import held_by
from tests.regional.builders import award, buy, clear, sell

KINDS = ("spinning", "supplemental")


def random_market(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    settings = BundledRules(
        *(0.1, pick(0.05, 0.1, 0.08)),
        *pick((0.05, 0.05), (0.0, 0.0), (0.06, 0.05)),
        reserve_balance=pick("equal", "at_least"),
        angle_limit_deg=pick(None, 1.5, 3.0),
        min_power_factor=0.85,
    )
    buses = tuple(Bus(name, pick(0.0, 0.0, 8.0), pick(0.0, 0.1)) for name in "abc")
    lines = tuple(
        Line(link, *link, rng.uniform(0.05, 0.2), 0.02, pick(None, 25.0, 60.0), usage_price=pick(0.0, 0.7))
        for link in ("ab", "bc", "ca")
    )
    bids = []
    for index, make in enumerate((sell, sell, sell, buy, buy)):
        fields = {"power_factor": pick(None, 0.9, 0.99), "spinning_price": rng.uniform(0, 9)}
        fields["spinning_max_mw"] = pick(None, 1.5, 3.0)
        if settings.seller_supplemental:
            fields |= {"supplemental_price": rng.uniform(0, 4), "supplemental_max_mw": pick(None, None, 1.0)}
        if rng.random() < 0.3:
            fields |= {"initial_mw": 10.0, "ramp_up_mw": 15.0}
        price = rng.uniform(10, 40) + 20 * (make is buy)
        bids.append(make(f"p{index}", price, rng.uniform(30, 70), pick(*"abc"), **fields))
    grid = Grid(buses, lines, losses=pick("none", "marginal"))
    contract = [sell("x", None, 12.0, "a", counterparty="y"), buy("y", None, 12.0, "c", counterparty="x")]
    return Rules("test", "bundled", bundled=settings), grid, bids, contract


def regimes(settings, bid):
    """Each stretch of the award over which both obligations are linear: (low, high, [(slope, constant)])."""
    pairs = [(settings.ratio(kind, bid.side), getattr(bid, f"{kind}_max_mw")) for kind in KINDS]
    top = min(bid.quantity_mw, np.inf if bid.initial_mw is None else bid.initial_mw + bid.ramp_up_mw)
    knees = sorted({0, top} | {most / k for k, most in pairs if most is not None and most / k < top})
    for low, high in itertools.pairwise(knees):
        yield (
            low,
            high,
            [(0, most) if most is not None and k * (low + high) / 2 > most else (k, 0) for k, most in pairs],
        )


def enumerate_best(settings, grid, bids):
    incidence = np.array(
        [[(b.name == x.from_bus) - (b.name == x.to_bus) for b in grid.buses] for x in grid.lines]
    )
    branch = incidence / np.array([[line.reactance_pu] for line in grid.lines])
    angles = np.zeros((3, 3))
    angles[1:, 1:] = np.linalg.inv((incidence.T @ branch)[1:, 1:])
    shift = branch @ angles
    base = shift @ (np.array([bus.base_injection_mw for bus in grid.buses]) + np.array([12, 0, -12]))
    sign = np.array([1 if bid.side == "sell" else -1 for bid in bids])
    inject = np.array([[bus.name == bid.bus for bid in bids] for bus in grid.buses]) * sign
    flows, count = shift @ inject, len(bids)
    lost = (2 * 0.02 * base / 100) @ flows * (grid.losses == "marginal")
    usage = (np.sign(base) * [line.usage_price for line in grid.lines]) @ flows
    limit = np.array([line.limit_mw or 1e6 for line in grid.lines])
    degrees = np.degrees(angles @ inject / 100)
    tangent = np.diag([np.tan(np.arccos(b.power_factor or (0.85 if b.side == "sell" else 1))) for b in bids])

    def widened(rows):
        return np.hstack([np.atleast_2d(rows), np.zeros_like(np.atleast_2d(rows))])

    mvar = np.hstack([-tangent, np.eye(count)])
    upper = [widened(flows), widened(-flows), widened(degrees), widened(-degrees), mvar[sign > 0]]
    room = [limit - base, limit + base, np.full(6, settings.angle_limit_deg or 1e6), np.zeros(3)]
    reactive = np.r_[np.zeros(count), (1 - np.array([bus.reactive_loss for bus in grid.buses])) @ inject]
    equal = [widened(sign - lost), mvar[sign < 0], reactive]
    prices = np.array([[getattr(bid, f"{kind}_price") for kind in KINDS] for bid in bids]) * sign[:, None]
    best = -np.inf
    for choice in itertools.product(*(regimes(settings, bid) for bid in bids)):
        slope, constant = np.array([each[2] for each in choice], float).transpose(2, 0, 1)
        cost = sign * [bid.price for bid in bids] + usage + (prices * slope).sum(axis=1)
        rows, limits = widened(-(sign[:, None] * slope).T), sign @ constant
        both = [(rows, limits), (-rows, -limits)][: 1 + (settings.reserve_balance == "equal")]
        found = linprog(
            np.r_[cost, np.zeros(count)],
            np.vstack(upper + [each[0] for each in both]),
            np.concatenate(room + [each[1] for each in both]),
            np.vstack(equal),
            np.zeros(4),
            [each[:2] for each in choice] + [(0, None)] * count,
        )
        if found.status == 0:
            best = max(best, -found.fun - (prices * constant).sum())
    return best, lambda award_mw: base + flows @ award_mw


def check(seed):
    rules, grid, bids, contract = random_market(seed)
    result = clear(rules, grid, bids + contract)
    best, flows = enumerate_best(rules.bundled, grid, bids)
    assert result.welfare == pytest.approx(best, abs=1e-4)
    assert list(result.flows.values()) == pytest.approx(flows([award(result, bid) for bid in bids]), abs=1e-4)
    for bid in bids:
        asked = bid.price * award(result, bid)
        for kind in KINDS:
            held = held_by(result, kind).get(bid.participant, 0)
            owed = rules.bundled.ratio(kind, bid.side) * award(result, bid)
            assert held == pytest.approx(min(owed, getattr(bid, f"{kind}_max_mw") or np.inf), abs=1e-5)
            asked += held * getattr(bid, f"{kind}_price")
        assert result.settlements[bid.participant].net >= (asked if bid.side == "sell" else -asked) - 0.03
    ancillary = sum(each.remedial_income + each.remedial_share for each in result.settlements.values())
    assert ancillary == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("seed", [*range(20), 125])  # in the last, only trading nothing is feasible
def test_welfare_is_the_best_of_all_regimes(seed):
    check(seed)


@pytest.mark.slow
def test_welfare_is_the_best_of_all_regimes_in_many_markets():
    for seed in range(20, 200):
        check(seed)
