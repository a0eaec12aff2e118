import random

import msgpack
import pytest

from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from tests.delivery.builders import difference, events
from tests.market.builders import TRIANGLE, bid, faults, hour
from tests.register.builders import cleared, offer, plant, registered, site

UNITS = (plant("East", "u", 100, "a", 0.9), plant("west", "secret", 70, "b"))
SITES = (site("mill", "north", 30, "a"), site("mill", "south", 40, "b"))


@pytest.fixture
def desk(start):
    return start(registered(*UNITS, *SITES, grid=TRIANGLE))


@pytest.mark.parametrize(
    ("sender", "row", "field"),
    [
        ("east", bid(unit="u"), None),
        ("east", bid("u", bus="a", availability=0.9), None),
        ("west", bid("secret", quantity=70, availability=1), None),
        ("east", bid(), "unit"),
        ("east", bid(unit="secret"), "unit"),
        ("east", bid(unit="u", bus="b"), "bus"),
        ("east", bid(unit="u", availability=1), "availability"),
        ("east", bid(unit="u", quantity=100.00001), "quantity"),
        ("east", bid(side="buy", quantity=900, bus="c"), None),
        ("mill", bid("north", quantity=1), "unit"),
        ("mill", bid(side="buy", quantity=40, bus="b"), None),
        ("mill", bid(side="buy", quantity=40, unit="north"), "quantity"),
        ("mill", bid(side="buy", quantity=1, bus="c"), "unit"),
        ("mill", bid(side="buy", quantity=1), "unit"),
    ],
)
def test_a_bid_is_held_to_the_register(desk, sender, row, field):
    assert faults(desk.bids(sender, row)) == ([(0, field)] if field else [])


def test_contingency_bids_are_held_to_it_too(desk):
    assert faults(offer(desk, "east", bus="a")) == [(0, "unit")]
    assert faults(offer(desk, "east", action="reserve_down", unit="u", quantity=101)) == [(0, "quantity")]
    assert faults(offer(desk, "mill", action="shed", bus="c")) == [(0, "unit")]
    assert faults(offer(desk, "mill", action="shed", bus="a", quantity=31)) == [(0, "quantity")]
    assert offer(desk, "mill", action="shed", bus="a", quantity=30)["accepted"]
    assert offer(desk, "east", "u")["accepted"]
    desk.close()
    (book,) = desk.recorder.next_gate().books
    assert [(b.unit, b.bus) for b in book.contingency_bids] == [("north", "a"), ("u", "a")]
    assert book.units[0] == plant("east", "u", 100, "a", 0.9)


def test_nobody_learns_of_a_rival_unit(desk):
    real, made_up = (desk.bids("east", bid(unit=name))["rejected"][0]["reason"] for name in ("secret", "x"))
    assert real.replace("secret", "x") == made_up
    desk.bids("east", bid("u"))
    desk.bids("west", bid(unit="secret", quantity=70))
    desk.bids("town", bid(side="buy", price=90, bus="a"))
    cleared(desk)
    assert b"secret" in msgpack.packb(desk.events(OPERATOR))
    assert b"secret" not in msgpack.packb([desk.events(party) for party in (PUBLIC, "east", "town")])


def test_replacing_and_cancelling_free_capacity_also_over_a_restart(desk, start):
    def steps(*mw):
        return [bid(str(n), quantity=each, unit="u") for n, each in enumerate(mw)]

    assert faults(desk.bids("east", *steps(40, 60, 1))) == [(2, "quantity")]
    assert faults(desk.bids("east", *steps(60, 40))) == []
    assert faults(desk.bids("east", *steps(70, 40))) == [(0, "quantity")]
    assert desk.bids("east", bid(unit="u", period=hour(1)))["accepted"]
    desk = start(desk.market.standing.terms)
    assert faults(desk.bids("east", bid("u", quantity=60))) == [(0, "quantity")]
    desk.send("east", "cancel", bids=[{"period": hour(0), "bid": "0"}])
    assert desk.bids("east", bid("u", quantity=60))["accepted"]
    assert difference(desk) is None


@pytest.mark.parametrize("seed", range(5))
def test_no_run_of_messages_passes_a_capacity(start, seed):
    rng = random.Random(seed)
    desk = start(registered(plant("east", "u"), plant("east", "v")))
    refused = 0
    for _ in range(60):
        rows = [
            bid(rng.choice("1234"), price=rng.choice([1, 1, 1e9]), quantity=mw, unit=rng.choice("uvx"))
            for mw in rng.choices(range(90), k=rng.randint(1, 4))
        ]
        refused += [field for _, field in faults(desk.bids("east", *rows))].count("quantity")
        for unit in "uv":
            assert sum(b.quantity_mw for b in desk.market.periods.bids() if b.unit == unit) <= 100
    assert refused


def test_open_bids_follow_a_new_register(desk, start):
    rows = [bid(str(n), quantity=mw, unit="u") for n, mw in enumerate((30, 40, 10))]
    desk.bids("east", *rows, bid("stated", quantity=1, unit="u", bus="a"))
    desk.bids("west", bid("secret", quantity=70))
    desk = start(registered(plant("East", "u", 50, "c", 0.8), grid=TRIANGLE))
    (withdrawn,) = events(desk, "east", "withdrawn")
    assert withdrawn["bids"] == ["1", "stated"]
    assert "capacity of 50" in withdrawn["reasons"][0] and "at 'c'" in withdrawn["reasons"][1]
    assert events(desk, "west", "withdrawn")[0]["bids"] == ["secret"]
    desk.close()
    (book,) = desk.recorder.next_gate().books
    assert [(b.id, b.bus, b.availability) for b in book.bids] == [("0", "c", 0.8), ("2", "c", 0.8)]
    desk.clear()
    assert difference(desk) is None


def test_a_merchant_link_is_no_plant(start):
    grid = Grid((Bus("a"), Bus("b")), (Line("ab", "a", "b", limit_mw=500.0, owner="east"),))
    desk = start(registered(plant("east", "u", 10, "b"), grid=grid, mechanism="regional"))
    assert faults(desk.bids("east", bid("u", quantity=300, link="ab", bus="a"))) == []
