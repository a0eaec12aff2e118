from datetime import datetime

import pytest
from msgspec.structs import replace

from gridclear.engine.market.delivery.billing import window_of
from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.times import iso
from gridclear.engine.model.topics import OPERATOR
from tests.delivery.builders import RATES, clear, difference, events, outage, town_terms, trade, unit
from tests.market.builders import faults, hour


def report(desk, n, *rows):
    deliveries = [{"participant": name, field: what, "delivered": mw} for name, field, what, mw in rows]
    return desk.send(OPERATOR, "delivery", period=hour(n), deliveries=deliveries)


def bill(desk):
    assert desk.send(OPERATOR, "bill", period=hour(0))["rejected"] == []
    whole = events(desk, OPERATOR, "billed")[-1]
    nets = {name: money["net"] for name, money in whole["settlements"].items()}
    assert sum(round(100 * net) for net in [*nets.values(), whole["operator"]]) == 0
    assert nets == {name: events(desk, name, "bill")[-1]["net"] for name in nets}
    assert difference(desk) is None
    return {name: net for name, net in nets.items() if net}


def test_a_window_worked_by_hand(start):
    desk = start(town_terms())
    clear(desk, 0, 1, 2, 3)
    outage(desk, lines=["north"], period=hour(3))
    assert report(desk, 0, ("hydro", "unit", "dam", 70), ("clinic", "class", "firm", 0))["accepted"] == 2
    desk = start(town_terms())
    report(desk, 0, ("clinic", "class", "firm", 30))
    report(desk, 3, ("diesel", "bid", "r", 12.5), ("shop", "class", "basic", 10))
    assert bill(desk) == {
        "clinic": 360 + 1800,  # of 240 MWh: 0.15 short in availability at 10, and 0.075 in EES at 100
        "mill": 60 + 300,  # of 120 MWh: 0.05 and 0.025
        "hydro": -1840,  # of 400 MWh: 0.23 at 20. What was taken back is no fault.
        "diesel": -3750,  # 7.5 MWh at 500
    }
    (event,) = events(desk, "clinic", "bill")
    assert (event["period"], event["end"], event["compensation"]) == (hour(0), hour(24), 2160)
    assert event["records"] == [
        {"role": "buyer", "class": "firm", "contracted_mwh": 240, "undelivered_mwh": 30, "amount": 2160}
        | {"availability": 0.75, "promised_availability": 0.9, "ees": 0.875, "promised_ees": 0.95}
    ]
    assert faults(report(desk, 0, ("clinic", "class", "firm", 60))) == [(None, "period")]
    assert {drawer for (drawer,) in desk.store.read("SELECT drawer FROM kept")} == {"out"}


def test_a_shortfall_within_the_promise_costs_nothing(start):
    desk = start(town_terms())
    clear(desk, *range(5))
    outage(desk, lines=["north"])
    assert bill(desk) == {}
    assert events(desk, "mill", "bill")[0]["records"][0]["ees"] == 0.9


def test_a_restoration_spares_the_periods_that_have_not_begun(start):
    desk = start(town_terms())
    clear(desk, 0, 1)
    outage(desk, units=unit("hydro", "dam"), period=hour(0))
    outage(desk, units=unit("hydro", "dam"), period=hour(0), restored=True)
    assert bill(desk)["hydro"] == -20 * (100 - 0.02 * 200)


def test_load_shed_on_call_is_no_shortfall(start):
    desk = start(town_terms())
    shed = {"period": hour(0), "bid": "s", "action": "shed", "bus": "town", "price": 5, "quantity": 20}
    desk.send("clinic", "contingency_bids", bids=[shed])
    clear(desk, 0)
    outage(desk, lines=["north"])
    report(desk, 0, ("clinic", "class", "firm", 40), ("hydro", "unit", "dam", 60), ("clinic", "bid", "s", 20))
    assert bill(desk) == {}


def test_a_period_keeps_the_rates_that_it_cleared_under(start):
    clear(start(town_terms()), 0)
    desk = start(town_terms(billing=replace(RATES, seller_penalty=1.0)))
    clear(desk, 1)
    for n in (0, 1):
        report(desk, n, ("hydro", "unit", "dam", 0))
    assert bill(desk) == {"hydro": -98 * 20 - 98 * 1}


def test_the_clock_bills_a_window_once_its_reports_are_due(start):
    desk = start(town_terms("clock"))
    clear(desk, 0, 24)
    assert faults(report(desk, 0, ("hydro", "unit", "dam", 0))) == [(None, "period")]
    desk.advance(hours=1)
    assert faults(desk.send(OPERATOR, "bill", period=hour(0))) == [(None, "period")]
    desk.advance(hours=25)
    desk.clear()
    assert report(desk, 0, ("hydro", "unit", "dam", 0))["accepted"] == 1
    assert events(desk, "hydro", "bill") == []
    desk = start(town_terms("clock"), desk.now)
    desk.advance(minutes=30)
    desk.advance(minutes=1)
    assert [(event["period"], event["penalty"]) for event in events(desk, "hydro", "bill")] == [
        (hour(0), -1960)
    ]
    assert report(desk, 24, ("hydro", "unit", "dam", 0))["accepted"] == 1
    assert difference(desk) is None


def test_a_bill_waits_for_the_windows_cycles_and_plans(start):
    desk = start(town_terms())
    clear(desk, 0)
    trade(desk, 1)
    desk.close(hour(1))
    assert faults(desk.send(OPERATOR, "bill", period=hour(0))) == [(None, "period")]
    desk.clear()
    desk.send(OPERATOR, "outage", lines=["north"])
    assert faults(desk.send(OPERATOR, "bill", period=hour(0))) == [(None, "period")]


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ({"class": "firm", "delivered": 1}, "class"),
        ({"class": "basic", "delivered": -1}, "delivered"),
        ({"class": "basic", "delivered": float("nan")}, "delivered"),
        ({"class": "basic", "unit": "u", "delivered": 1}, "participant"),
        ({"delivered": 1}, "participant"),
        ({"participant": "diesel", "bid": "r", "delivered": 1}, "bid"),
        ({"participant": "Hydro", "unit": "dam", "delivered": 1}, "unit"),
    ],
)
def test_a_report_counts_whole_or_not_at_all(start, row, field):
    desk = start(town_terms())
    clear(desk, 0)
    rows = [{"participant": "hydro", "unit": "dam", "delivered": 0}, {"participant": "mill"} | row]
    assert faults(desk.send(OPERATOR, "delivery", period=hour(0), deliveries=rows)) == [(None, field)]
    assert bill(desk) == {}


@pytest.mark.parametrize(
    ("window", "period", "bounds"),
    [
        ("day", "2026-03-29T12:00Z", ["2026-03-28T23:00:00Z", "2026-03-29T22:00:00Z"]),
        ("week", "2026-01-04T23:00Z", ["2026-01-04T23:00:00Z", "2026-01-11T23:00:00Z"]),
        ("month", "2028-02-29T22:00Z", ["2028-01-31T23:00:00Z", "2028-02-29T23:00:00Z"]),
    ],
)
def test_windows_follow_the_markets_calendar(window, period, bounds):
    rules = Rules("test", time_zone="Europe/Berlin", billing=BillingRules(window))
    assert list(map(iso, window_of(rules, datetime.fromisoformat(period)))) == bounds
