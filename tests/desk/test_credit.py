"""Credit limits: worked cases, the bound against real statements, and a second model of the whole rule."""

import random
from fractions import Fraction

import pytest
from msgspec.structs import replace

from gridclear.engine.market.at_risk import BidsAtRisk
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.credit import MICROS
from gridclear.engine.model.mechanism_rules import BundledRules
from gridclear.engine.model.mechanisms import design_of
from gridclear.engine.model.register import Register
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
        ({"mechanism": "commitment", "price_cap": 50.0}, bid("1", "buy", 5, 10, min_quantity=4), 230),
        (
            {"mechanism": "bundled", "bundled": BundledRules(0.1, 0.1)},
            bid("1", "buy", 5, 10, spinning_price=70),
            120,
        ),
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


def test_gates_that_pile_up_leave_it_out_of_those_periods_alone(start):
    desk = start(terms(credit={"bob": 2000}))
    desk.bids("ann", standing("1", "sell", 1, 500))
    desk.bids("bob", standing("1", "buy", 100, 10))
    for n in range(3):
        desk.close(hour(n))
    assert credit(desk, "bob")["clearing"] == 2000
    desk.clear()
    desk.close(hour(3))
    desk.clear()
    assert withdrawn(desk, "bob") == [(hour(2), "1")] and list(awards(desk, "bob")) == [
        hour(0),
        hour(1),
        hour(3),
    ]


def test_a_rival_that_lengthens_the_horizon_does_not_end_it(start):
    desk = start(terms(mechanism="commitment", credit={"bob": 10_000}))
    desk.bids("bob", standing("1", "buy", 100, 4))
    desk.bids("ann", *(bid("1", "sell", 1, 40, hour(n)) for n in range(27)))
    desk.close()
    desk.clear()
    assert withdrawn(desk, "bob") == [(hour(25), "1"), (hour(26), "1")] and len(open_bids(desk, "bob")) == 1


@pytest.mark.parametrize(
    ("mechanism", "term"),
    [("joint", {"ramp_down": 0}), ("regional", {"ramp_down": 0}), ("commitment", {"must_run": True})],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_term_on_an_empty_row_counts_for_all_of_its_unit(start, mechanism, term, order):
    desk = start(terms(mechanism=mechanism, credit={"ann": 1000}, price_floor=-500.0))
    rows = [bid("z", "sell", 0, 0, unit="u", **term), bid("u", "sell", 0, 50)][::order]
    receipt = desk.bids("ann", *rows, bid("other", "sell", 0, 50))
    assert faults(receipt) == [(1, "credit_limit")] and "adds 25000.00" in receipt["rejected"][0]["reason"]
    assert credit(desk, "ann")["owed"] == 0


def test_what_one_window_is_owed_does_not_pay_for_another(start):
    desk = start(terms(credit={"bob": 1000}))
    desk.bids("ann", bid("1", "buy", 50, 500))
    desk.bids("bob", bid("1", "sell", 10, 100))
    desk.close()
    desk.clear()
    assert faults(desk.bids("bob", bid("1", "buy", 11, 100, hour(200)))) == [(0, "credit_limit")]


def with_forcing_terms(draw, rules, row):
    used = design_of(rules).bid_fields
    choices = [{}] * 3 + [{"min_quantity_mw": row.quantity_mw / 4}] * ("min_quantity_mw" in used)
    choices += [{"spinning_price": 900.0 if row.side == "buy" else -900.0}] * bool(
        rules.bundled.buyer_spinning
    )
    if row.side == "sell" and row.unit:
        choices += [{"ramp_down_mw": 0.0, "initial_mw": 5.0}] * ("ramp_down_mw" in used)
        choices += [{"must_run": True, "min_quantity_mw": 5.0}] * ("must_run" in used)
    return row if row.price is None else replace(row, **draw.choice(choices))


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_no_statement_owes_more_than_its_bids_were_counted_for(mechanism):
    close_calls = 0
    for seed in seeds(16):
        setup, (book,) = random_market(mechanism, seed, periods=1)
        draw = random.Random(seed)
        if seed % 2:
            book = replace(book, bids=tuple(with_forcing_terms(draw, setup.rules, row) for row in book.bids))
        at_risk = BidsAtRisk(setup.rules, Register())
        for each in book.all_bids:
            at_risk.swap(None, each)
        for result in clear_gate(Gate(book.period, setup, (book,)), announce=False).results:
            if mechanism == "bundled" and setup.rules.price_cap in result.prices.values():
                continue  # the manual's exception: reserve has no cap in a shortage
            for name, statement in result.settlements.items():
                most = at_risk.total(name) / MICROS
                assert -statement.net <= most + 0.02, (seed, name, statement)
                close_calls += -statement.net > 0.5 * most > 0
    assert close_calls


class Model:
    """The manual's rule for one buyer, worked out afresh from all its bids each time."""

    def __init__(self, limit):
        self.limit, self.dated, self.standing, self.closed, self.unbilled = limit, {}, {}, {}, Fraction(0)

    def owed(self, dated, standing):
        return sum(dated.values()) + sum(standing.values()) + sum(self.closed.values()) + self.unbilled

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
        for name, cost in self.standing.items():
            if (period, name) not in self.dated and owed + joined + cost <= self.limit:
                joined += cost
        self.closed[period] = joined + sum(
            self.dated.pop(key) for key in list(self.dated) if key[0] == period
        )

    def settle(self, period, net):
        del self.closed[period]
        self.unbilled -= Fraction(str(net))
        kept = {}
        for name, cost in self.standing.items():
            if (
                not cost
                or self.owed(self.dated, kept | {name: cost}) - sum(self.closed.values()) <= self.limit
            ):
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
