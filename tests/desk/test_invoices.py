"""A bill holds its window's statements, and their total."""

from decimal import Decimal

from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.model.topics import OPERATOR
from tests.desk.builders import assert_replays, events, reserve, standing, terms
from tests.market.builders import hour


def run(desk, *hours):
    for n in hours:
        desk.close(hour(n))
        desk.clear()


def exact_sum(amounts):
    return float(sum(Decimal(str(amount)) for amount in amounts))


def test_a_buyer_of_160_mwh_owes_for_them_less_its_compensation(start):
    billing = BillingRules("day", ees_compensation=100.0)
    market = terms(fee=0.1, billing=billing, classes=(AvailabilityClass("firm", 0, 0.95),))
    desk = start(market)
    desk.bids("ann", standing("1", "sell", 33.33))
    desk.bids("bob", standing("1", "buy", 90, 40))
    run(desk, 0, 1)
    desk = start(market)
    run(desk, 2, 3, 24)
    short = [{"participant": "bob", "class": "firm", "delivered": 20}]
    desk.send(OPERATOR, "delivery", period=hour(1), deliveries=short)
    desk.send(OPERATOR, "bill", period=hour(0))
    (bill,) = events(desk, "bob", "bill")
    assert [(line["period"], line["bought_mwh"], line["net"]) for line in bill["statements"]] == [
        (hour(n), 40, -1341.2) for n in range(4)
    ]
    assert (bill["statements_net"], bill["net"], bill["total"], bill["left_out"]) == (
        -5364.8,
        1200,
        -4164.8,
        [],
    )
    (billed,) = events(desk, OPERATOR, "billed")
    assert billed["invoices"]["bob"] == {"statements_net": -5364.8, "total": -4164.8}
    assert_replays(desk)


def test_each_statement_is_on_one_invoice_also_for_one_who_only_held_reserve(start):
    units = [("ann", "1", 100, None, 0.9), ("eve", "r", 100)]
    desk = start(terms(mechanism="joint", period_minutes=5, units=units))
    desk.bids("ann", standing("1", "sell", 10.01))
    desk.bids("bob", standing("1", "buy", 5000, 33.333))
    desk.send("eve", "contingency_bids", bids=[reserve(period="*", quantity=50, hold_price=1.7)])
    run(desk, 0, 1)
    desk.send(OPERATOR, "bill", period=hour(0))
    run(desk, 2)
    desk.send(OPERATOR, "bill", period=hour(2))
    for name in ("ann", "bob", "eve"):
        bills, statements = events(desk, name, "bill"), events(desk, name, "statement")
        lines = [line for bill in bills for line in bill["statements"]]
        for line, statement in zip(lines, statements, strict=True):
            assert all(statement[key] == value for key, value in line.items() if not key.endswith("_mwh"))
        assert (
            exact_sum(bill["total"] for bill in bills) == exact_sum(each["net"] for each in statements) != 0
        )
    assert lines[0]["hold_income"] > 0


def test_periods_from_before_an_upgrade_are_named_as_left_out(start):
    desk = start(terms(revision=1))
    for name, side, mw in (("ann", "sell", 5), ("bob", "buy", 1)):
        desk.bids(
            name,
            *(
                {"period": hour(n), "bid": "1", "side": side, "price": 50 / mw, "quantity": mw}
                for n in (0, 1)
            ),
        )
    run(desk, 0)
    desk = start(terms())
    run(desk, 1)
    desk.send(OPERATOR, "bill", period=hour(0))
    (bill,) = events(desk, "bob", "bill")
    assert (bill["left_out"], bill["total"]) == ([hour(0)], -10)
    assert_replays(desk)
