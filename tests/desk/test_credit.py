"""Credit limits: worked cases, the bound against real statements, and a second model of the whole rule."""

import random
from collections import Counter
from fractions import Fraction

import pytest

from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.credit import MICROS, most_owed_micros
from gridclear.engine.model.topics import OPERATOR
from tests.clearing.markets import seeds
from tests.desk.builders import (
    assert_replays,
    awards,
    credit,
    events,
    open_bids,
    reserve,
    standing,
    terms,
    withdrawn,
)
from tests.market.builders import bid, faults, hour
from tests.mechanisms.markets import MECHANISMS, random_market


def test_the_manuals_case(start):
    desk = start(terms(credit={"bob": 20_000}))
    desk.bids("ann", bid("1", "sell", 60, 500))
    desk.bids("bob", bid("1", "buy", 120, 100))
    desk.close()
    assert (credit(desk, "bob")["clearing"], credit(desk, "bob")["open_bids"]) == (12_000, 0)
    desk.clear()
    receipt = desk.bids("bob", bid("1", "buy", 120, 100, hour(1)), bid("2", "buy", 60, 50, hour(1)))
    assert receipt["rejected"] == [
        {
            "index": 1,
            "field": "credit_limit",
            "reason": "credit_limit of 20000.00 would be passed by 1000.00: this bid adds 3000.00, "
            "and its sender could then owe 21000.00",
        }
    ]
    answer = credit(start(terms(credit={"bob": 20_000})), "bob")
    parts = ("limit", "open_bids", "clearing", "unbilled", "owed", "available")
    assert [answer[key] for key in parts] == [20_000, 12_000, 0, 6000, 18_000, 2000]


@pytest.mark.parametrize(
    ("rules", "row", "amount"),
    [
        ({}, bid("1", "buy", 50, 10), 500),
        ({"period_minutes": 15, "fee": 2.0}, bid("1", "buy", 50, 10), 125),
        ({}, bid("1", "sell", -30, 10), 300),
        ({}, bid("1", "sell", 30, 10), 0),
        ({}, bid("1", "buy", -30, 10), 0),
        ({}, reserve(price=-5), 100),
        ({"mechanism": "pool", "price_cap": 3000.0, "fee": 1.0}, bid("1", "buy", None, 10), 30_010),
        ({"mechanism": "pool", "price_floor": -500.0}, bid("1", "sell", -5, 10, min_quantity=4), 2030),
        ({"mechanism": "commitment", "horizon_periods": 1}, bid("1", "sell", 5, 10, min_quantity=4), 0),
        ({"mechanism": "commitment", "price_floor": -9.0}, bid("1", "sell", 5, 10, must_run=True), 90),
    ],
)
def test_a_bid_fits_to_the_cent_and_no_further(start, rules, row, amount):
    kind = "contingency_bids" if "action" in row else "bids"
    if amount:
        desk = start(terms(credit={"bob": amount - 0.01}, **rules))
        assert faults(desk.send("bob", kind, bids=[row])) == [(0, "credit_limit")]
    desk = start(terms(credit={"bob": amount}, **rules))
    assert desk.send("bob", kind, bids=[row])["accepted"] == 1
    assert credit(desk, "bob")["available"] == 0 and credit(desk, "ann")["limit"] is None


def test_twelfths_add_up_to_an_exact_fit(start):
    desk = start(terms(credit={"bob": 2000}, period_minutes=5))
    assert desk.bids("bob", *(bid(str(n), "buy", 200, 10) for n in range(13)))["accepted"] == 12


def test_a_desk_over_a_lowered_limit_keeps_its_bids_and_can_trade_down(start):
    desk = start(terms(credit={"bob": 9000}))
    desk.bids("bob", bid("1", "buy", 50, 100), standing("s", "buy", 10, 10), standing("sale"))
    desk = start(terms(credit={"bob": 1000}))
    assert withdrawn(desk, "bob") == [("*", "s")]
    rows = bid("1", "buy", 50, 90), bid("1", "buy", 50, 91), bid("2", "sell", 0), bid("3", "buy", 1, 1)
    assert faults(desk.bids("bob", *rows)) == [(1, "credit_limit"), (3, "credit_limit")]
    assert credit(desk, "bob")["available"] == -3500
    assert_replays(desk)


def test_a_standing_bid_is_withdrawn_once_it_no_longer_fits_and_a_bill_frees_the_credit(start):
    desk = start(terms(credit={"bob": 2000}))
    desk.bids("ann", standing("1", "sell", 50, 500))
    desk.bids("bob", standing("1", "buy", 100, 10))
    for n in range(4):
        desk.close(hour(n))
        desk.clear()
    assert list(awards(desk, "bob")) == [hour(0), hour(1), hour(2)]
    (told,) = events(desk, "bob", "withdrawn")
    assert (
        told["seq"] == events(desk, "bob", "statement")[-1]["seq"]
        and "passed by 500.00" in told["reasons"][0]
    )
    assert withdrawn(desk, OPERATOR) == [("*", "1")] and open_bids(desk, "bob") == []
    desk.send(OPERATOR, "bill", period=hour(0))
    assert credit(desk, "bob")["available"] == 2000
    assert_replays(desk)


def test_gates_that_close_before_their_cycles_end_cannot_take_it_past_the_limit(start):
    desk = start(terms(credit={"bob": 2000}))
    desk.bids("bob", standing("1", "buy", 100, 10))
    for n in range(3):
        desk.close(hour(n))
    assert withdrawn(desk, "bob") == [("*", "1")] and credit(desk, "bob")["clearing"] == 2000


def test_what_one_window_is_owed_does_not_pay_for_another(start):
    desk = start(terms(credit={"bob": 1000}))
    desk.bids("ann", bid("1", "buy", 50, 500))
    desk.bids("bob", bid("1", "sell", 10, 100))
    desk.close()
    desk.clear()
    assert faults(desk.bids("bob", bid("1", "buy", 11, 100, hour(200)))) == [(0, "credit_limit")]


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_no_statement_owes_more_than_its_bids_were_counted_for(mechanism):
    close_calls = 0
    for seed in seeds(12):
        setup, books = random_market(mechanism, seed, periods=1)
        clearing = clear_gate(Gate(books[0].period, setup, tuple(books)), announce=False)
        most = Counter()
        for each in books[0].all_bids:
            most[each.participant] += most_owed_micros(each, setup.rules) / MICROS
        for result in clearing.results:
            for name, statement in result.settlements.items():
                assert -statement.net <= most[name] + 0.02, (seed, name, statement)
                close_calls += -statement.net > 0.5 * most[name] > 0
    assert close_calls


class Model:
    """The manual's rule for one buyer, worked out afresh from all its bids each time."""

    def __init__(self, limit):
        self.limit, self.dated, self.standing, self.closed, self.unbilled = limit, {}, {}, {}, Fraction(0)

    def owed(self, dated, standing):
        ids = {name for _, name in dated} | set(standing)
        of_id = (max(standing.get(x, 0), sum(cost for (_, y), cost in dated.items() if y == x)) for x in ids)
        return sum(of_id) + sum(self.closed.values()) + self.unbilled

    def bid(self, period, name, cost):
        dated, standing = dict(self.dated), dict(self.standing)
        if period == "*":
            standing.pop(name, None)
            standing[name] = cost
        else:
            dated[period, name] = cost
        if self.owed(dated, standing) > max(self.limit, self.owed(self.dated, self.standing)):
            return False
        self.dated, self.standing = dated, standing
        return True

    def close(self, period):
        owed, joined = self.owed(self.dated, {}), 0
        for name, cost in list(self.standing.items()):
            if cost and (period, name) not in self.dated:
                if owed + joined + cost > self.limit:
                    del self.standing[name]
                else:
                    joined += cost
        self.closed[period] = joined + sum(
            self.dated.pop(key) for key in list(self.dated) if key[0] == period
        )

    def settle(self, period, net):
        del self.closed[period]
        self.unbilled -= Fraction(str(net))
        kept = {}
        for name, cost in self.standing.items():
            if self.owed(self.dated, kept | {name: cost}) <= max(self.limit, self.owed(self.dated, kept)):
                kept[name] = cost
        self.standing = kept


@pytest.mark.parametrize("seed", range(6))
def test_a_random_day_with_restarts_agrees_with_a_second_model(start, seed):
    draw, market, model = random.Random(seed), terms(credit={"bob": 6000}), Model(6000)
    desk, coming = start(market), 0
    desk.bids("ann", standing("1", "sell", 20, 10_000))
    for _ in range(70):
        period, name = draw.choice(("*", hour(coming), hour(coming + 1))), draw.choice("abc")
        match draw.choice(
            ["bid"] * 8 + ["cancel", "cancel_all", "close", "close", "clear", "bill", "restart"]
        ):
            case "bid":
                price, mw = draw.choice((10, 50, 100)), draw.choice((0, 10, 20, 40))
                receipt = desk.bids("bob", bid(name, "buy", price, mw, period))
                assert receipt["accepted"] == model.bid(period, name, price * mw)
            case "cancel":
                desk.send("bob", "cancel", bids=[{"period": period, "bid": name}])
                model.standing.pop(name, None) if period == "*" else model.dated.pop((period, name), None)
            case "cancel_all":
                assert desk.send("bob", "cancel_all")["accepted"] == len(model.dated) + len(model.standing)
                model.dated, model.standing = {}, {}
            case "close":
                desk.close(hour(coming))
                model.close(hour(coming))
                coming += 1
            case "clear":
                for closed, clearing in zip(list(model.closed), desk.clear(), strict=True):
                    statement = clearing.results[0].settlements.get("bob")
                    model.settle(closed, statement.net if statement else 0)
            case "bill" if coming and desk.send(OPERATOR, "bill", period=hour(coming - 1))["accepted"]:
                model.unbilled = Fraction(0)
            case "restart":
                desk = start(market)
        held = {(row["period"], row["bid"]): row["price"] * row["quantity"] for row in open_bids(desk, "bob")}
        assert held == model.dated | {("*", name): cost for name, cost in model.standing.items()}
        assert credit(desk, "bob")["owed"] == model.owed(model.dated, model.standing)
    assert_replays(desk)
