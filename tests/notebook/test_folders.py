"""A folder loads whole, and a saved one is the same market."""

import csv

import pandas as pd
import pytest

from gridclear import InputError, Market, clear
from gridclear.engine.files.check import read_to_clear
from tests.conftest import ROOT
from tests.notebook.markets import bid, three_bids, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXAMPLES = ("assignment", "bundled", "commitment", "pool", "regional", "rts24-joint")


def market_in(folder):
    contents = read_to_clear(folder)
    return contents.setup, contents.bids, contents.contingency_bids


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("folder", [f"examples/{name}" for name in EXAMPLES])
def test_a_folder_is_saved_as_the_same_market(folder, tmp_path):
    Market(ROOT / folder).save(tmp_path / "new" / "copy")
    assert market_in(tmp_path / "new" / "copy") == market_in(ROOT / folder)


def test_a_workbook_and_a_legacy_file_load_as_numbers_and_times(tmp_path):
    settings = 'name = "old"\n"Time Zone" = "Europe/Berlin"\n[files]\nencoding = "cp1250"\ndecimal = ","\n'
    (tmp_path / "market.toml").write_text(settings)
    pd.DataFrame({"Participant": ["Čez"]}).to_excel(tmp_path / "participants.xlsx", index=False)
    rows = "Period;Participant;Bid;Side;Price;Quantity\n25.01.2026 09:00-10:00;Čez;1;Sell;1,234;1.500\n"
    (tmp_path / "bids.csv").write_text(rows, "cp1250")
    market = Market(tmp_path)
    assert market.bids.values.tolist() == [
        [pd.Timestamp("2026-01-25 08:00Z"), "Čez", "1", "sell", 1.234, 1500]
    ]
    assert market.settings["time_zone"] == "Europe/Berlin"
    market.save(tmp_path / "copy")
    assert market_in(tmp_path / "copy") == market_in(tmp_path)


def test_a_loaded_market_takes_a_newcomer_a_changed_unit_and_more_settings(tmp_path):
    wind, _, town = three_bids()
    units = [{"participant": "wind", "unit": 1, "capacity": 60, "availability": 0.99}]
    Market(bids=[wind, town], units=units, reliability={"promise": "buyer"}).save(tmp_path)
    market = Market(tmp_path, reliability={"outages": "independent"})
    market.units.loc[0, "availability"] = 0.9
    market.bids = pd.concat([market.bids, pd.DataFrame([bid("mill", "buy", 40, 5)])])
    (result,) = market.clear()
    assert "mill" in result.awards and result.classes["default"].lolp == pytest.approx(0.1)
    assert market.settings["reliability"] == {"promise": "buyer", "outages": "independent"}


def test_every_line_still_covers_a_line_that_is_added(tmp_path):
    tables = two_buses()
    tie = tables["lines"][0]
    tables["lines"].append(tie | {"line": "old", "outage_probability": 0.03})
    every_line = [{"contingency": "any", "lines": "every line", "probability": 0.01}]
    Market(**tables, contingencies=every_line).save(tmp_path)
    market = Market(tmp_path)
    market.lines.loc[2] = tie | {"line": "new", "from": "1", "to": "2"}
    market.save(tmp_path, overwrite=True)
    listed = {each.lines: each.probability for each in read_to_clear(tmp_path).setup.contingencies}
    assert listed == {("tie",): 0.01, ("old",): 0.03, ("new",): 0.01}


def test_a_case_and_its_change_table_are_found_from_here_and_saved_with_the_market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/outages.m").write_text("chgtab = [\n7 0.02 CT_TBRCH 1 BR_STATUS CT_REP 0;\n];\n")
    market = Market(
        mechanism="joint",
        network={"file": ROOT / "tests/cases/dc-line/grid.m"},
        bids=two_buses()["bids"],
        contingencies=[{"contingency": "table", "lines": "data/outages.m", "probability": 0}],
    )
    assert market.lines["reactance"].tolist() == [0.1, "dc"]
    market.save("first")
    (tmp_path / "data/outages.m").write_text("% another")
    assert Market("first").contingencies[["lines", "probability"]].values.tolist() == [["1", 0.02]]
    (tmp_path / "first/outages.m").replace("data/outages.m")
    (tmp_path / "first/outages.m").write_text("% mine")
    with pytest.raises(InputError, match=r"outages\.m: differs"):
        market.save("first", overwrite=True)
    with pytest.raises(InputError, match=r"^data/none\.m: cannot be read"):
        Market(network={"file": "data/none.m"})


def test_a_credit_limit_is_kept_though_clearing_does_not_use_it(tmp_path):
    Market(participants=[{"participant": "town", "credit_limit": 500}, {"participant": "gas"}]).save(tmp_path)
    Market(tmp_path).save(tmp_path, overwrite=True)
    assert (tmp_path / "participants.csv").read_text() == "participant,credit_limit\ntown,500\ngas,\n"


def test_a_folder_with_no_bids_takes_them_later(tmp_path):
    tables = two_buses()
    Market(**tables | {"bids": None}).save(tmp_path)
    assert Market(tmp_path, bids=tables["bids"]).clear()[0].flows == {"tie": 40}


def test_names_stay_text_in_a_spreadsheet_and_come_back_whole(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2+3 a", 'a "b", c']
    Market(bids=[{"participant": name} | bid(name, "sell", -5, 1) for name in names]).save(tmp_path)
    with (tmp_path / "bids.csv").open(encoding="utf-8-sig") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-5"}
    assert sorted(clear(tmp_path)[0].awards) == sorted(names)


def test_overwriting_must_be_asked_for_and_leaves_no_stale_table(tmp_path):
    Market(**two_buses()).save(tmp_path)
    (tmp_path / "notes.md").write_text("mine")
    (tmp_path / "bids.csv").rename(tmp_path / "Bids.CSV")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match="overwrite=True"):
        Market(bids=three_bids()).save(tmp_path)
    with pytest.raises(InputError, match="row 0: side"):
        Market(bids=[bid("wind", "steal", 1, 1)]).save(tmp_path, overwrite=True)
    assert files_in(tmp_path) == before
    Market(bids=three_bids()).save(tmp_path, overwrite=True)
    assert sorted(files_in(tmp_path)) == ["bids.csv", "market.toml", "notes.md"]


def test_a_workbook_is_never_overwritten(tmp_path):
    pd.DataFrame(three_bids()).to_excel(tmp_path / "bids.xlsx", index=False)
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=r"bids\.xlsx: is not a CSV file"):
        Market(bids=three_bids()).save(tmp_path, overwrite=True)
    assert files_in(tmp_path) == before
