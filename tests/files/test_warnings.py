import pytest
from typer.testing import CliRunner

import gridclear
from gridclear.cli import build_app
from gridclear.engine.files import table
from gridclear.engine.files.check import check_folder, read_to_clear, read_to_serve
from gridclear.engine.model.errors import InputError
from tests.files.conftest import HEADER, T0

PAIR = f"{HEADER}\n{T0},gas,1,sell,30,100\n{T0},town,1,buy,50,60\n"
CLASSES = '[[classes]]\nname = "flex"\navailability = 0.9\n[[classes]]\nname = "firm"\navailability = 0.99'


def warnings(market):
    findings = check_folder(market.folder)
    assert findings.errors == []
    return "\n".join(findings.warnings)


def test_clear_and_python_give_the_warnings_of_check(market):
    market.write("bids.csv", PAIR + PAIR.partition("\n")[2].replace("00:00:00Z", "00:15:00Z"))
    (warning,) = check_folder(market.folder).warnings
    assert "billed for 60 minutes" in warning and "set period_minutes = 15" in warning
    result = CliRunner().invoke(build_app(), ["clear", str(market.folder), "--json"])
    assert (result.exit_code, result.stderr) == (0, f"warning: {warning}\n")
    with pytest.warns(UserWarning) as caught:
        assert len(gridclear.clear(market.folder)) == 2
    assert [(str(each.message), each.filename) for each in caught] == [(warning, __file__)]
    assert read_to_serve(market.folder)[1] == [warning]


def test_hourly_rows_in_a_quarter_hour_market(market):
    rows = PAIR.partition("\n")[2]
    market.write("bids.csv", PAIR + rows.replace("T00", "T01") + rows.replace("T00", "T02"))
    assert warnings(market) == ""
    assert "set period_minutes = 60" in warnings(market.settings("period_minutes = 15"))


def test_each_table_is_read_once(market, monkeypatch):
    read = []
    monkeypatch.setattr(table, "read_bytes", lambda path: read.append(path.name) or path.read_bytes())
    read_to_clear(market.write("bids.csv", PAIR).folder)
    assert read == ["bids.csv"]


@pytest.mark.parametrize(
    ("bids", "participants", "words"),
    [
        ("nonsense", (), "anyone may bid"),
        (PAIR.replace("sell", "sel"), ("gas", "town"), "side 'sel'"),
        (PAIR.replace("town", "Gas"), ("gas",), "would share the topic name"),
    ],
)
def test_bad_bids_do_not_stop_serve(market, bids, participants, words):
    setup, given = read_to_serve(market.write("bids.csv", bids).folder)
    assert setup.participants == participants
    assert words in " ".join(given)
    with pytest.raises(InputError, match="fees"):
        read_to_serve(market.settings("fees = 1").folder)


@pytest.mark.parametrize(
    "name", ["contingencies.m", "Contingency.json", "bids.csv.bak", "lines", "buses (1).xls"]
)
def test_an_unread_file_named_like_a_table(market, name):
    market.write("bids.csv", PAIR).write("README.md", "").write("make_bids.py", "")
    assert warnings(market) == ""
    assert f"{name} is not read" in warnings(market.write(name, ""))


@pytest.mark.parametrize(
    ("price", "pricing", "warned"), [(1000, "trace", True), (90, "trace", False), (1000, "nodal", False)]
)
def test_trace_pricing_with_bids_far_above_the_offers(market, price, pricing, warned):
    market.write("bids.csv", PAIR.replace("buy,50", f"buy,{price}") + f"{T0},oil,1,sell,900,10")
    assert (
        "bids 1000, and no offer above 30" in warnings(market.settings(f'pricing = "{pricing}"'))
    ) == warned


@pytest.mark.parametrize(
    ("offers", "warned"),
    [
        (["10,100,,0.999"], False),
        (["10,70,,0.999"], True),
        (["10,40,firm,0.999", "10,30,,0.999"], False),
        (["10,50,,0.999", "20,100,,0.5"], True),
    ],
)
def test_a_lower_class_can_take_what_a_higher_one_needs(market, offers, warned):
    rows = [f"{T0},gas,{n},sell,{offer}" for n, offer in enumerate(offers)]
    rows += [f"{T0},pump,1,buy,30,40,flex,", f"{T0},clinic,1,buy,90,40,firm,"]
    market.settings(CLASSES).write("bids.csv", "\n".join([f"{HEADER},class,availability", *rows]))
    assert ("offers that class 'firm' needs" in warnings(market)) == warned


@pytest.mark.parametrize(("availability", "warned"), [("", True), ("1", True), ("0.999", False)])
def test_a_promise_with_no_contingencies(market, availability, warned):
    market.settings('[[classes]]\nname = "firm"\navailability = 0.99')
    market.write("bids.csv", f"{HEADER},availability\n{T0},gas,1,sell,30,100,{availability}")
    assert ("no contingencies to test it, so it is not examined" in warnings(market)) == warned


def test_a_reserve_for_no_period(market):
    reserves = 'mechanism = "commitment"\n[commitment]\nreserves = [{{ period = "{}", quantity = 5 }}]'
    assert "not the start of a period" in warnings(market.settings(reserves.format("2026-01-05T00:30:00Z")))
    assert warnings(market.write("bids.csv", PAIR).settings(reserves.format(T0))) == ""
    assert "a reserve for period '2026-01-06" in warnings(
        market.settings(reserves.format("2026-01-06T00:00:00Z"))
    )
    market.settings("").write(
        "contingency_bids.csv", f"{HEADER}\n2026-01-06,gas,r,shed,1,1".replace("side", "action")
    )
    assert "contingency bids are for period '2026-01-06" in warnings(market)


@pytest.mark.parametrize("verb", ["start", "stop"])
@pytest.mark.parametrize(("limit_mw", "warned"), [(29, True), (30, False)])
def test_a_start_limit_below_the_minimum(market, verb, limit_mw, warned):
    rows = f"{T0},gas,1,sell,30,20,u,,{limit_mw}\n{T0},gas,2,sell,35,50,u,10,"
    market.settings('mechanism = "commitment"').write(
        "bids.csv", f"{HEADER},unit,min_quantity,{verb}_limit\n{rows}"
    )
    assert (f"{verb}_limit of 29 MW, below its minimum of 30 MW" in warnings(market)) == warned
