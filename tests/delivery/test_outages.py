import shutil
from datetime import timedelta
from pathlib import Path

import msgpack
import pytest

from gridclear.engine.journal.journal import Journal
from gridclear.engine.market.clearing import clear_gate, failure
from gridclear.engine.market.delivery.in_service import OutOfService, book_without
from gridclear.engine.market.delivery.remedy import failed_remedy
from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import JournalError
from gridclear.engine.model.grid import Contingency, Grid, Line
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.engine.model.topics import OPERATOR, PUBLIC
from tests.delivery.builders import (
    TOWN,
    asked,
    clear,
    difference,
    events,
    instruct,
    outage,
    told,
    town_terms,
    trade,
    unit,
)
from tests.journal.story import story_terms
from tests.market.builders import START, bid, faults, hour, terms

ONE_LINE_LEFT = {
    "diesel": {"called": {"r": 20}},
    "hydro": {"taken_back": {"h": 40}},
    "mill": {"curtailed": {"basic": {"d": 15}}},
    "shop": {"curtailed": {"basic": {"d": 5}}},
}


def test_each_participant_concerned_hears_its_own_part_alone(start):
    desk = start(town_terms())
    (result,) = clear(desk, 0)
    (plan,) = outage(desk, contingency="n-1")
    assert (plan["plan"], plan["contingency"], told(plan)) == ("listed", "n-1", ONE_LINE_LEFT)
    assert result.classes["basic"].ees["mill"] == pytest.approx(1 - 0.01 * 15 / 30 - 0.02)  # and the dam's
    for name, actions in ONE_LINE_LEFT.items():
        (event,) = events(desk, name, "instruction")
        assert asked(event) == actions
        assert not any(other.encode() in msgpack.packb(event) for other in ONE_LINE_LEFT if other != name)
    assert events(desk, "clinic", "instruction") == []
    assert events(desk, PUBLIC, "outage")[0]["lines"] == ["north"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_listed_plan_keeps_the_protection_of_a_lower_class(start, restart):
    promises = town_terms(
        classes=(AvailabilityClass("basic", 0.8, 0.989), AvailabilityClass("firm", 0.9, 0.5))
    )
    desk = start(promises)
    clear(desk, 0)
    (plan,) = outage(start(promises) if restart else desk, lines=["north"])
    assert {name: each["curtailed"] for name, each in told(plan).items() if "curtailed" in each} == {
        "clinic": {"firm": {"d": 20}}
    }


def test_an_unlisted_outage_and_a_second_one_are_solved_and_then_lifted(start):
    desk = start(town_terms())
    clear(desk, 0)
    (first,), (second,) = outage(desk, lines=["south"]), outage(desk, lines="north+south")
    assert (first["plan"], told(first)) == ("solved", ONE_LINE_LEFT)
    assert told(second)["hydro"] == {"taken_back": {"h": 100}}
    assert told(second)["clinic"] == {"curtailed": {"firm": {"d": 40}}}
    (third,) = outage(desk, lines=["south"], restored=True)
    assert (third["plan"], told(third)) == ("listed", ONE_LINE_LEFT | {"clinic": {}})
    (last,) = outage(desk, lines=["north"], restored=True)
    assert (last["plan"], told(last)) == ("as_cleared", {name: {} for name in ONE_LINE_LEFT})
    assert asked(events(desk, "mill", "instruction")[-1]) == {}
    assert difference(desk) is None


def test_a_failed_unit_takes_its_bids_with_it_and_is_never_named_in_public(start):
    desk = start(town_terms())
    clear(desk, 0)
    (plan,) = outage(desk, units=unit("hydro", "dam"))
    assert (plan["contingency"], told(plan)["hydro"]) == ("hydro/dam", {"lost": {"dam": 100}})
    (plan,) = outage(desk, units=unit("Diesel", "engine"))
    assert (told(plan)["diesel"], told(plan)["clinic"]) == ({}, {"curtailed": {"firm": {"d": 60}}})
    assert "hydro" not in clear(desk, 1)[0].awards
    assert events(desk, "diesel", "withdrawn")[0]["reasons"] == ["unit 'engine' is out of service"]
    outage(desk, units=unit("hydro", "dam"), restored=True)
    assert clear(desk, 2)[0].awards["hydro"] == {"h": 100}
    assert events(desk, PUBLIC, "outage") == []
    assert difference(desk) is None


def test_later_periods_clear_on_the_changed_grid_until_it_is_restored(start):
    desk = start(town_terms())
    outage(desk, lines=["north"])
    assert clear(desk, 0)[0].flows == {"south": 60}
    outage(desk, lines=["south"])
    desk = start(town_terms())
    desk.bids("solar", bid(bus="town", price=20, quantity=25, period=hour(1)))
    (islanded,) = clear(desk, 1)
    assert (islanded.flows, islanded.awards["hydro"], islanded.awards["solar"]) == ({}, {"h": 0}, {"1": 25})
    outage(desk, lines=["north", "south"], restored=True)
    assert clear(desk, 2)[0].flows == {"north": 50, "south": 50}
    assert difference(desk) is None


def test_contingencies_lose_the_lines_that_are_out():
    listed = [("a", 0.1), ("ab", 0.01), ("b", 0.2), ("acd", 0.03)]
    book = Book(START, contingencies=tuple(Contingency(name, tuple(name), p) for name, p in listed))
    left = book_without(book, OutOfService(("a",))).contingencies
    assert left == (Contingency("b", ("b",), 0.2 + 0.01), Contingency("acd", ("c", "d"), 0.03))


def test_by_the_clock_it_affects_the_period_being_delivered_and_those_closed_after_it(start):
    desk = start(town_terms("clock"))
    clear(desk, 0, 1, 2)
    trade(desk, 3)
    desk.close(hour(3))
    running = clear_gate(desk.recorder.next_gate())
    desk.advance(minutes=100)
    assert [plan["period"] for plan in outage(desk, lines=["north"])] == [hour(1), hour(2)]
    with desk.recorder.commit():
        desk.recorder.conclude(running, desk.now)
    assert [(plan["period"], told(plan)) for plan in instruct(desk)] == [(hour(3), ONE_LINE_LEFT)]
    late = outage(desk, lines=["south"], period=hour(0))
    assert [plan["lines"] for plan in late] == [["south"], *[["north", "south"]] * 3]
    assert faults(desk.send(OPERATOR, "outage", lines=["south"], period=hour(2))) == [(None, "period")]
    assert difference(desk) is None


def test_a_restart_finishes_the_plans_and_reads_no_cleared_period(start, monkeypatch):
    desk = start(town_terms())
    clear(desk, 0, 1)
    desk.send(OPERATOR, "outage", lines=["north"], period=hour(0))
    head, read, record = desk.journal.head_seq, set(), Journal.record
    monkeypatch.setattr(Journal, "record", lambda self, seq: read.add(seq) or record(self, seq))
    desk = start(town_terms())
    assert read == {1, head}
    assert [told(plan) for plan in instruct(desk)] == [ONE_LINE_LEFT] * 2
    assert difference(desk) is None


def test_a_failed_plan_or_cycle_can_be_run_again(start):
    desk = start(town_terms())
    clear(desk, 0)
    trade(desk, 1)
    desk.close(hour(1))
    desk.send(OPERATOR, "outage", lines=["north"])
    with desk.recorder.commit():
        desk.recorder.conclude(failure(desk.recorder.next_gate(), "MemoryError"), desk.now)
        desk.recorder.instruct(failed_remedy(desk.recorder.next_emergency(), "MemoryError"), desk.now)
    assert events(desk, OPERATOR, "remedy")[0]["reason"] == "MemoryError"
    assert events(desk, "mill", "instruction") == []
    desk.close(hour(1))
    assert desk.clear()[0].results[0].flows == {"south": 60}
    assert [told(plan) for plan in outage(desk, lines=["north"], period=hour(0))] == [ONE_LINE_LEFT]
    assert outage(desk, lines=["north"], period=hour(0)) == []
    assert difference(desk) is None


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({}, "lines"),
        ({"lines": ["north", "nrth"]}, "lines"),
        ({"lines": [1]}, "lines"),
        ({"lines": ["north"], "restored": True}, "lines"),
        ({"lines": ["north"], "restored": "no"}, "restored"),
        ({"lines": ["north"], "period": "2026-01-05T00:00"}, "period"),
        ({"line": "north"}, "line"),
        ({"contingency": "n-2"}, "contingency"),
        ({"units": unit("hydro", "damm")}, "units"),
        ({"units": unit("mill", "dam")}, "units"),
        ({"units": [{"unit": "dam"}]}, "participant"),
        ({"units": ["dam"]}, "units"),
    ],
)
def test_a_bad_report_changes_nothing(start, fields, field):
    desk = start(town_terms())
    trade(desk, 0)
    assert faults(desk.send(OPERATOR, "outage", **fields)) == [(None, field)]
    assert not desk.market.delivery.outages.out


@pytest.mark.parametrize("kind", ["outage", "delivery", "bill"])
def test_only_the_operator_reports(start, kind):
    assert faults(start(town_terms()).send("mill", kind, period=hour(0))) == [(None, "type")]


def test_a_link_that_is_out_takes_its_offers_with_it(start):
    link = Line("cable", "hills", "town", owner="owner")
    desk = start(terms(grid=Grid(TOWN.buses, (link,)), mechanism="regional"))
    for n in (0, 1):
        desk.bids("hydro", bid(bus="hills", period=hour(n)))
        desk.bids("owner", bid(bus="hills", price=1, link="cable", period=hour(n)))
        desk.bids("mill", bid(side="buy", price=50, bus="town", period=hour(n)))
    desk.close(hour(0))
    assert desk.clear()[0].results[0].awards["mill"] == {"1": 100}
    assert [(plan["plan"], told(plan)) for plan in outage(desk, lines=["cable"])] == [("none", {})]
    desk.close(hour(1))
    assert desk.clear()[0].results[0].awards == {"hydro": {"1": 0}, "mill": {"1": 0}}


@pytest.mark.parametrize("mechanism", ["pool", "bundled", "commitment"])
def test_other_mechanisms_clear_on_the_changed_grid(start, mechanism):
    desk = start(terms(grid=TOWN, mechanism=mechanism))
    bought = []
    for n, line in enumerate(["north", "south"]):
        outage(desk, lines=[line])
        desk.bids("hydro", bid(bus="hills", period=hour(n)))
        desk.bids("mill", bid(side="buy", price=50, bus="town", period=hour(n)))
        desk.close(hour(n))
        bought.append(desk.clear()[0].results[0].awards["mill"]["1"])
    assert bought == [60, 0]
    assert told(outage(desk, units=unit("hydro", "1"), period=hour(0))[0]) == {"hydro": {"lost": {"1": 60}}}
    assert difference(desk) is None


def test_a_journal_from_before_outages_takes_them(start, tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(Path(__file__).parents[1] / "journal" / "format-1" / "journal.sqlite", tmp_path / "state")
    desk = start(story_terms(0.5), START + timedelta(hours=2))
    desk.advance(minutes=1)
    desk.clear()
    assert [(plan["period"], plan["plan"]) for plan in outage(desk, lines=["ac"])] == [(hour(2), "listed")]
    assert difference(desk) is None


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("DELETE FROM kept WHERE drawer = 'out'", "table kept"),
        ("UPDATE kept SET value = CAST('[]' AS BLOB) WHERE drawer = 'tallies'", "table kept"),
        ("INSERT INTO kept SELECT drawer, 7, n, value FROM kept WHERE drawer = 'held'", "table kept"),
        ("DELETE FROM events WHERE party = 'mill' AND type = 'instruction'", "(instruction) of mill"),
    ],
)
def test_the_audit_finds_an_edit(start, sql, words):
    desk = start(town_terms())
    clear(desk, 0)
    outage(desk, lines=["north"])
    desk.store.write(sql)
    assert words in difference(desk)


@pytest.mark.parametrize(("lines", "instructions"), [([], {}), (["south"], ONE_LINE_LEFT)])
def test_the_loss_of_a_unit_that_offers_no_mw_changes_no_plan(start, lines, instructions):
    desk = start(town_terms())
    desk.bids("solar", bid("s", quantity=0, period=hour(0), bus="hills", unit="roof"))
    clear(desk, 0)
    (plan,) = outage(desk, lines=lines, units=unit("solar", "roof"))
    assert told(plan) == instructions


def bill_after(start, damage):
    desk = start(town_terms())
    clear(desk, 0)
    damage(desk.store)
    desk.send(OPERATOR, "bill", period=hour(0))


@pytest.mark.parametrize("drawer", ["invoice_lines", "tallies", "held"])
@pytest.mark.parametrize("spoil", ["one bit", "cut short", "not JSON", "empty"])
def test_a_damaged_value_halts_the_market_before_it_bills(start, drawer, spoil):
    def damage(store):
        stored = store.value("SELECT value FROM kept WHERE drawer = ?", drawer)
        spoilt = {
            "one bit": stored[:-5] + bytes([stored[-5] ^ 1]) + stored[-4:],
            "cut short": stored[:-3],
            "not JSON": b"{",
            "empty": b"",
        }
        store.write("UPDATE kept SET value = ? WHERE drawer = ?", spoilt[spoil], drawer)

    with pytest.raises(JournalError, match="table kept is damaged"):
        bill_after(start, damage)


def test_lost_statements_are_not_billed_as_if_they_came_before_an_upgrade(start):
    with pytest.raises(JournalError, match="table kept has no invoice_lines"):
        bill_after(start, lambda store: store.write("DELETE FROM kept WHERE drawer = 'invoice_lines'"))
