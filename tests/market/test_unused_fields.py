"""A field that a mechanism does not use is refused, in messages and files alike."""

import pytest

from gridclear.engine.files.check import check_folder
from gridclear.engine.model.topics import OPERATOR
from tests.market.builders import TRIANGLE, bid, faults, hour, terms


@pytest.mark.parametrize(
    ("mechanism", "change", "field"),
    [
        ("traced", {"slope": 0.1}, "slope"),
        ("traced", {"min_quantity": 1}, "min_quantity"),
        ("traced", {"side": "buy", "price": None}, "price"),
        ("pool", {"availability": 0.9}, "availability"),
        ("pool", {"class": "default"}, "class"),
        ("pool", {"start_cost": 5}, "start_cost"),
        ("pool", {"price": None}, "price"),
        ("pool", {"slope": -0.1}, "slope"),
        ("pool", {"slope": 2000}, "slope"),
        ("pool", {"slope": float("nan")}, "slope"),
        ("pool", {"side": "buy", "price": None, "slope": -1}, "slope"),
        ("pool", {"min_quantity": 101}, "min_quantity"),
        ("pool", {"side": "buy", "fixed_cost": 5}, "fixed_cost"),
    ],
)
def test_a_bid_is_refused_by_message_and_by_file(start, tmp_path, mechanism, change, field):
    row = bid() | change
    assert faults(start(terms(mechanism=mechanism)).bids("ann", row)) == [(0, field)]
    (tmp_path / "market.toml").write_text(f'name = "test"\nmechanism = "{mechanism}"')
    cells = ("" if value is None else str(value) for value in row.values())
    (tmp_path / "bids.csv").write_text(f"participant,{','.join(row)}\nann,{','.join(cells)}\n")
    (error,) = check_folder(tmp_path).errors
    assert "line 2" in error and field in error


def test_a_pool_takes_no_contingencies(start):
    desk = start(terms(grid=TRIANGLE, mechanism="pool"))
    offer = {"period": hour(0), "bid": "r", "action": "shed", "price": 1, "quantity": 1, "bus": "a"}
    assert faults(desk.send("ann", "contingency_bids", bids=[offer])) == [(0, "action")]
    listed = [{"contingency": "1", "lines": "ab", "probability": 0.1}]
    assert faults(desk.send(OPERATOR, "contingencies", contingencies=listed)) == [(None, "contingency")]


@pytest.mark.parametrize(
    ("settings", "columns", "words"),
    [
        ('mechanism = "pool"\npricing = "trace"', "reactance", "pricing 'trace' is not used by the pool"),
        ('mechanism = "pool"\n[remedial]\ntrim = true', "reactance", "remedial is not used by the pool"),
        ('mechanism = "pool"\nhorizon_periods = 2', "reactance", "horizon_periods 2 is not used by the pool"),
        ('solver = "interior"', "reactance", "solver 'interior' is not used by the traced"),
        ('mechanism = "pool"', "reactance,emergency_limit", "emergency_limit 0.25 is not used by the pool"),
        ("", "reactance,loss_share", "loss_share 0.25 is not used by the traced"),
        ('mechanism = "regional"', "reactance", "reactance 0.25 is not used by the regional"),
        ('mechanism = "pool"', "limit", "reactance"),
    ],
)
def test_settings_and_line_columns(tmp_path, settings, columns, words):
    (tmp_path / "market.toml").write_text(f'name = "test"\n{settings}')
    (tmp_path / "buses.csv").write_text("bus\na\nb\n")
    (tmp_path / "lines.csv").write_text(f"line,from,to,{columns}\n1,a,b{',0.25' * len(columns.split(','))}\n")
    (error,) = check_folder(tmp_path).errors
    assert words in error
