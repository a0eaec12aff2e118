import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gridclear.cli import build_app
from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.files.check import check_folder
from gridclear.engine.files.folder import read_bids
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Bus, Contingency, Grid, Line
from tests.files.conftest import HEADER, T0

LINES = "line,from,to,reactance,limit\n"
BIDS = f"{HEADER},bus,unit,availability\n{T0},far,1,sell,10,100,1,u,0.99\n"
OFFERS = f"period,participant,bid,action,price,quantity,bus\n{T0},aid,r,Reserve Up,5,10,2\n"


@pytest.fixture
def market(market):
    market.write("buses.csv", "bus,base_injection\n1,20\n2,-20\n").write("bids.csv", BIDS)
    return market.write("lines.csv", LINES + "7,1.0,2,0.1,\n")


def test_a_folder_becomes_a_setup(market):
    market.settings(
        'Pricing = "Pay as bid"\n[network]\nreference_bus = 2\nlosses = "marginal"\nbase_mva = 50'
    )
    market.write("contingencies.csv", "contingency,lines,probability\nc,7.0,0.01").write(
        "contingency_bids.csv", OFFERS
    )
    setup = market.setup()
    assert setup.rules.pricing == "pay_as_bid"
    buses, lines = (Bus("1", 20), Bus("2", -20)), (Line("7", "1", "2", 0.1),)
    assert setup.grid == Grid(buses, lines, base_mva=50, reference_bus="2", losses="marginal")
    assert setup.contingencies == (Contingency("c", ("7",), 0.01),)
    assert setup.participants == ("far", "aid")
    assert read_bids(market.folder, setup)[1][0].action == "reserve_up"


def test_a_market_with_no_bids_can_be_served_but_not_cleared(market):
    (market.folder / "bids.csv").unlink()
    assert market.write("participants.csv", 'participant\n"Acme, Inc."\n東京\n').setup().participants == (
        "Acme, Inc.",
        "東京",
    )
    assert "holds no bids.csv" in market.refusal()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("pricng = 1", "line 2: pricng is an unknown setting: did you mean 'pricing'?"),
        (
            "[remedial]\ncheckpoint = 1",
            "line 3: remedial.checkpoint is an unknown setting: did you mean 'checkpoints'?",
        ),
        ('pricing = "best"', "line 2: pricing 'best' is not one of"),
        ("fee = nan", "line 2: fee nan must be a number"),
        ('period_minutes = "x"', "line 2: period_minutes 'x' must be a whole number"),
        ("price_floor = 5\nprice_cap = 4", "line 2: price_floor 5.0 is above price_cap, 4"),
        ('[[classes]]\nname = "a"\n[[classes]]\nname = "a"', "line 5: classes.name 'a' is repeated"),
        ('[[classes]]\nname = "a"\n[[classes]]\nname = "b"\nees = 2', "line 6: classes.ees 2 must be"),
        ("[[classes]]\nees = 1", "line 2: classes.name is missing"),
        ('time_zone = "Berlin"', "line 2: time_zone 'Berlin' is not a time zone"),
        ('[files]\nencoding = "rot13"', "line 3: files.encoding 'rot13' is not an encoding"),
        ('[network]\nreference_bus = "9"', "line 3: network.reference_bus '9' is not a bus"),
        ("[network]\nbase_mva = nan", "line 3: network.base_mva nan must be a number above zero"),
        ('[network]\nbase_mva = "x"', "line 3: network.base_mva 'x' must be a number"),
        ('[network]\nfile = "g.m"', "line 3: network.file 'g.m' gives the grid, and so does buses.csv"),
        ("network = 3", "line 2: network 3 must be a [section]"),
    ],
)
def test_a_bad_setting_is_named(market, settings, message):
    assert f"market.toml, {message}" in market.settings(settings).refusal()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("market.toml", "fee = 1", ": name is missing"),
        ("market.toml", "name = ", ": is not valid TOML"),
        ("buses.csv", "bus\n1\n2\n1.0", ", line 4: bus '1' is already on line 2"),
        ("buses.csv", "bus,base_injection\n1,NaN\n2,0", ", line 2: base_injection 'NaN' is not a number"),
        ("lines.csv", LINES + "a,1,2,0.1,\n#b,1,2,0.1,", ", line 3: starts with #"),
        ("lines.csv", LINES + "a,1,3,0.1,", ", line 2: to '3' is not a bus"),
        ("lines.csv", LINES + "a,1,1,0.1,", ", line 2: to '1' is also where line 'a' starts"),
        ("lines.csv", LINES + "a,1,2,0,", ", line 2: reactance 0.0 leaves"),
        ("lines.csv", LINES + "a,1,2,0.1,-5", ", line 2: limit -5.0 must be from 0"),
        ("lines.csv", LINES + "a,1,2,0.1,\na,1,2,0.1,", ", line 3: line 'a' is already on line 2"),
        (
            "contingencies.csv",
            "contingency,lines,probability\nc,7+8,0.1",
            ", line 2: lines '8' is not a line",
        ),
        ("contingencies.csv", "contingency,lines,probability\nc,7,2", ", line 2: probability 2.0 must be"),
        ("participants.csv", "participant\nfar\nFar!", ", line 3: participant 'Far!' and 'far' would share"),
        ("bids.csv", BIDS + f"{T0},FAR,1,sell,9,1,1,,", ", line 3: participant 'FAR' and 'far' would share"),
        ("bids.csv", BIDS + f"{T0},far,1,sell,9,1,1,,", ", line 3: bid '1' is already on line 2"),
        ("bids.csv", BIDS + f"{T0},far,2,sell,9,1,1,u,0.9", ", line 3: availability 0.9 differs from line 2"),
        ("bids.csv", BIDS + f"{T0},far,2,sell,9,1,1,u,", ", line 3: availability '' differs from line 2"),
        ("bids.csv", BIDS + f"{T0},far,2,sell,9,-1,1,,", ", line 3: quantity -1.0 must be 0, or from"),
        ("contingency_bids.csv", OFFERS.replace("10,2", "10,x"), ", line 2: bus 'x' is not a bus"),
    ],
)
def test_a_bad_row_is_named_once(market, name, content, message):
    (refusal,) = market.write(name, content).refusal().splitlines()
    assert refusal.startswith(name + message)


def test_only_listed_participants_may_bid(market):
    market.write("participants.csv", "participant\nmill")
    assert market.refusal() == "bids.csv, line 2: participant 'far' is not in participants.csv"


def test_rows_are_ready_for_the_wire(market):
    shared = {"period": T0, "price": 5.0, "quantity": 10.0, "bus": "2"}
    rows = read_bid_rows(market.write("any.csv", OFFERS).folder / "any.csv")
    assert rows == [shared | {"participant": "aid", "bid": "r", "action": "reserve_up"}]


def test_rows_take_their_time_zone_from_the_settings_beside_them_and_never_guess_it(market):
    market.settings('time_zone = "Europe/Berlin"').write("bids.csv", BIDS.replace(T0, "2026-01-05 01:00"))
    assert read_bid_rows(market.folder / "bids.csv")[0]["period"] == T0
    (market.folder / "market.toml").unlink()
    with pytest.raises(InputError, match="names no time zone"):
        read_bid_rows(market.folder / "bids.csv")


def test_rows_are_read_without_the_numeric_stack(market):
    code = "import sys, engine.files.bids as b; b.read_bid_rows(sys.argv[1]); print('numpy' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code, market.folder / "bids.csv"]).strip() == b"False"
    )


def test_check_lists_every_error_at_once(market):
    market.settings("fees = 1").write("lines.csv", LINES + "a,1,2,x,")
    market.write("contingencies.csv", "contingency,lines,probability\nc,a+b,0.1")
    rows = [f"{T0},far,n{n},sell,10,{-n},1,," for n in range(30)] + [
        f"{T0},far,z{n},sell,1,1,\x1b[2J,," for n in range(15)
    ]
    market.write("bids.csv", BIDS + "\n".join(rows)).write("contingency_bids.csv", "nonsense")
    result = CliRunner().invoke(build_app(), ["check", str(market.folder)])
    assert result.exit_code == 2
    assert "errors: 34," in result.stdout
    assert "line 33: bus '\\x1b[2J' is not a bus of this grid (also line 34, 35" in result.stderr
    assert "43 and 4 more)" in result.stderr


def test_check_goes_on_to_the_bids_when_the_grid_cannot_be_read(market):
    market.write("buses.csv", "").write("bids.csv", BIDS.replace("sell", "sel"))
    first, second = check_folder(market.folder).errors
    assert "buses.csv: is empty" in first and "side 'sel'" in second


def test_check_warns_of_what_is_legal_but_odd(market):
    market.settings('[[classes]]\nname = "firm"\n[[classes]]\nname = "spare"').write(
        "contingency-bids.csv", OFFERS
    )
    market.write("buses.csv", "bus,base_injection\n1,20\n2,-20\nisle,0").write(
        "lines.csv", LINES + "a,1,2,0.1,15"
    )
    market.write(
        "bids.csv", f"{HEADER},bus,class\n{T0},a,1,sell,1,1,1,Firm\n2026-01-05 00:15,b,1,buy,1,1,2,firm"
    )
    result = CliRunner().invoke(build_app(), ["check", str(market.folder)])
    assert result.exit_code == 0
    for warning in (
        "the island of bus 'isle'",
        "line 'a' is overloaded before any trade: 20.00 MW of 15",
        "nobody offers into class 'spare'",
        "did you mean contingency_bids.csv?",
        "starts within period_minutes of the one before",
    ):
        assert warning in result.stderr
