"""Seeded markets against enumeration."""

import math
import random

import pytest
from msgspec.structs import replace

from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.mechanism_rules import SpinningReserve
from tests.commitment.enumeration import best_on_one_bus, best_with_ramps
from tests.commitment.markets import START, at, buy, cleared, sell, unit, zones

PERIODS = range(3)


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def timing(rng):
    terms = {"min_up_hours": rng.choice([None, 1, 2, 3]), "min_down_hours": rng.choice([None, 1, 2])}
    terms["initial_hours"] = rng.choice([None, 1, 2])
    return terms | cooling(rng)


def cooling(rng):
    return {"warm_hours": rng.choice([1, 2, 3]), "warm_cost": 150} if rng.random() < 0.4 else {}


def curved_unit(rng, who, states):
    terms, bids = timing(rng) | {"unit": "u", "initial_mw": rng.choice([None, 30])}, []
    for state in states:
        first = {"min_quantity_mw": rng.choice([0, 10, 20]), "fixed_cost": rng.choice([0, 90])}
        first["start_cost"] = rng.choice([0, 100, 400])
        for row in range(rng.randint(1, 3)):
            price, mw, slope = rng.randint(10, 40), rng.randint(20, 40), rng.choice([0, 0, 0.05, 0.3])
            fields = terms | {"state": state, "slope": slope} | ({} if row else first)
            bids += [sell(t, who, price, mw, f"{state}{row}", **fields) for t in PERIODS]
    return bids


def blocks(rng, **fields):
    bids = []
    for name in "xy":
        shared = fields | {"block": name, "exclusive_group": rng.choice([None, "g", "g"])}
        side, price, divisible = rng.choice(["sell", "sell", "buy"]), rng.randint(15, 45), rng.random() < 0.4
        for t in rng.sample(PERIODS, 2):
            bid = sell(
                t, "trader", price, 25, name, divisible=divisible, min_quantity_mw=5 * divisible, **shared
            )
            bids.append(replace(bid, side=side, start_cost=20 * (side == "sell")))
    return bids


def in_periods_of(minutes, bids):
    return [replace(bid, period=START + (bid.period - START) * minutes / 60) for bid in bids]


def one_bus_market(seed):
    rng = random.Random(seed)
    bids = curved_unit(rng, "combined", ["1ct", "2ct"]) + curved_unit(rng, "coal", [None]) + blocks(rng)
    for t in PERIODS:
        bids += [buy(t, "town", None, rng.randint(40, 130)), sell(t, "peak", 60, 200, slope=0.1)]
        bids.append(buy(t, "mill", rng.randint(20, 70), 30, slope=rng.choice([0, -0.5])))
    minutes = rng.choice([60, 60, 30])
    return in_periods_of(minutes, bids), minutes


def own_cost(bid, mw, hours):
    return (bid.price + bid.slope * mw / 2) * mw * hours


@pytest.mark.parametrize("seed", seeds(12, 100))
def test_curves_states_and_blocks_reach_the_enumerated_optimum(seed):
    bids, minutes = one_bus_market(seed)
    results, hours = cleared(bids, period_minutes=minutes), minutes / 60
    assert -sum(r.welfare for r in results) == pytest.approx(best_on_one_bus(bids, hours), abs=1e-4)
    by_period = {r.period: r for r in results}
    for bid in bids:
        result = by_period[bid.period]
        mw = result.awards[bid.participant][bid.id]
        if bid.participant in ("peak", "mill"):  # convex bids get what they would choose at the price
            margin = (result.price - bid.price - bid.slope * mw) * (1 if bid.side == "sell" else -1)
            assert (margin <= 1e-5 or mw == bid.quantity_mw) and (margin >= -1e-5 or mw == 0)
    sellers = ("combined", "coal", "peak")
    if not any(mw for r in results for mw in r.awards.get("trader", {}).values()):
        paid = sum(r.settlements[who].net for r in results for who in sellers)
        assert paid >= results[0].horizon_cost - 0.1
    for result in results:
        mill = next(b for b in bids if b.participant == "mill" and b.period == result.period)
        assert -result.settlements["mill"].net <= own_cost(mill, result.awards["mill"]["1"], hours) + 0.02


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_lagrangian_bounds_hold_the_enumerated_optimum(seed):
    bids, minutes = one_bus_market(seed)
    best = best_on_one_bus(bids, minutes / 60)
    details = cleared(bids, {"method": "lagrangian", "iterations": 25}, period_minutes=minutes)[0].details
    assert max(step["dual"] for step in details["iterations"]) <= best + 1e-4
    assert details["objective"] >= best - 1e-4


@pytest.mark.parametrize("seed", seeds(8, 100))
def test_ramps_zones_and_reserve_reach_the_enumerated_optimum(seed):
    rng = random.Random(seed)
    bids = []
    for who, bus in (("north", "a"), ("south", "b")):
        terms = timing(rng) | {f"ramp_{way}_mw": rng.choice([10, 30, 200]) for way in ("up", "down")}
        terms |= {f"{edge}_limit_mw": rng.choice([20, 45, 200]) for edge in ("start", "stop")}
        terms |= {"initial_mw": rng.choice([None, 20, 60]), "start_cost": rng.choice([0, 300])}
        bids += unit(who, PERIODS, rng.randint(10, 50), 20, 90, bus=bus, fixed_cost=100, **terms)
        for t in PERIODS:
            bids += [buy(t, f"town-{bus}", None, rng.randint(5, 70), bus=bus)]
            bids += [sell(t, f"peak-{bus}", rng.randint(40, 90), 100, bus=bus)]
    minutes, limit_mw, reserves_mw = rng.choice([60, 30]), rng.choice([10, 40]), rng.choices([0, 0, 15], k=3)
    bids = in_periods_of(minutes, bids)
    best = best_with_ramps(bids, minutes / 60, limit_mw, reserves_mw, penalty=500)
    settings = {"reserves": tuple(SpinningReserve(at(t, minutes), mw) for t, mw in enumerate(reserves_mw))}
    market = (bids, settings, zones(limit_mw))
    if best == math.inf:
        with pytest.raises(ClearingError, match=r"infeasible: period 2026.* \d+(\.\d+)? MW"):
            cleared(*market, period_minutes=minutes, price_cap=1000)
        return
    results = cleared(*market, period_minutes=minutes, price_cap=1000)
    short = sum(r.details.get("reserve_short", 0) for r in results)
    assert results[0].horizon_cost + 500 * short * minutes / 60 == pytest.approx(best, abs=1e-4)
    for result in results:
        if abs(result.flows["ab"]) < limit_mw:
            assert result.prices["a"] == pytest.approx(result.prices["b"], abs=2e-6)
