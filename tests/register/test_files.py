import pytest

from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.files.check import check_folder, read_to_serve
from gridclear.engine.files.folder import read_setup
from gridclear.engine.files.writing import write_market
from gridclear.engine.model.grid import Bus
from tests.files.conftest import HEADER, T0
from tests.register.builders import plant, site
from tests.studies.markets import bid

UNITS = "participant,unit,capacity,bus,availability,side\n"


@pytest.fixture
def folder(market):
    market.write("buses.csv", "bus\na\nb\n").write("participants.csv", "participant\neast\ntown\n")
    return market.write("units.csv", f"{UNITS}east,u,100,a,0.9,\n").write("bids.csv", f"{HEADER}\n")


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        ("", ": lists no unit"),
        ("east,u,1,a\neast,u,2,b", ", line 3: unit 'u' is already on line 2"),
        ("east,u,1,z", ", line 2: bus 'z' is not a bus"),
        ("east,u,1", ", line 2: bus is needed"),
        ("east,u,-1,a", ", line 2: capacity -1.0 must be from 0"),
        ("east,u,,a", ", line 2: capacity is empty"),
        ("east,,1,a", ", line 2: unit is empty"),
        ("east,u,1,a,90", ", line 2: availability 90.0 must be from 0 to 1"),
        ("town,s,1,a,0.9,buy", ", line 2: availability 0.9 belongs on units that sell"),
        ("east,u,1,a,,both", ", line 2: side 'both' is not one of"),
        ("west,u,1,a", ", line 2: participant 'west' is not in participants.csv"),
    ],
)
def test_a_bad_register_is_refused_once_by_row_and_cause(folder, rows, error):
    folder.write("units.csv", f"{UNITS}{rows}\n").write("bids.csv", f"{HEADER}\n{T0},east,u,sell,10,5\n")
    assert folder.refusal().startswith(f"units.csv{error}")
    (found,) = check_folder(folder.folder).errors
    assert error in found


def test_availability_is_refused_where_it_is_not_used(folder):
    assert "availability 0.9 is not used by the pool" in folder.settings('mechanism = "pool"').refusal()


def test_bids_take_what_they_leave_out(folder):
    rows = f"{T0},east,1,sell,10,60,u,0.9\n{T0},east,2,sell,10,30,u,\n{T0},east,u,sell,10,10,,\n"
    folder.write("bids.csv", f"{HEADER},unit,availability\n{rows}")
    assert [(each.bus, each.availability) for each in folder.bids()] == [("a", 0.9)] * 3
    assert [row.get("bus") for row in read_bid_rows(folder.folder / "bids.csv")] == [None] * 3


def test_the_row_that_passes_the_capacity_is_named(folder):
    folder.write("bids.csv", f"{HEADER},unit\n{T0},east,1,sell,10,60,u\n{T0},east,2,sell,10,41,u\n")
    assert folder.refusal() == (
        "bids.csv, line 3: quantity 41.0 brings what is bid for 'u' in this period to 101 MW,"
        " above its registered capacity of 100"
    )


def test_a_removed_participant_does_not_stop_a_restart(folder):
    setup, warnings = read_to_serve(folder.write("participants.csv", "participant\ntown\n").folder)
    assert setup.participants == ("town",)
    assert any("'east' is not in participants.csv" in warning for warning in warnings)


def test_owners_join_those_who_bid_but_do_not_close_an_open_market(market):
    market.write("units.csv", "participant,unit,capacity\neast,u,5\n")
    assert market.setup().participants == ()
    market.write("bids.csv", f"{HEADER}\n{T0},town,1,buy,10,5\n")
    assert market.setup().participants == ("town", "east")


def test_a_written_register_reads_back(tmp_path):
    units = (plant("Ann & Co", "cell", 0.1 + 0.2, "a", 0.99), site("Ann & Co", "cell", 5, "b"))
    tables = {"buses": [Bus("a"), Bus("b")], "units": units, "bids": [bid("town", "buy", 9, 1, "a")]}
    write_market(tmp_path / "out", {"name": "test"}, tables, [])
    assert read_setup(tmp_path / "out").units == units
