"""A MATPOWER case as a joint or a traced market."""

import pytest
from typer.testing import CliRunner

import gridclear
from gridclear.commands.app import new_app
from gridclear.engine.files.check import check_folder
from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.model.errors import InputError
from tests.grids.cases import (
    TABLES,
    branch,
    branch_out,
    bus,
    change_table,
    cost,
    dcline,
    gen,
    import_case,
    write_case,
)

BOTH = pytest.mark.parametrize("mechanism", ["joint", "traced"])


def cleared(folder):
    [result] = gridclear.clear(folder)
    return result


def output_mw(result, name):
    return sum(-mw if bid.startswith("intake") else mw for bid, mw in result.awards[name].items())


def test_the_command_gives_secure_prices_and_an_lolp(tmp_path):
    words = [str(write_case(tmp_path / "grid.m")), str(tmp_path / "out"), "--mechanism", "joint"]
    run = CliRunner().invoke(new_app(), ["import", "matpower", *words, "--line-outage", "0.001"])
    assert "note: each of 3 lines fails by itself, with probability 0.001" in run.output
    assert check_folder(tmp_path / "out").warnings == []
    result = cleared(tmp_path / "out")
    # Only the radial line curtails. After either parallel line, 30 MW move to the plant at 30.
    assert result.classes["default"].lolp == pytest.approx(0.001)
    assert result.remedial.expected_cost == pytest.approx(0.002 * 30 * 30 + 0.001 * 20 * 10_000)
    assert result.classes["default"].prices == pytest.approx({"1": 10, "2": 10.06, "3": 20.06})


@pytest.mark.parametrize("hold_price", [5, 50])
def test_dear_reserve_makes_it_cheaper_to_run_the_local_plant(tmp_path, hold_price):
    folder, _ = import_case(tmp_path, {"hold_price": hold_price, "load_price": 50_000})
    result = cleared(folder)
    assert output_mw(result, "gen-2") == pytest.approx(30 if hold_price == 50 else 0)
    assert result.classes["default"].lolp == pytest.approx(0.001)


@BOTH
def test_units_fail_at_the_rate_given(tmp_path, mechanism):
    folder, _ = import_case(tmp_path, {"mechanism": mechanism, "unit_outage": 0.02})
    assert [unit.availability for unit in read_setup(folder).units] == [0.98, 0.98]
    # The plant at bus 2 cannot make up for the other, and the radial line is as before.
    assert cleared(folder).classes["default"].lolp == pytest.approx(0.021)


@BOTH
def test_outages_that_add_up_past_one_are_counted_together(tmp_path, mechanism):
    folder, notes = import_case(tmp_path, {"mechanism": mechanism, "line_outage": 0.4, "load_price": 1e4})
    assert "1.2 outages are expected at once" in notes
    assert cleared(folder).classes["default"].lolp == pytest.approx(1 - 0.6 * (1 - 0.4**2))


@BOTH
def test_negative_loads_shunts_and_curved_costs_are_dispatched(tmp_path, mechanism):
    tables = {
        "bus": [bus(1, -15, kind=3), bus(2, 80, shunt_mw=5), bus(3, 20)],
        "gen": [gen(1, 200), gen(2, 60), gen(2, 10, -10)],
        "gencost": [cost(10, 0.1), [1, 0, 0, 3, 0, 0, 40, 200, 60, 2200], cost(50)],
    }
    folder, notes = import_case(
        tmp_path, {"mechanism": mechanism, "line_outage": None, "unit_outage": 1e-9}, **tables
    )
    result = cleared(folder)
    # 105 MW of load and 10 of intake, less 15 that are free and 40 at a price of 5.
    assert [output_mw(result, f"gen-{row}") for row in (1, 2, 3)] == pytest.approx([60, 40, -10], abs=1e-3)
    assert result.welfare % 10_000 == pytest.approx((-960 - 200 + 500) % 10_000, abs=0.01)
    assert {unit.participant: unit.availability for unit in read_setup(folder).units}["load-1"] is None
    assert "negative loads" in notes and "shunt conductances count as load: 1" in notes


def test_a_minimum_holds_in_joint_and_is_said_to_be_dropped_in_traced(tmp_path):
    for mechanism, least_mw in (("joint", 25), ("traced", 0)):
        (tmp_path / mechanism).mkdir()
        folder, notes = import_case(
            tmp_path / mechanism, {"mechanism": mechanism}, gen=[gen(1, 200), gen(2, 60, 25)]
        )
        assert output_mw(cleared(folder), "gen-2") == pytest.approx(least_mw)
        assert ("may run from zero: 1" in notes) == (mechanism == "traced")
        reserves = read_bids(folder, read_setup(folder))[1]
        assert [bid.quantity_mw for bid in reserves if bid.participant == "gen-2"] == [35, 35]


@pytest.mark.filterwarnings("ignore:.*island")
@BOTH
def test_an_island_a_phase_shifter_and_a_tie_clear(tmp_path, mechanism):
    tables = {
        "bus": [*TABLES["bus"], bus(4, 5)],
        "gen": [*TABLES["gen"], gen(4, 9)],
        "gencost": [*TABLES["gencost"], cost(77)],
        "branch": [branch(1, 2, 60, 70), branch(1, 2, 60, 70, shift_deg=0.5), branch(2, 3, x=0)],
    }
    folder, notes = import_case(tmp_path, {"mechanism": mechanism}, **tables)
    result = cleared(folder)
    assert result.prices["4"] == pytest.approx(77)
    assert result.flows == pytest.approx({"1": 54.363, "2": 45.637, "3": 20}, abs=1e-3)
    assert "short ties" in notes


def test_both_directions_of_a_dc_line_fail_as_one(tmp_path):
    folder, notes = import_case(tmp_path, dcline=[dcline(1, 3, 30, loss=0.02)])
    assert [each.lines for each in read_setup(folder).contingencies][3:] == [("dc-1", "dc-1-reverse")]
    assert "each of 4 lines" in notes
    assert cleared(folder).classes["default"].lolp == 0  # the radial bus now has a second way in


def test_traced_says_that_it_leaves_dc_lines_out(tmp_path):
    _, notes = import_case(tmp_path, {"mechanism": "traced"}, dcline=[dcline(1, 3, 30)])
    assert "DC lines are left out: 1" in notes


def test_a_change_table_stands_in_for_every_line(tmp_path):
    table = tmp_path / "outages.m"
    table.write_text(
        change_table(branch_out(1, 3), branch_out(2, 1, 0.25), "3 0.04 CT_TGEN 2 GEN_STATUS CT_REP 0")
    )
    setup = read_setup(import_case(tmp_path, contingencies=table)[0])
    assert [(each.lines, each.probability) for each in setup.contingencies] == [
        (("3",), 0.001),
        (("1",), 0.25),
    ]
    assert [unit.availability for unit in setup.units] == [None, 0.96]


def test_another_cases_change_table_is_refused(tmp_path):
    table = tmp_path / "outages.m"
    table.write_text(change_table(branch_out(1, 1), branch_out(2, 9)))
    with pytest.raises(InputError, match=r"outages\.m, line 5: branch row 9 is beyond the case's 3"):
        import_case(tmp_path, contingencies=table)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"line_outage": 0.1}, "--line-outage needs --mechanism joint or traced"),
        ({"mechanism": "traced", "hold_price": 1}, "--hold-price needs --mechanism joint"),
        ({"mechanism": "joint", "unit_outage": 2}, "--unit-outage 2 must be a probability"),
        ({"mechanism": "joint", "line_outage": float("nan")}, "must be a probability"),
        ({"mechanism": "joint", "load_price": 0}, "--load-price must be above zero"),
    ],
)
def test_an_option_that_would_do_nothing_or_harm_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        ImportTerms(**terms)
