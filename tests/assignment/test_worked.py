import shutil

import pytest
from msgspec.structs import replace

from gridclear.engine.files.check import check_folder
from gridclear.engine.files.folder import read_setup
from gridclear.engine.model.errors import FieldError, InputError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.mechanism_rules import AssignmentRules
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.example_folders import example_folder
from tests.regional.builders import buy, clear, sell

RULES = Rules("test", "assignment")


def priced_by(side, **fields):
    return replace(RULES, assignment=AssignmentRules(side), **fields)


def nets(result):
    return {name: statement.net for name, statement in result.settlements.items()}


def test_a_named_offer_reaches_only_its_counterparty():
    bids = [
        sell("farm", 10, 50, counterparty="mill"),
        sell("gas", 40, 90),
        buy("mill", 60, 30),
        buy("town", 90, 30),
    ]
    result = clear(RULES, Grid(), bids)
    assert nets(result) == {"farm": 300, "mill": -300, "gas": 1200, "town": -1200}
    assert [(d["seller"], d["buyer"], d["price"]) for d in result.details["deals"]] == [
        ("farm", "mill", 10),
        (None, None, 40),
    ]


def test_the_side_that_names_prices_sets_what_is_paid_as_bid():
    offers = [sell("a", 10, 10, counterparty="mill"), sell("b", 40, 90)]
    demand = [buy("mill", None, 30), buy("town", 55, 10)]
    result = clear(priced_by("sellers", pricing="pay_as_bid"), Grid(), offers + demand)
    assert nets(result) == {"a": 100, "b": 1200, "mill": -900, "town": -400}
    bids = [sell("a", None, 10), sell("b", 5, 30), buy("mill", 60, 20), buy("town", 20, 50)]
    result = clear(priced_by("buyers", pricing="pay_as_bid"), Grid(), bids)
    assert nets(result) == {"a": 400, "b": 1200, "mill": -1200, "town": -400}


def test_an_offer_with_no_class_goes_where_it_is_worth_most():
    rules = replace(RULES, classes=(AvailabilityClass("plain"), AvailabilityClass("green")))
    bids = [sell("wind", 0, 50), buy("a", 30, 40, class_name="plain"), buy("b", 70, 40, class_name="green")]
    classes = clear(rules, Grid(), bids).classes
    assert {name: each.awards["wind"]["1"] for name, each in classes.items()} == {"plain": 10, "green": 40}


def test_the_earlier_bid_wins_a_tie():
    result = clear(RULES, Grid(), [sell("z", 10, 30), sell("a", 10, 30), buy("town", 20, 40)])
    assert (result.awards["z"], result.awards["a"], result.unique) == ({"1": 30}, {"1": 10}, False)


def test_demand_that_cannot_be_met_is_unserved_at_the_cap():
    result = clear(
        RULES, Grid(), [sell("gen", 10, 30), buy("town", None, 50), buy("mill", RULES.price_cap, 5)]
    )
    assert (result.unserved, result.price, result.awards["town"]) == (20, RULES.price_cap, {"1": 30})


def test_a_buyers_own_capacity_is_no_shortage():
    rows = [buy("town", None, 50, id=name, counterparty=name, capacity_mw=50) for name in "ab"]
    result = clear(RULES, Grid(), [sell("a", 10, 30), sell("b", 20, 90), *rows])
    assert (result.unserved, result.awards["town"], nets(result)["town"]) == (None, {"a": 30, "b": 20}, -1000)


@pytest.mark.parametrize(
    ("side", "bid"),
    [("both", sell("a", None, 5)), ("sellers", sell("a", None, 5)), ("buyers", buy("a", None, 5))],
)
def test_the_side_that_names_prices_must_name_them(side, bid):
    with pytest.raises(FieldError, match="price"):
        clear(priced_by(side), Grid(), [bid])


def test_a_promise_that_nothing_would_check_is_refused(tmp_path):
    settings = 'name = "x"\nmechanism = "assignment"\n[[classes]]\nname = "firm"\navailability = 0.99\n'
    (tmp_path / "market.toml").write_text(settings)
    with pytest.raises(InputError, match=r"line 5: classes\.availability"):
        read_setup(tmp_path)


def test_a_network_is_refused(tmp_path):
    (tmp_path / "market.toml").write_text('name = "x"\nmechanism = "assignment"\n')
    (tmp_path / "buses.csv").write_text("bus\na\nb\n")
    with pytest.raises(InputError, match=r"buses\.csv: is not used"):
        read_setup(tmp_path)


def test_a_misspelt_counterparty_is_pointed_out(tmp_path):
    shutil.copytree(example_folder("assignment"), tmp_path, dirs_exist_ok=True)
    bids = tmp_path / "bids.csv"
    bids.write_text(bids.read_text().replace(",,Data Hall", ",,Data Hal"))
    [warning] = check_folder(tmp_path).warnings
    assert "counterparty 'Data Hal'" in warning


def test_an_empty_book_clears():
    assert clear(RULES, Grid(), []).prices == {"system": None}
