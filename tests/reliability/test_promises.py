"""Promises under sampled outages, and to each buyer, against exact convolution and cases worked by hand."""

import math

import numpy as np
import pytest
from msgspec import UNSET, json
from msgspec.structs import replace
from pytest import approx

from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.reliability import planner
from gridclear.engine.reliability.sampling import StateSpace
from tests.clearing.markets import PERIOD, book, buy, offer, random_market, sell
from tests.delivery.test_plans import Cleared, curtailed
from tests.reliability.markets import MECHANISMS, RTS, convolved, feeders, fleet_book, independent, rules_of

both = pytest.mark.parametrize("mechanism", MECHANISMS)
FLEET = [(40 + 7 * n, 0.02 + 0.005 * n, 10 + n) for n in range(16)]


def firm(rules, book, grid=None):
    return run_cycle(rules, grid or Grid(), book).result.classes["firm"]


@pytest.mark.parametrize("mechanism", ["traced", pytest.param("joint", marks=pytest.mark.slow)])
def test_over_many_periods_the_bound_on_steered_awards_holds_and_is_nearly_always_a_proof(mechanism):
    """On so small a sample, awards that were checked where they were steered would look too good."""
    rules, errors, proofs = rules_of(mechanism, 0.98, state_limit=1000), [], 0
    for hour in range(25):
        part = firm(rules, fleet_book(FLEET, 1400, hour))
        lolp, lost = convolved(FLEET, part.volume_mw)
        assert lolp <= part.lolp_high and lost <= 1 - part.ees_low["town"] and lolp > 0.01
        errors.append(part.lolp - lolp)
        proofs += part.proven
    assert proofs >= 24 and abs(np.mean(errors)) < 3 * np.std(errors) / 5 and np.std(errors) > 0


@both
def test_an_ees_is_held_against_its_bound_and_gives_up_little_more_than_it_must(mechanism):
    most_mw = max(mw for mw in range(900, 1400) if convolved(FLEET, mw)[1] <= 0.001)
    part = firm(rules_of(mechanism, 0.0, 0.999), fleet_book(FLEET, 1400))
    assert part.proven and 0.96 * most_mw < part.volume_mw <= most_mw + 1


@both
def test_a_limit_too_low_for_a_proof_stops_no_trade_and_names_one_that_is_enough(mechanism):
    part = firm(rules_of(mechanism, 0.999, state_limit=100), fleet_book(FLEET, 1400))
    assert not part.proven and part.lolp_high > 0.001 and part.volume_mw > 850
    again = firm(rules_of(mechanism, 0.999, state_limit=part.states_needed), fleet_book(FLEET, 1400))
    assert again.proven and again.states_needed is UNSET


@both
def test_no_check_plans_more_states_than_the_limit(mechanism):
    counts = run_cycle(
        rules_of(mechanism, 0.9999, state_limit=700), Grid(), fleet_book(RTS, 2000)
    ).result.remedial
    assert 600 < counts.states_planned + counts.states_sampled - len(RTS) <= 700


@both
def test_a_check_that_fails_clears_the_period_again_more_strictly(mechanism, monkeypatch):
    monkeypatch.setattr("gridclear.engine.reliability.states._ROOM", -1.0)  # so that the first aims too high
    seeds, states = [], StateSpace.states
    monkeypatch.setattr(
        StateSpace, "states", lambda s, n, seed, b: seeds.append(seed) or states(s, n, seed, b)
    )
    part = firm(rules_of(mechanism, 0.98, state_limit=5000), fleet_book(FLEET, 1400))
    assert part.proven and len(set(seeds)) == len(seeds) >= 4


@both
@pytest.mark.parametrize("outages", ["listed", "independent"])
def test_only_the_buyer_whose_own_promise_fails_is_shut_out(mechanism, outages):
    chances = [0.006] * 7 + [0.02] + [0.004] * 7
    grid, book = feeders(chances, [(2000.0, None)])
    part = firm(rules_of(mechanism, 0.99, 0.99, outages, promise="buyer"), book, grid)
    assert [who for who, own in part.awards.items() if not own["1"]] == ["t7"]
    assert part.buyer_lolp == approx({f"t{n}": p for n, p in enumerate(chances) if n != 7}, abs=5e-5)
    assert part.lolp > 0.06 and part.proven == (
        outages == "independent" or max(part.buyer_lolp_high.values()) <= 0.01
    )


@both
def test_a_shortage_for_all_shuts_out_no_buyer_for_its_feeder(mechanism):
    """The state in which a feeder and the plant fail together cannot be secured, and need not be."""
    grid, book = feeders([0.003] * 4, [(60.0, 0.97)] * 5)
    reserves = [offer("spare", "reserve_up", 20.0, 60.0, "hub")]
    part = firm(
        rules_of(mechanism, 0.99, promise="buyer"), replace(book, contingency_bids=tuple(reserves)), grid
    )
    assert part.proven and part.volume_mw >= 149 and max(part.buyer_lolp.values()) > 0.003


@both
def test_a_feeder_is_named_for_every_state_that_it_explains(mechanism):
    grid, book = feeders([0.01, 0.02])
    part = firm(rules_of(mechanism), book, grid)
    assert part.curtailing == approx({"t1-out": 0.02, "t0-out": 0.0098}) and part.lolp == approx(0.0298)
    pair = firm(rules_of(mechanism), fleet_book([(100, 0.1, 10), (100, 0.2, 20)], 100))
    assert pair.curtailing == approx({"u0/u + u1/u": 0.02})


def test_reserve_is_paid_for_a_rivals_part_of_a_joint_loss():
    bids = [sell(who, 10.0, mw, unit="u", availability=0.5) for who, mw in (("a", 100.0), ("b", 300.0))]
    bids.append(buy("town", 9000.0, 400.0, class_name="firm"))
    result = run_cycle(
        rules_of(), Grid(), book(bids, [offer("a", "reserve_up", 8.0, 400.0, unit="spare")])
    ).result
    assert result.remedial.expected_cost == 8 * (100 + 300 + 400) / 4
    assert result.settlements["a"].remedial_income == 8 * (300 + 300) / 4
    assert sum(each.remedial_share for each in result.settlements.values()) == -1200


def test_a_class_that_the_sample_had_to_protect_is_spared_in_any_state():
    """To curtail it is cheaper than any reserve, so only its promise keeps it whole."""
    rules = rules_of("joint", 0.999)
    rules = replace(rules, classes=(AvailabilityClass("firm", 0.999, lost_load_price=5.0),))
    cleared = Cleared(rules, Grid(), replace(fleet_book(FLEET, 900), units=()))
    assert cleared.result.classes["firm"].proven and cleared.result.details["spared"] == "firm"
    plan = cleared.plan((), [f"u{n}" for n in range(6)])
    assert plan["plan"] == "solved" and curtailed(plan, "firm") == 0
    assert sum(sum(own["called"].values()) for own in plan["instructions"].values()) > 300


@both
@pytest.mark.parametrize("availability", [0.0, 0.5])
def test_a_seller_with_hundreds_of_hopeless_units_does_not_stop_the_others(mechanism, availability):
    sound = fleet_book(FLEET[:4], 60)
    junk = [Bid(PERIOD, "junk", str(n), "sell", 4000.0, 0.01, availability=availability) for n in range(300)]
    part = firm(
        rules_of(mechanism, 0.95, state_limit=5000), replace(sound, bids=(*sound.bids, *junk), units=())
    )
    assert part.volume_mw == 60 and part.lolp <= part.lolp_high < 0.05


@both
def test_with_nothing_that_can_fail_or_nothing_bought_there_is_no_risk(mechanism):
    for fleet, load_mw in (([(100, 0.0, 10)], 50), (FLEET, 0)):
        part = firm(rules_of(mechanism, 1.0, 1.0), fleet_book(fleet, load_mw))
        assert (part.volume_mw, part.lolp_high, part.proven) == (load_mw, 0, True)


@pytest.mark.parametrize("seed", [7, 17])
def test_a_sampled_period_does_not_depend_on_threads(seed, monkeypatch):
    rules, grid, book = random_market(seed, classes=True, outages=True, promises=True)
    monkeypatch.setattr(planner, "WORK_A_THREAD", 1)
    results = []
    for threads in (1, 5):
        monkeypatch.setattr(planner.numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(run_cycle(independent(rules), grid, book).result)
    assert results[0].remedial.states_sampled and json.encode(results[0]) == json.encode(results[1])
    nets = [each.net for each in results[0].settlements.values()]
    assert math.fsum([*nets, results[0].accounts.network, results[0].accounts.operator]) == approx(
        0, abs=1e-6
    )


def test_the_cost_along_a_trace_from_fewer_states_is_near_that_from_all(monkeypatch):
    def shares():
        result = run_cycle(rules_of(), Grid(), fleet_book(RTS, 2850)).result
        return [each.remedial_share for each in result.settlements.values()]

    rough = shares()
    monkeypatch.setattr("gridclear.engine.reliability.assessment._ROUGH_STATES", 10**6)
    whole = np.array(shares())
    assert 0 < np.abs(rough - whole).sum() < 0.01 * np.abs(whole).sum()


def with_chain(book, price):
    shops = [
        Bid(PERIOD, "chain", b.bus, "buy", price, 0.01, b.bus, "firm") for b in book.bids if b.side == "buy"
    ]
    return replace(book, bids=(*book.bids, *shops))


@both
@pytest.mark.parametrize("outages", ["listed", "independent"])
@pytest.mark.parametrize("price", [500.0, 90_000.0])
def test_a_buyer_at_many_buses_gives_way_itself_and_shuts_out_no_town(mechanism, outages, price):
    grid, book = feeders([0.006] * 3)
    part = firm(rules_of(mechanism, 0.99, 0.0, outages, promise="buyer"), with_chain(book, price), grid)
    assert part.volume_mw == 50 + 51 + 52 + 0.01 and part.proven and len(part.barred["chain"]) == 2


def test_a_feeder_is_secured_and_no_bid_barred_where_reserve_is_cheap():
    grid, book = feeders([0.006] * 2)
    book = with_chain(book, 90_000.0)
    reserve = offer("diesel", "reserve_up", 10_001.0, 60.0, "t0")
    part = firm(rules_of("joint", 0.99, promise="buyer"), replace(book, contingency_bids=(reserve,)), grid)
    assert part.volume_mw == 101.02 and part.barred is UNSET and part.buyer_lolp["chain"] == 0.006


def like_units(count, load_mw, idle=0):
    bids = [sell(f"g{n}", 10.0 + n, 100.0, availability=0.98) for n in range(count)]
    bids += [sell("idle", 9999.0, 0.01, id=str(n), availability=0.5) for n in range(idle)]
    return book(
        [*bids, buy("town", 150.0, load_mw, class_name="firm")], [offer("spare", "reserve_up", 50.0, 200.0)]
    )


@both
@pytest.mark.parametrize("idle", [8, 60])
def test_offers_that_sell_nothing_change_nothing(mechanism, idle):
    rules = rules_of(mechanism, 0.999, state_limit=5000)
    plain, beside = (run_cycle(rules, Grid(), like_units(10, 1000.0, count)).result for count in (0, idle))
    part = beside.classes["firm"]
    assert (part.volume_mw, part.proven, part.lolp) == (1000, True, plain.classes["firm"].lolp)
    assert beside.price == approx(plain.price) and "idle" not in "".join(part.curtailing)


@both
def test_among_like_units_the_dearest_gives_way_and_not_all(mechanism):
    """Nine lose three at once rarely enough, and ten do not."""
    part = firm(rules_of(mechanism, 0.9992), like_units(10, 1000.0))
    assert part.proven and part.volume_mw == 900


@both
def test_doubt_alone_shuts_out_no_buyer(mechanism):
    grid, book = feeders([0.009] * 30, [(3000.0, None)])
    whole_mw = sum(bid.quantity_mw for bid in book.bids if bid.side == "buy")
    rough = firm(rules_of(mechanism, 0.99, promise="buyer", state_limit=100), book, grid)
    assert rough.volume_mw == whole_mw and not rough.proven
    fine = firm(rules_of(mechanism, 0.99, promise="buyer", state_limit=2 * rough.states_needed), book, grid)
    assert fine.volume_mw == whole_mw and fine.proven


def test_a_plan_stands_unshared_if_highs_fails_on_its_shares(monkeypatch):
    def fail(self):
        raise ClearingError("badly scaled")

    market = random_market(4, classes=True, outages=True)
    shared = run_cycle(*market).result
    monkeypatch.setattr("gridclear.engine.reliability.sharing._is_as_good", lambda *_: False)
    monkeypatch.setattr("gridclear.engine.reliability.sharing.Solver.persist", fail)
    unshared = run_cycle(*market).result
    assert [part.lolp for part in unshared.classes.values()] == [
        part.lolp for part in shared.classes.values()
    ]
    assert unshared.classes != shared.classes


def test_the_loss_of_an_idle_unit_leaves_the_examined_plan_in_force():
    sound = like_units(10, 1000.0, idle=8)
    bids = tuple(
        replace(bid, unit="u") if bid.side == "sell" and bid.id == "1" else bid for bid in sound.bids
    )
    cleared = Cleared(rules_of("joint", 0.999), Grid(), replace(sound, bids=bids))
    plan = cleared.plan((), ["g0", "g1", "idle"])
    assert (plan["plan"], plan["contingency"]) == ("listed", "g0/u + g1/u")
