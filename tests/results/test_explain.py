import re
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.bids import Bid
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.example_folders import example_folder
from gridclear.replay.folder_results import periods_of
from gridclear.replay.history.stored import open_history
from gridclear.replay.views.curves import class_curves
from gridclear.replay.views.explanation import Explanation
from tests.conftest import ROOT
from tests.delivery.builders import clear, outage, town_terms, unit
from tests.journal.story import write_story
from tests.market.builders import START, Desk, bid, hour, terms
from tests.results.markets import BUYER, FIRST, LINE, RIVAL, SELLER, invoke


def explain(state, participant, period=FIRST):
    return invoke("explain", state, "--period", period, "--participant", participant)


def test_each_step_and_each_refusal_is_told(state):
    words = explain(state, SELLER, "2026-01-05T01:00+01:00")
    assert f"{SELLER} sold 60 MW at a mean of 30.00 per MWh, and in all is paid 1,800.00." in words
    assert f"sold 60 MW to {BUYER} (bid secret-c at 50.00) for 30.00 per MWh: 1,800.00." in words
    assert f"The step ended when line {LINE} reached its limit." in words
    assert "Accepted in part. Its price of 10.00 equals the price at bus north, 10.00" in words
    assert (
        "Not accepted. Its price of 20.00 is above the price at bus north, 10.00. "
        f"The price elsewhere reaches 30.00, but line {LINE} is at the limit."
    ) in words
    assert "Its price of 77.77 is above the price at bus south, 30.00.\n" in explain(state, RIVAL)
    words = explain(state, BUYER)
    assert re.findall(r"Running total: (.*)\.", words) == ["-1,800.00", "-3,400.00"]
    assert f"bid secret-c of {BUYER} was filled" in words and re.search(r"Net +-3,400.00", words)


def test_bids_that_never_reached_the_book_are_accounted_for(tmp_path):
    write_story(tmp_path)
    assert re.search(r"x: rejected in record 2: bus 'nowhere'", explain(tmp_path, "ann"))
    assert "2: cancelled by its owner in record 5" in explain(tmp_path, "cez")
    assert "no readable period: 1" in explain(tmp_path, "bob")
    assert "with the fee of 0.50" in explain(tmp_path, "ann", hour(1))
    assert "fee of" not in explain(tmp_path, "ann")
    with pytest.raises(gridclear.InputError, match=f"has not cleared.*nearest is {hour(1)}"):
        explain(tmp_path, "ann", hour(2))


def test_cancel_all_and_standing_bids_that_ended_are_accounted_for(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, terms())
        desk.bids(
            "ann", bid("a"), bid("elsewhen", period=hour(1)), bid("s", period="*"), bid("again", period="*")
        )
        desk.send("ann", "cancel_all")
        later = bid("later", period="*", first_period=hour(5))
        desk.bids(
            "ann",
            *(bid(name, price=price, period="*") for name, price in (("again", 5), ("c", 5), ("dear", 900))),
            later,
        )
        desk.send("ann", "cancel", bids=[{"period": "*", "bid": name} for name in ("c", "later")])
        desk.bids("ann", bid("bad", period="*", bus="nowhere"), bid("kept"))
        with desk.recorder.commit():
            desk.recorder.configure(terms(price_cap=500), desk.now)
        desk.close()
        desk.send("ann", "cancel_all")  # after the gate
        desk.clear()
    told = [
        line.split(": ")[:2] for line in explain(tmp_path, "ann").split("Not in the book\n")[1].splitlines()
    ]
    assert told == [
        ["  a", "cancelled by its owner's cancel_all in record 3"],
        ["  s (standing)", "cancelled by its owner's cancel_all in record 3"],
        ["  c (standing)", "cancelled by its owner in record 5"],
        ["  bad (standing)", "rejected in record 6"],
        ["  dear (standing)", "withdrawn in record 7"],
    ]


def test_a_unit_that_is_out_is_the_reason(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, town_terms())
        clear(desk, 0)
        outage(desk, units=unit("hydro", "dam"))
        clear(desk, 1)
    words = explain(tmp_path, "hydro", hour(1))
    assert "had no bid in the book" in words and "unit 'dam' is out of service" in words


def test_a_name_cannot_steer_the_terminal(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, terms())
        desk.bids("ann", bid("\x1b[2J\u202e[red]"), bid())
        desk.close()
        desk.clear()
    words = explain(tmp_path, "ann")
    assert r"\x1b[2J\u202e[red]" in words and "\x1b" not in words


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(p.parent.name, marks=pytest.mark.slow)
        for p in sorted(ROOT.glob("examples/*/market.toml"))
    ],
)
def test_every_example_is_explained_down_to_the_cent(example, tmp_path):
    gridclear.clear(example_folder(example), state=tmp_path)
    with open_history(tmp_path) as history:
        for period in history.periods():
            for name, statement in period.result.settlements.items():
                why = Explanation(period, name)
                assert why.headline() and len(why.outcomes) == len(period.result.awards.get(name, ()))
                if why.steps:
                    through_steps = statement.energy + statement.remedial_share
                    assert why.steps[-1].running_total == pytest.approx(through_steps, abs=0.011)
                if period.steps:  # the traced auction has no limit that the reasons do not know
                    assert not [o for o in why.outcomes if "limit of the mechanism" in o.reason]


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.booleans(), st.integers(-3, 9), st.integers(1, 6), st.integers(0, 2)), max_size=8),
    st.sampled_from(["low", "mid", "high"]),
)
def test_the_curves_cross_where_the_pool_clears(rows, rule):
    bids = [
        Bid(
            START,
            "p",
            str(i),
            "sell" if sells else "buy",
            float(price),
            float(mw),
            slope=slope * (sells - 0.5),
        )
        for i, (sells, price, mw, slope) in enumerate([(True, 1, 2, 0), (False, 4, 1, 0), *rows])
    ]
    setup = Setup(Rules("t", mechanism="pool", price_rule=rule))
    (period,) = periods_of(setup, next(clear_bids(setup, bids, (), announce=True)))
    curves = class_curves(period, "default")
    volume_mw, price = curves.crossing(rule)
    assert price == pytest.approx(period.result.price, abs=1e-5)
    if period.result.unique:
        assert volume_mw == pytest.approx(period.result.classes["default"].volume_mw, abs=1e-5)
    assert (np.diff(curves.supply_mw) >= -1e-9).all() and (np.diff(curves.demand_mw) <= 1e-9).all()
