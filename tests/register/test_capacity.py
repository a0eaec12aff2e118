"""In every mechanism, a unit's or a site's awards stay within its capacity."""

import pytest
from pytest import approx

from gridclear.engine.model.mechanism_rules import BundledRules
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.replay.history.stored import History
from gridclear.replay.views.reserves import reserve_outcomes
from tests.delivery.builders import difference, outage, told, unit
from tests.market.builders import bid, faults, hour
from tests.register.builders import cleared, offer, plant, registered, site

MECHANISMS = ["traced", "pool", "regional", "assignment", "bundled", "commitment"]
SPINNING = BundledRules(seller_spinning=0.25, buyer_spinning=0.25)


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_many_messages_get_no_more_than_the_capacity(start, mechanism):
    units = plant("east"), plant("west", mw=1000), site("mill", mw=60)
    desk = start(registered(*units, mechanism=mechanism))
    desk.bids("east", bid("u", quantity=50))
    for name in "123":
        desk.bids("east", bid(name, quantity=50, unit="u"))
        desk.bids("mill", bid(name, "buy", 90, 30))
    desk.bids("west", bid("u", price=40, quantity=1000))
    desk.bids("town", bid("1", "buy", 80, 300))
    awards = cleared(desk).awards
    assert [sum(awards[name].values()) for name in ("east", "mill", "west")] == approx([100, 60, 260])
    assert difference(desk) is None


@pytest.mark.parametrize("lost", [unit("east", "u"), unit("east", "u") + unit("north", "u")])
def test_reserve_is_what_sales_leave_in_plans_and_instructions(start, lost):
    units = plant("east", availability=0.9), plant("west"), plant("west", "idle"), plant("north", mw=5)
    desk = start(registered(*units, classes=(AvailabilityClass("firm", 0.5),)))
    desk.bids("east", bid("u"))
    desk.bids("north", bid("u", quantity=5))
    desk.bids("west", bid("u", price=20))
    desk.bids("town", bid("1", "buy", 1000, 175))
    for name in "rs":
        offer(desk, "west", name, quantity=100, unit="u")
    assert cleared(desk).remedial.awards["west"] == {"r": 30, "s": 0}
    (plan,) = outage(desk, units=lost)
    assert plan["plan"] == ("listed" if len(lost) == 1 else "solved")
    assert told(plan)["west"] == {"called": {"r": 30}}
    period = History(desk.journal).period(hour(0))
    assert "up to 30 MW: the registered capacity" in str(reserve_outcomes(period, "west")[0])
    assert outage(desk, units=unit("west", "idle"))  # known from the register alone
    assert difference(desk) is None


def test_a_site_sheds_only_what_it_bought(start):
    units = plant("east", availability=0.9), site("mill", "busy"), site("mill", "idle")
    desk = start(registered(*units))
    desk.bids("east", bid("u"))
    desk.bids("mill", bid("busy", "buy", 1000, 40))
    for name in ("idle", "busy"):
        offer(desk, "mill", name, "shed")
    assert cleared(desk).remedial.awards["mill"] == {"idle": 0, "busy": 40}


def test_commitment_counts_one_state_and_one_block_of_a_group(start):
    desk = start(registered(plant("gas"), plant("lake"), site("mill", mw=20), mechanism="commitment"))
    states = [bid(name, quantity=mw, unit="u", state=name) for name, mw in (("one", 60), ("two", 90))]
    blocks = [bid(name, unit="u", block=name, exclusive_group="water") for name in "ab"]
    beside = bid("c", quantity=11, unit="u", block="c")
    assert faults(desk.bids("gas", *states, beside)) == [(2, "quantity")]
    assert faults(desk.bids("lake", *blocks, beside)) == [(2, "quantity")]
    assert faults(desk.bids("mill", bid("1", "buy", 90, 20, unit="s"))) == []
    assert faults(desk.bids("mill", bid("1", "buy", 90, 20, unit="s", ramp_up=1))) == [(0, "ramp_up")]
    desk.bids("town", bid("1", "buy", 80, 500))
    awards = cleared(desk).awards
    assert [sum(awards[name].values()) for name in ("gas", "lake", "mill")] == approx([90, 100, 20])


def test_assignment_takes_a_row_for_each_counterparty(start):
    units = plant("east"), plant("west"), site("mill", mw=120)
    desk = start(registered(*units, mechanism="assignment"))
    desk.bids("east", *(bid(name, unit="u", counterparty=name) for name in ("mill", "town")))
    desk.bids("west", bid("u", price=20, quantity=900))
    desk.bids("mill", *(bid(name, "buy", None, 120, counterparty=name) for name in ("east", "west")))
    result = cleared(desk)
    assert (result.awards["mill"], result.unserved) == ({"east": 100, "west": 20}, None)


@pytest.mark.parametrize("ramp", [{}, {"initial": 100, "ramp_down": 0}])
def test_bundled_keeps_energy_and_reserve_within_it(start, ramp):
    desk = start(registered(plant("east"), mechanism="bundled", bundled=SPINNING))
    assert faults(desk.bids("east", bid("u", min_quantity=81))) == [(0, "min_quantity")]
    desk.bids("east", bid("u", **ramp))
    desk.bids("town", bid("1", "buy", 80, 500))
    result = cleared(desk)
    assert result.awards["east"]["u"] == approx(80)
    assert result.details["participants"]["east"]["spinning"]["u"]["quantity"] == approx(20)


def test_a_bundled_contract_uses_capacity(start):
    desk = start(registered(plant("east"), mechanism="bundled"))
    contract = bid("c", price=None, quantity=70, unit="u", counterparty="mill")
    assert faults(desk.bids("east", contract, bid("u"), contract | {"bid": "d"})) == [(2, "quantity")]
    desk.bids("mill", bid("c", "buy", None, 70, counterparty="east"))
    desk.bids("town", bid("1", "buy", 80, 500))
    assert cleared(desk).awards["east"] == approx({"c": 70, "u": 30})
