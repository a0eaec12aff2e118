import math

import msgpack
import pytest
from msgspec.structs import replace

from gridclear.engine.market.announce import announce_cycle
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import ClearingError, FieldError
from gridclear.engine.model.grid import Grid, Line
from gridclear.engine.model.mechanism_rules import BundledRules
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.topics import PUBLIC
from tests.regional.builders import PERIOD, buy, clear, clear_periods, grid_of, sell

TRADE = [sell("cheap", 20, 500, "a"), sell("dear", 30, 500, "b"), buy("town", None, 100, "b")]


def rules_of(**fields):
    return Rules("test", "bundled", bundled=BundledRules(**fields))


def pair(**fields):
    return grid_of("ab", Line("ab", "a", "b", 0.1, **fields))


def held_by(result, kind, figure="quantity"):
    return {
        name: own[kind]["1"][figure] for name, own in result.details["participants"].items() if kind in own
    }


def sold(result):
    return {name: sum(awards.values()) for name, awards in result.awards.items()}


def test_reaching_the_reserve_maximum_does_not_cap_the_energy():
    bids = [
        sell("coal", 10, 200, spinning_max_mw=2, spinning_price=5),
        sell("gas", 30, 200, spinning_price=5),
    ]
    result = clear(rules_of(seller_spinning=0.2, buyer_spinning=0.1), Grid(), [*bids, buy("town", None, 100)])
    assert sold(result) == {"coal": 60, "gas": 40, "town": 100}
    assert held_by(result, "spinning") == {"coal": 2, "gas": 8, "town": 10}
    assert held_by(result, "spinning", "price")["gas"] == 105  # it asks 20 more for a MW that brings 0.2
    assert (result.price, result.cost, result.settlements["town"].remedial_share) == (10, 1850, -1050)


def test_equal_ratios_leave_the_reserve_price_among_its_bids():
    bids = [sell("gen", 10, 200, spinning_price=4), buy("town", 50, 100, spinning_price=6)]
    result = clear(rules_of(seller_spinning=0.1, buyer_spinning=0.1), Grid(), bids)
    assert (held_by(result, "spinning", "price")["gen"], result.price) == (5, 9.9)


def test_unequal_ratios_trade_only_if_a_surplus_is_allowed():
    bids, ratios = (
        [sell("gen", 10, 200), buy("town", 50, 100)],
        {"seller_spinning": 0.2, "buyer_spinning": 0.1},
    )
    assert sold(clear(rules_of(**ratios), Grid(), bids))["town"] == 0
    assert sold(clear(rules_of(**ratios, reserve_balance="at_least"), Grid(), bids))["town"] == 100


def test_a_tie_between_regimes_is_flagged():
    def unique(second_price):
        bids = [sell("a", 10, 100, spinning_max_mw=2), sell("b", second_price, 100, spinning_max_mw=2)]
        return clear(rules, Grid(), [*bids, buy("town", None, 100, spinning_max_mw=3)]).unique

    rules = rules_of(seller_spinning=0.1, buyer_spinning=0.1)
    assert (unique(10), unique(11)) == (False, True)


def test_the_angle_limit_holds_the_transfer():
    result = clear(rules_of(angle_limit_deg=2), pair(), TRADE)
    assert result.flows["ab"] == pytest.approx(100 * math.radians(2) / 0.1)
    assert (result.details["angles"], result.prices) == ({"a": 0, "b": -2}, {"a": 20, "b": 30})


def test_a_contract_takes_its_room_first_and_only_as_far_as_both_declare_it():
    contract = [sell("x", None, 45, "a", counterparty="y"), buy("y", None, 40, "b", counterparty="x")]
    result = clear(rules_of(), pair(limit_mw=70), TRADE + contract)
    assert sold(result) == {"cheap": 30, "dear": 70, "town": 100, "x": 40, "y": 40}
    assert (held_by(result, "unconfirmed"), result.unserved) == ({"x": 5}, None)
    assert (result.settlements["x"].net, result.settlements["y"].net) == (0, 0)


def test_a_line_that_contracts_overload_gets_no_worse():
    contract = [sell("x", None, 90, "a", counterparty="y"), buy("y", None, 90, "b", counterparty="x")]
    result = clear(rules_of(), pair(limit_mw=70), TRADE + contract)
    assert (result.flows["ab"], result.classes["default"].overloaded) == (90, ["ab"])


def test_ramps_count_contracts_and_bind_buyers_too():
    offers = [sell("coal", 10, 200, unit="u", ramp_up_mw=30, initial_mw=0), sell("gas", 30, 200)]
    contract = [
        sell("coal", None, 20, id="2", unit="u", counterparty="y"),
        buy("y", None, 20, counterparty="coal"),
    ]
    mill = buy("mill", 50, 200, ramp_up_mw=25, initial_mw=50)
    first, second = clear_periods(rules_of(), Grid(), [*offers, *contract, mill], [*offers, mill])
    assert (first.awards["coal"], first.awards["mill"]) == ({"1": 10, "2": 20}, {"1": 75})
    assert (second.awards["coal"], second.awards["mill"]) == ({"1": 60}, {"1": 100})


def test_reactive_power_calls_on_a_dearer_seller():
    bids = [
        sell("solar", 0, 200, power_factor=1),
        sell("gas", 30, 200),
        buy("mill", None, 90, power_factor=0.96),
    ]
    result = clear(rules_of(), Grid(), bids)
    assert sold(result) == {"solar": 55, "gas": 35, "mill": 90}  # 90 x 7/24 = 35 x 3/4
    assert held_by(result, "reactive") == {"gas": 26.25, "mill": 26.25}
    assert result.settlements["gas"].remedial_income == 35 * 30


def test_demand_that_cannot_be_met_is_unserved_at_the_cap():
    result = clear(rules_of(), pair(limit_mw=70), [TRADE[0], replace(TRADE[2], min_quantity_mw=100)])
    assert (result.unserved, result.prices) == (30, {"a": 20, "b": 100_000})


def test_an_infeasible_market_names_its_cause():
    with pytest.raises(
        ClearingError, match=r"2026-03-02T00:00:00Z.*minimum of bid '1' of 'cheap' is missed by 20 MW"
    ):
        clear(rules_of(), pair(limit_mw=70), [replace(TRADE[0], min_quantity_mw=90), *TRADE[1:]])
    with pytest.raises(ClearingError, match="ramp of unit '1' of 'cheap' is missed by 180 MW"):
        clear(rules_of(), pair(), [replace(TRADE[0], initial_mw=300, ramp_down_mw=20), *TRADE[1:]])


def test_a_bid_that_forces_itself_in_takes_the_price():
    result = clear(rules_of(), pair(), [*TRADE, sell("greedy", 9000, 10, "a", min_quantity_mw=10)])
    assert result.settlements["greedy"].net == 200


@pytest.mark.parametrize(
    ("bid", "field"),
    [
        (sell("a", None, 5), "price"),
        (sell("a", 3.0, 5, counterparty="b"), "price"),
        (buy("a", None, 5, counterparty="b", power_factor=0.9), "power_factor"),
        (buy("a", 3, 5, power_factor=0.7), "power_factor"),
        (sell("a", 3, 5, spinning_price=2.0), "spinning_price"),
        (sell("a", 3, 5, supplemental_max_mw=-1.0), "supplemental_max"),
    ],
)
def test_a_bad_bid_is_refused(bid, field):
    with pytest.raises(FieldError) as refusal:
        clear(rules_of(), Grid(), [bid])
    assert refusal.value.field == field


def test_a_statement_gives_a_participant_its_own_obligations_alone():
    book = Book(PERIOD, (sell("gen", 10, 200, spinning_price=4), buy("town", 50, 100, spinning_price=4)))
    rules = rules_of(seller_spinning=0.1, buyer_spinning=0.1)
    cycle = run_cycle(rules, Grid(), book)
    told = {each.party: msgpack.unpackb(each[2]) for each in announce_cycle(rules, book, cycle)}
    assert told["gen"]["details"] == {"spinning": {"1": {"quantity": 10, "price": 4}}}
    assert "details" not in told[PUBLIC]


def test_an_empty_book_clears():
    assert clear(rules_of(seller_spinning=0.1), pair(), []).prices == {"a": None, "b": None}


@pytest.mark.parametrize("limit_mw", [100.0, 10.0])
def test_demand_that_is_short_of_reserve_makes_no_false_rent_and_no_deficit(limit_mw):
    # The town takes no reserve, so no seller can serve it while the reserves balance.
    bids = [
        sell("gen", 35, 10, "a"),
        buy("mill", 400, 20, "b"),
        buy("town", None, 40, "b", spinning_max_mw=0),
    ]
    result = clear(rules_of(seller_spinning=0.03, buyer_spinning=0.03), pair(limit_mw=limit_mw), bids)
    assert sold(result) == {"gen": 10, "mill": 10, "town": 0}
    assert result.prices["b"] == 100_000
    assert result.settlements["mill"].net == -4000
    assert result.accounts.operator == 0
    # At its limit, the line earns what lies between the middle of the range from 35 to 400, and 400.
    assert result.accounts.network == (1825 if limit_mw == 10 else 0)


def test_a_forced_offer_gains_nothing_by_a_shortage_of_reserve():
    bids = [
        sell("gen", 80, 30, min_quantity_mw=5),
        buy("mill", 50, 30),
        buy("town", None, 40, spinning_max_mw=0),
    ]
    result = clear(rules_of(seller_spinning=0.07, buyer_spinning=0.07), Grid(), bids)
    assert (result.settlements["gen"].net, result.accounts.operator) == (250, 0)
