"""No one bidder may take the market from the rest, or money for what is not its own."""

import pytest
from msgspec.structs import replace

from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.rules import RemedialRules
from tests.clearing.markets import buy, offer, sell
from tests.clearing.test_worked_examples import AB_OUT, RADIAL, awards, clear, nets

HYDRO, TOWN = sell("hydro", 10, 200), buy("town", 100, 200)


@pytest.mark.parametrize("insurer", ["desk", "friend"])
def test_one_costly_megawatt_takes_no_trade_from_the_rest(insurer):
    desk = sell("desk", 0, 1, availability=0.5)
    result = clear([HYDRO, desk, TOWN], [offer(insurer, "reserve_up", 100_000, 1)])
    assert awards(result) == {"desk": 0, "hydro": 200, "town": 200}
    assert result.classes["default"].limited == {"desk": [desk.id]}
    assert result.remedial.expected_cost == 0


def test_a_unit_sells_as_far_as_its_backing_is_cheap():
    # Each MW of wind saves 10. The first 20 cost 0.2 x 30 to back, and the rest 0.2 x 500.
    reserves = [offer("near", "reserve_up", 30, 20), offer("far", "reserve_up", 500, 100)]
    result = clear([HYDRO, sell("wind", 0, 50, availability=0.8), TOWN], reserves)
    assert awards(result) == {"hydro": 180, "town": 200, "wind": 20}
    assert result.remedial.expected_cost == pytest.approx(120)


def test_a_costly_unit_stays_where_what_would_replace_it_is_dearer():
    bids = [sell("wind", 0, 50, availability=0.8), sell("oil", 150, 50), buy("town", 300, 50)]
    result = clear(bids, [offer("far", "reserve_up", 500, 100)])
    assert awards(result) == {"oil": 0, "town": 50, "wind": 50}
    assert result.classes["default"].limited == {}


def test_a_unit_that_steps_in_is_weighed_too():
    risky = [sell(f"farm-{n}", n, 50, availability=0.5) for n in range(4)]
    result = clear([*risky, HYDRO, buy("town", 100, 50)], [offer("far", "reserve_up", 500, 100)])
    assert awards(result)["hydro"] == awards(result)["town"] == 50


def test_reserve_that_runs_out_does_not_hide_its_cost():
    result = clear(
        [HYDRO, sell("wind", 0, 80, availability=0.8), TOWN], [offer("far", "reserve_up", 500, 50)]
    )
    assert awards(result) == {"hydro": 200, "town": 200, "wind": 0}


@pytest.mark.parametrize("desk", [sell("desk", 0, 5, "b"), buy("desk", 200, 5, "b")])
def test_a_costly_first_step_behind_a_line_takes_no_trade_from_the_rest(desk):
    reserve = offer("desk", "reserve_up", 100_000, 5, "a" if desk.side == "sell" else "b")
    bids = [sell("hydro", 10, 200, "a"), buy("town", 100, 200, "a"), desk]
    result = clear(bids, [reserve], [replace(AB_OUT, probability=0.2)], RADIAL)
    assert awards(result) == {"desk": 0, "hydro": 200, "town": 200}


CITY = [sell("gas", 40, 100, "b"), buy("town", 60, 80, "b")]
DEAR_RESERVE = offer("desk", "reserve_up", 50_000, 100, "b")


@pytest.mark.parametrize("pricing", ["trace", "nodal"])
@pytest.mark.parametrize(("count", "rise", "mw"), [(2, 1, 5), (2, 0, 5), (30, 1, 2), (1, 0, 100)])
def test_any_number_of_sellers_behind_a_costly_line_take_no_trade_from_the_rest(count, rise, mw, pricing):
    farms = [sell(f"farm-{n}", n * rise, mw, "a") for n in range(count)]
    result = clear(farms + CITY, [DEAR_RESERVE], [AB_OUT], RADIAL, pricing=pricing)
    assert (awards(result)["gas"], result.welfare, result.remedial.expected_cost) == (80, 1600, 0)
    assert set(result.classes["default"].limited) == {farm.participant for farm in farms}


def test_a_seller_behind_a_costly_line_keeps_the_trade_on_its_own_side():
    bids = [
        sell("farm", 0, 20, "a"),
        buy("mill", 12, 40, "a"),
        buy("town", 70, 10, "b"),
        buy("shop", 35, 10, "b"),
    ]
    result = clear(bids, [DEAR_RESERVE], [AB_OUT], RADIAL)
    assert awards(result) == {"farm": 20, "mill": 20, "shop": 0, "town": 0}


def test_a_line_carries_as_much_as_is_cheap_to_back():
    reserves = [offer("near", "reserve_up", 100, 30, "b"), DEAR_RESERVE]
    result = clear([sell("farm", 0, 100, "a"), *CITY], reserves, [AB_OUT], RADIAL)
    assert awards(result) == {"farm": 30, "gas": 50, "town": 80}


def test_power_that_moves_to_another_costly_line_is_limited_too():
    lines = [replace(AB_OUT, name=f"{name}-out", lines=(name,)) for name in ("ab", "cb")]
    grid = Grid((*RADIAL.buses, Bus("c")), (*RADIAL.lines, Line("cb", "c", "b", 0.1)))
    bids = [sell("east", 0, 100, "a"), sell("west", 1, 100, "c"), *CITY]
    assert awards(clear(bids, [DEAR_RESERVE], lines, grid)) == {"east": 0, "gas": 80, "town": 80, "west": 0}


@pytest.mark.parametrize("checkpoints", [1, 16])
def test_only_the_cover_of_another_owners_unit_is_paid(checkpoints):
    bids = [
        sell("desk", 1, 10, unit="u", availability=0.5),
        sell("wind", 2, 10, availability=0.9),
        HYDRO,
        TOWN,
    ]
    rules = {"pricing": "nodal", "remedial": RemedialRules(checkpoints, trim=False)}
    result = clear(bids, [offer("desk", "reserve_up", 40, 10, unit="v")], **rules)
    assert result.remedial.expected_cost == pytest.approx(0.6 * 400)
    assert result.settlements["desk"].remedial_income == pytest.approx(0.1 * 400)
    assert sum(each.remedial_share for each in result.settlements.values()) == pytest.approx(-40, abs=0.02)
    assert result.accounts.operator == pytest.approx(0, abs=0.02)


def test_bidders_shed_their_own_load_and_share_the_base_injection():
    grid = replace(RADIAL, buses=(Bus("a", 4.0), Bus("b", -4.0)))
    bids = [sell("far", 10, 100, "a"), buy("mill", 50, 40, "b"), buy("shop", 50, 10, "b")]
    sheds = [offer(name, "shed", price, 100, "b") for name, price in (("shop", 1), ("desk", 2), ("bank", 3))]
    result = clear(bids, sheds, [AB_OUT], grid)
    called = {name: sum(own.values()) for name, own in result.remedial.awards.items()}
    assert called == {"shop": 14, "desk": 0, "bank": 0}
    assert nets(result)["desk"] == 0


@pytest.mark.parametrize("revision", [1, 2])
def test_a_lone_bid_and_the_unit_of_its_name_fail_together(revision):
    lone = sell("gen", 10, 30, availability=0.9)
    bids = [lone, replace(lone, id="more", unit=lone.id, availability=None), buy("town", 50, 60)]
    result = clear(bids, revision=revision)
    assert result.classes["default"].ees == {"town": pytest.approx(0.95 if revision == 1 else 0.9)}
