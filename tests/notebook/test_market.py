"""Frames and rows give the market that the same files would, and their faults are told by row."""

import sys
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridclear import InputError, Market
from gridclear.engine.files.check import read_to_clear
from tests.conftest import ROOT
from tests.notebook.markets import bid, three_bids, two_buses

NINE = datetime(2026, 1, 5, 9, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    """What the engine makes of a market."""

    def read(**tables_and_settings):
        Market(**tables_and_settings).save(tmp_path, overwrite=True)
        return read_to_clear(tmp_path)

    return read


def refusal(**tables_and_settings):
    with pytest.raises(InputError) as caught:
        Market(**tables_and_settings).clear()
    return str(caught.value)


def test_a_changed_line_and_setting_clear_again_and_the_callers_frame_is_untouched():
    frames = {name: pd.DataFrame(rows) for name, rows in two_buses().items()}
    market = Market(**frames)
    before = market.clear()
    market.lines.loc[0, "limit"] = 55
    market.settings["pricing"] = "nodal"
    after = market.clear()
    assert (before[0].flows, after[0].flows) == ({"tie": 40}, {"tie": 55})
    assert after[0].settlements["wind"].energy == 550
    assert frames["lines"].loc[0, "limit"] == 40


def test_rows_need_no_pandas(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    Market(**two_buses()).save(tmp_path)
    market = Market(tmp_path)
    market.bids[1]["price"] = 35
    assert market.clear()[0].prices == {"1": 10, "2": 35}


@pytest.mark.parametrize(
    "changed",
    [
        lambda frame: frame.astype({"bus": float, "bid": float}),
        lambda frame: frame.astype("category"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype({"availability": "float32"}),
        lambda frame: frame.set_index(["participant", "bid"]),
        lambda frame: frame.set_index("participant", drop=False),
        lambda frame: frame.set_axis([7, 7, 3]),
        lambda frame: frame.assign(unit=pd.NA, slope=pd.NaT),
        lambda frame: frame.convert_dtypes().astype(object).to_dict("records"),
        lambda frame: frame.rename(columns={"price": "Price\n(€/MWh)", "side": " SIDE"}),
    ],
)
def test_a_frames_types_and_index_change_nothing(changed, read):
    tables = two_buses()
    tables["bids"][0]["availability"] = 0.999
    assert read(**tables | {"bids": changed(pd.DataFrame(tables["bids"]))}).bids == read(**tables).bids


@pytest.mark.parametrize(
    "period",
    [
        NINE,
        datetime(2026, 1, 5, 10),
        np.datetime64("2026-01-05T10", "h"),
        pd.Timestamp("2026-01-04 23:00", tz="Pacific/Honolulu"),
        pd.Period("2026-01-05 10:00", "h"),
    ],
)
def test_a_time_with_no_zone_is_the_markets(period, read):
    rows = [bid("wind", "sell", 10, 60, period=period)]
    for table in (rows, pd.DataFrame(rows)):
        assert read(bids=table, time_zone=ZoneInfo("Europe/Berlin")).bids[0].period == NINE


@pytest.mark.parametrize("text", ["2,5", "2.5"])
@pytest.mark.parametrize("files", [None, {"decimal": ","}, {"decimal": "."}])
def test_a_number_is_exact_whatever_text_stands_beside_it(text, files, read):
    prices = [1.234, -1.234, 0.1 + 0.2, 1e-7, Decimal("12.345"), np.int8(3), text]
    rows = [bid("wind", "sell", price, 1, bid=place) for place, price in enumerate(prices)]
    assert [each.price for each in read(bids=rows, files=files).bids] == [*map(float, prices[:-1]), 2.5]


def test_settings_take_sections_lists_and_numpys_numbers(read):
    setup = read(
        **two_buses(),
        name='a "b"\\ é',
        mechanism="joint",
        classes=({"name": "firm", "availability": np.float32(0.9), "ees": None},),
        reliability={"promise": "buyer"},
        network={"reference_bus": 2.0},
        contingencies=[{"contingency": "storm", "lines": ["tie"], "probability": 0.01}],
    ).setup
    assert (setup.rules.name, setup.rules.classes[0].availability) == ('a "b"\\ é', 0.9)
    assert setup.rules.reliability.each_buyer and setup.grid.reference_bus == "2"
    assert setup.contingencies[0].lines == ("tie",)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", ["bands", "hour-columns", "hour-ending", "pandas"])
def test_a_sheet_gives_the_same_bids_as_a_frame(layout, read):
    folder = ROOT / f"tests/cases/sheet-{layout}"
    frame = pd.read_csv(folder / "bids.csv")
    assert read(folder=folder, bids=frame).bids == read_to_clear(folder).bids


def test_a_traders_frame_is_read_and_what_is_skipped_is_told_by_row(read):
    headings = ["Day", "Start", "Wer", "B/S", "Price", "MW"]
    rows = [
        [pd.Timestamp("2026-01-05"), pd.Timedelta(hours=9), "wind", "S", 10, 60],
        [None, None, "Total", None, None, 60],
    ]
    files = {"columns": {"Wer": "participant"}}
    for frame in (pd.DataFrame(rows, columns=headings), pd.DataFrame([headings, *rows], index=[9, 0, 1])):
        (only,) = read(bids=frame, files=files).bids
        assert (only.period, only.participant, only.side, only.quantity_mw) == (NINE, "wind", "sell", 60)
        with pytest.warns(UserWarning) as caught:
            Market(bids=frame, files=files).clear()
        assert "bids: skipped row 1, as totals" in [str(each.message) for each in caught]
    assert "in the settings, as files={...}" in refusal(bids=frame)


def test_a_fault_names_its_table_and_the_rows_own_label():
    rows = [
        bid("a\nb", "sell", 1, 1),
        *three_bids(),
        bid("wind", "sell", 5, 5),
        bid("x", "sell", "line 3", 5),
    ]
    rows.append(rows[-1] | {"bid": 2})
    told = refusal(bids=pd.DataFrame(rows, index=range(10, 17))).split("\n")
    assert "bids, row 14: bid '1' is already on row 11, for the same participant and period" in told
    assert "bids, row 15: price 'line 3' is not a number (also row 16)" in told
    assert "bids, row 4: bid '1' is already on row 1," in refusal(bids=rows)
    assert "bids, row 4 (by position): bid" in refusal(bids=pd.DataFrame(rows, index=[0] * 7))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"bids": None}, "the market has no bids"),
        ({"bids": "bids.csv"}, "bids must be a pandas frame, or a list with a dict for each row"),
        ({"buses": ["north"]}, "buses must be a pandas frame, or a list with a dict for each row: row 0 is"),
        ({"line": []}, "line is not a table: did you mean 'lines'?"),
        ({"mechanisms": "pool"}, "settings: mechanisms is an unknown setting: did you mean 'mechanism'?"),
        ({"fee": float("nan")}, "settings: fee nan must be"),
        ({"classes": pd.DataFrame()}, "settings: classes is a DataFrame"),
        ({"units": []}, "units: lists no unit"),
        (
            {"participants": [{"participant": "gas"}]},
            "bids, row 0: participant 'wind' is not in the participants",
        ),
        ({"bids": [bid("wind", "sell", 1, np.nan)]}, "bids, row 0: quantity is empty"),
        ({"bids": [bid("wind", "sell", 1, True)]}, "bids, row 0: quantity 'True' is not a number"),
        ({"bids": [bid("wind", "sell", np.inf, 1)]}, "bids, row 0: price 'inf' is not a"),
        ({"bids": [bid("\ud800", "sell", 1, 1)]}, "bids: holds '\\ud800'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, told):
    assert refusal(**{"bids": three_bids()} | given).startswith(told)


def test_a_misplaced_table_or_setting_does_not_pass():
    with pytest.raises(InputError, match=r"Market\(bids=...\)"):
        Market(pd.DataFrame(three_bids()))
    with pytest.raises(AttributeError, match=r"settings\['fee'\]"):
        Market().fee = 1


def test_a_warning_has_no_path_and_points_at_the_callers_line():
    with pytest.warns(UserWarning) as caught:
        Market(**two_buses() | {"lines": []}).clear()
    assert str(caught[0].message).startswith("no line joins") and caught[0].filename == __file__
