"""What every mechanism gets from common code."""

import dataclasses

import pytest

from gridclear.engine.auctions import pool
from gridclear.engine.grid.network import network_of
from gridclear.engine.journal.offline import raise_failures
from gridclear.engine.model import mechanisms
from gridclear.engine.model.errors import ClearingError
from gridclear.engine.model.topics import OPERATOR
from gridclear.engine.reliability.assessment import assess
from gridclear.engine.reliability.exposure import Exposure
from tests.delivery.builders import TOWN, outage, told
from tests.market.builders import bid, hour, terms


def test_a_mechanism_that_assesses_its_awards_publishes_lolp_and_instructs(start, monkeypatch):
    plain = pool.clear

    def assessed(rules, grid, books, before):
        [dispatch] = plain(rules, grid, books, before)
        assessment = assess(Exposure(network_of(grid), rules, books[0]), rules, dispatch.award_mw[None])
        return [dataclasses.replace(dispatch, assessment=assessment)]

    design = dataclasses.replace(mechanisms.pool.DESIGN, contingencies=True)
    monkeypatch.setitem(mechanisms._DESIGNS, "pool", design)
    monkeypatch.setattr(pool, "clear", assessed)
    desk = start(terms(grid=TOWN, mechanism="pool"))
    desk.send(
        OPERATOR, "contingencies", contingencies=[{"contingency": "n", "lines": "north", "probability": 0.01}]
    )
    desk.bids("hydro", bid(bus="hills"))
    desk.bids("town", bid(side="buy", price=None, bus="town"))
    desk.close(hour(0))
    [part] = desk.clear()[0].results[0].classes.values()
    # One line carries 60 of the 100 MW.
    assert (part.lolp, part.ees, part.curtailing) == (0.01, {"town": 0.996}, {"n": 0.01})
    [plan] = outage(desk, lines=["north"])
    assert told(plan) == {"hydro": {"taken_back": {"1": 40}}, "town": {"curtailed": {"default": {"1": 40}}}}


@pytest.mark.parametrize("mechanism", ["pool", "regional", "bundled", "commitment"])
def test_infeasibility_is_a_type(start, mechanism):
    desk = start(terms(mechanism=mechanism))
    desk.bids("town", bid(side="buy", min_quantity=50))
    desk.close(hour(0))
    [clearing] = desk.clear()
    assert clearing.infeasible and "50 MW" in clearing.error


def test_a_fault_that_only_speaks_of_infeasibility_is_not_blamed_on_the_bids(start, monkeypatch):
    def broken(*_):
        raise ClearingError("bid 'x is infeasible' was lost")

    monkeypatch.setattr(pool, "clear", broken)
    desk = start(terms(mechanism="pool"))
    desk.close(hour(0))
    with pytest.raises(ClearingError):
        raise_failures(desk.clear())
