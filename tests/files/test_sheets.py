"""A trader's own layout gives the bids that it means, or one error that says what to do."""

import io
import random
import re
from pathlib import Path

import openpyxl
import pytest

from gridclear.commands.gateway import bid_files
from gridclear.engine.files.bids import read_bid_files, read_bid_rows
from gridclear.engine.files.check import check_folder, read_to_clear
from gridclear.engine.files.usual_words import COLUMN_WORDS
from gridclear.engine.files.words import squeezed
from gridclear.engine.model.bids import RegisteredUnit
from gridclear.engine.model.grid import Bus, Contingency, Line
from tests.files.conftest import HEADER, T0
from tests.files.sheets import DAY, NINE, ROWS, SHEETS, banded, timed
from tests.files.test_damage import SEEDS, damaged
from tests.files.test_tables import xlsx

READ = [name for name, sheet in SHEETS.items() if isinstance(sheet.means, list)]


def write(market, sheet):
    market.settings(sheet.settings).write("bids.csv", sheet.content)


@pytest.mark.parametrize("name", READ)
def test_a_sheet_gives_the_bids_that_it_means(market, name):
    write(market, sheet := SHEETS[name])
    found = read_to_clear(market.folder)
    bids = [(f"{b.period:%Y-%m-%d %H:%M}", b.participant, b.side, b.price, b.quantity_mw) for b in found.bids]
    assert bids == sheet.means
    assert sheet.says in "\n".join(found.warnings)


@pytest.mark.slow
def test_a_gateway_reads_each_sheet_as_clear_does(market):
    for name in READ:
        write(market, SHEETS[name])
        streamed = [(row["bid"], row["quantity"]) for row in read_bid_rows(market.folder / "bids.csv")]
        assert streamed == [(bid.id, bid.quantity_mw) for bid in market.bids()], name


@pytest.mark.parametrize("name", [name for name in SHEETS if name not in READ])
def test_a_sheet_that_could_be_misread_gets_one_short_error(market, name):
    write(market, sheet := SHEETS[name])
    (error,) = check_folder(market.folder).errors
    assert sheet.means in error
    assert "\n" not in error and len(error.replace(str(market.folder), "")) < 260


@pytest.mark.slow
def test_damaged_sheets_never_crash(market):
    texts = [
        sheet for sheet in SHEETS.values() if isinstance(sheet.content, str) and len(sheet.content) < 900
    ]
    for seed in SEEDS:
        rng = random.Random(seed)
        sheet = rng.choice(texts)
        write(market, sheet._replace(content=damaged(sheet.content, rng)))
        assert all(error.startswith(str(market.folder)) for error in check_folder(market.folder).errors), seed


def test_made_up_ids_outlast_an_edit_so_that_a_sheet_sent_again_replaces_its_bids(market):
    def ids(text):
        rows = read_bid_rows(market.write("bids.csv", text).folder / "bids.csv")
        return {(row["participant"], row["bid"]): row["price"] for row in rows}

    header = "Start,Company,Plant,Side,Price,MW\n"
    rows = [f"{NINE},east,coal,S,14,9\n", f"{NINE},east,coal,S,20,9\n", f"{NINE},east,gas,S,50,9\n"]
    first = {("east", "coal-sell-1"): 14, ("east", "coal-sell-2"): 20, ("east", "gas-sell-1"): 50}
    assert ids(header + "".join(rows)) == first
    edited = [f"{NINE},town,,B,99,9\n", rows[2].replace(",50,", ",55,"), *rows[:2]]
    assert ids(header + "".join(edited)) == first | {("east", "gas-sell-1"): 55, ("town", "buy-1"): 99}


def test_a_band_keeps_its_id_when_another_is_emptied(market):
    market.write("bids.csv", banded("P1,Q1,P2,Q2", ",,30,60") + f"{NINE},east,S,14,9,31,5")
    assert [bid.id for bid in market.bids()] == ["sell-2", "buy-1", "sell-1", "sell-2-2"]


def test_a_gateway_says_what_it_skips_and_when_one_sheet_replaces_another(market):
    market.write("a.csv", timed("Start", NINE) + "Total,,,,510").write("b.csv", timed("Start", NINE))
    warnings = []
    assert len(read_bid_files([market.folder / "a.csv", market.folder / "b.csv"], warnings.append)) == 4
    assert "a.csv: skipped line 4" in warnings[0] and "b.csv: replaces bids of 'east'" in warnings[1]


def test_a_gateway_finds_a_folders_workbook(market):
    market.write("bids.xlsx", xlsx(a=[HEADER.split(",")]))
    assert [Path(file).name for file in bid_files(market.folder)] == ["bids.xlsx"]


def test_the_bands_of_a_row_take_its_id_and_fail_together(market):
    market.write("bids.csv", banded("ID,Availability,P1,Q1,P2,Q2", "coal,0.9,14,210,30,60", "day,,100,300,,"))
    bids = [(bid.id, bid.unit, bid.availability) for bid in market.bids()]
    assert bids == [("coal-1", "coal-1", 0.9), ("coal-2", "coal-1", 0.9), ("day-1", None, None)]


@pytest.mark.parametrize(
    "content",
    [
        f"Date,HE,Company,Service,Price,MW\n{DAY},10,east,Up,40,25\n{DAY},10,east,Lower,5,10\nTotal,,,,,35",
        f"Start,Company,Up Price,Up MW,Down Price,Down MW\n{NINE},east,40,25,5,10",
        f"Date,Company,Direction,Offer Price,HE10\n{DAY},east,Raise,40,25\n{DAY},east,Down,5,10",
    ],
)
def test_contingency_bids_take_the_same_forms(market, content):
    market.write("bids.csv", timed("Start", NINE)).write("contingency_bids.csv", content)
    offers = read_to_clear(market.folder).contingency_bids
    assert [(o.period.hour, o.id, o.action, o.price, o.quantity_mw) for o in offers] == [
        (9, "reserve_up-1", "reserve_up", 40, 25),
        (9, "reserve_down-1", "reserve_down", 5, 10),
    ]
    assert [row["action"] for row in read_bid_rows(market.folder / "contingency_bids.csv")] == [
        offer.action for offer in offers
    ]


def test_the_other_tables_take_the_usual_words_and_skip_what_is_for_people(market):
    market.settings('[files]\ncolumns = { Leistung = "capacity" }')
    market.write("buses.csv", ",Node,Notes\n0,north,\n1,south,by the sea")
    market.write("lines.csv", "Name,From Node,To Node,X,Rating\n,,,pu,MW\nlink,north,south,0.1,80")
    market.write("contingencies.csv", "Outage,Line,Prob\nstorm,link,0.01\nTotal,,0.01")
    market.write("participants.csv", "Company,Email\neast,desk@east.example")
    market.write("units.csv", "Owner,Plant,Leistung,Node,Fuel\neast,steam,200,north,coal\nTotal,,200,,")
    setup = market.setup()
    assert setup.grid.buses == (Bus("north"), Bus("south"))
    assert setup.grid.lines == (Line("link", "north", "south", 0.1, limit_mw=80),)
    assert setup.contingencies == (Contingency("storm", ("link",), 0.01),)
    assert setup.units == (RegisteredUnit("east", "steam", 200, "north"),)
    assert setup.participants == ("east",)


def test_names_that_look_like_totals_units_or_headings_stay_names(market):
    market.settings('mechanism = "pool"').write("participants.csv", "Company\nparticipant\nMW\nTotal\nNotes")
    market.write("buses.csv", "bus,base_injection\nMW,\nTotal,0")
    market.write(
        "bids.csv",
        f"Volumes in kW\n{HEADER},bus,unit\n{T0},Total,Sum,buy,,5,Total,\n{T0},MW,1,sell,2,9,MW,kW",
    )
    assert market.setup().participants == ("MW", "Total", "Notes")
    bids = [(bid.participant, bid.price, bid.quantity_mw, bid.bus, bid.unit) for bid in market.bids()]
    assert bids == [("Total", None, 5, "Total", None), ("MW", 2, 9, "MW", "kW")]


def test_a_name_down_a_list_is_not_taken_for_its_header(market):
    assert "has no header" in market.write("participants.csv", "Acme\nSupplier\nMill").refusal()


def test_a_workbook_may_merge_the_cells_of_a_two_row_header(market):
    rows = [
        ["Start", "Company", "Side", "Band 1", None, "Band 2"],
        [None, None, None, "Price", "MW", "Price", "MW"],
        [NINE, "east", "S", 14, 210, 30.5, 60],
    ]
    book = openpyxl.load_workbook(io.BytesIO(xlsx(a=rows)))
    for span in ("A1:A2", "B1:B2", "C1:C2", "D1:E1", "F1:G1"):
        book.active.merge_cells(span)
    book.save(market.folder / "bids.xlsx")
    assert [(bid.price, bid.quantity_mw) for bid in market.bids()] == [(14, 210), (30.5, 60)]


def test_a_struck_row_is_refused_and_in_a_plain_table_warned_of(market):
    def check(rows):
        book = openpyxl.load_workbook(io.BytesIO(xlsx(a=rows)))
        book.active["E2"].font = openpyxl.styles.Font(strike=True)
        book.save(market.folder / "bids.xlsx")
        return check_folder(market.folder)

    (error,) = check(ROWS).errors
    assert "line 2: is struck through" in error
    plain = check([HEADER.split(","), [T0, "east", 1, "sell", 1, 1]])
    assert not plain.errors and "read line 2, though struck through" in "\n".join(plain.warnings)


def test_a_title_is_quoted_only_if_it_was_not_used_and_in_any_table(market):
    market.write("bids.csv", f"All times are UTC\n{timed('Start', NINE)}").write(
        "buses.csv", "Our grid\nbus\na"
    )
    (warning,) = [each for each in check_folder(market.folder).warnings if "above the header" in each]
    assert warning.endswith("buses.csv: took nothing from the text above the header: 'Our grid'")


def test_the_manual_lists_every_usual_heading():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", page.partition("## Every heading")[2], re.MULTILINE))
    assert {column: tuple(map(squeezed, row.split(","))) for column, row in rows.items()} == COLUMN_WORDS


def test_a_plain_sheet_outbids_one_in_the_usual_words(market):
    plain = [HEADER.split(","), [T0, "plain", 1, "sell", 1, 1]]
    usual = [["Start", "Company", "ID", "Side", "Price", "MW", "Node"], [T0, "usual", 1, "sell", 1, 1, "a"]]
    assert [bid.participant for bid in market.write("bids.xlsx", xlsx(bids=usual, b=plain)).bids()] == [
        "plain"
    ]


def test_a_mapping_that_is_no_table_is_refused(market):
    assert (
        "line 3: files.columns must pair headings" in market.settings('[files]\ncolumns = ["MW"]').refusal()
    )
