"""Each form of one table gives the clean file's bids."""

import io
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest

from gridclear.engine.files import text, workbook
from gridclear.engine.model.bids import Bid
from tests.files.conftest import HEADER, T0

PERIOD = datetime(2026, 1, 5, tzinfo=UTC)
BIDS = [Bid(PERIOD, "Énergie Müller", "7", "sell", 10.5, 1500.25), Bid(PERIOD, "mill", "b", "buy", -2, 40)]
CLEAN = f"{HEADER}\n{T0},Énergie Müller,7,sell,10.5,1500.25\n{T0},mill,b,buy,-2,40\n"
CELLS = [line.split(",") for line in CLEAN.splitlines()]
SEMICOLONS = CLEAN.replace(",", ";")


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1500", "1.500"),
    "thousands commas": CLEAN.replace("1500.25", '"1,500.25"'),
    "quoted decimal commas": CLEAN.replace("1500.25", '"1500,25"').replace("10.5", '"10,5"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Bids for Monday, draft\n\n" + CLEAN,
    "excel separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "empty columns": joined(["", *row, ""] for row in CELLS),
    "trailing separators": HEADER + "\n" + joined([*row, ""] for row in CELLS[1:]),
    "upper case": CLEAN.replace(HEADER, HEADER.upper()).replace("sell", "SELL").replace("buy", "Buy"),
    "order": joined(row[::-1] for row in CELLS),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "spaced quotes": joined(([f'"{cell}"' for cell in row] for row in CELLS), " , "),
    "units": CLEAN.replace("price,quantity", "Price (€/MWh),Quantity [MW]"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "no-break space in a name": CLEAN.replace("e M", "e\xa0M"),
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "header as a comment": "# " + CLEAN,
    "7.0": CLEAN.replace(",7,", ",7.0,"),
    "workbook of text": xlsx(Sheet1=CELLS),
    "workbook of values": xlsx(
        notes=[["Read me"]],
        day=[
            ["Monday"],
            [],
            CELLS[0],
            [datetime(2026, 1, 4, 23, 59, 59, 999000), "Énergie Müller", 7.0, "sell", 10.5, 1500.25],
            [datetime(2026, 1, 5), "mill", "b", "buy", -2, 40],
        ],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_bids(market, form):
    name = "bids.xlsx" if "workbook" in form else "Bids.TSV" if form == "tabs" else "bids.csv"
    assert market.write(name, FORMS[form]).bids() == BIDS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Энерго", "cp1251"), ("Łódź", "cp1250"), ("Ενέργεια", "cp1253"), ("東京電力", "cp932")],
)
def test_other_code_pages_are_not_guessed_and_a_setting_settles_them(market, name, encoding):
    market.write("bids.csv", CLEAN.replace("Énergie Müller", name).encode(encoding))
    assert "bids.csv, line 2" in market.refusal()
    assert "encoding" in market.refusal()
    assert market.settings(f'[files]\nencoding = "{encoding}"').bids()[0].participant == name
    assert market.write("bids.csv", CLEAN.replace("Énergie Müller", name)).bids()[0].participant == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "bids.csv: is empty"),
        (CLEAN.partition("\n")[2], "has no header"),
        (
            CLEAN.replace("quantity", "quantty"),
            "line 1: column 'quantty' is unknown: did you mean 'quantity'?",
        ),
        (joined(row[:-1] for row in CELLS), "column 'quantity' is missing"),
        (joined([*row, row[-1]] for row in CELLS), "column 'quantity' occurs twice"),
        (CLEAN.replace("quantity", "quantity (kW)"), "quantity's unit 'kW' is not one of MW"),
        (CLEAN.replace("price", "price (ct/kWh)"), "price's unit 'ct/kWh' is not currency per MWh"),
        (CLEAN.replace("period", "period (CET)"), "period's unit 'CET'"),
        (CLEAN.replace("10.5", "10,5"), "line 2: has 7 cells under 6 columns"),
        (f"{HEADER},unit\n{T0},a,1,sell,10,5,100,\n{T0},a,2,sell,10,100,\n", "line 2: has 8 cells"),
        (CLEAN.replace("mill", '"mill'), "line 3: has a quote that is not closed"),
        (CLEAN.replace("Én", '"Én').replace("mill", 'mill"'), "holds a line break"),
        (joined([CELLS[1], CELLS[0], CELLS[2]]), "line 1: looks like data"),
        (CLEAN.replace(",-2,40", ",-2"), "line 3: quantity is empty"),
        (CLEAN.replace("buy", "bye"), "line 3: side 'bye' is not one of buy, sell"),
        (CLEAN + "\0", "NUL"),
        (b"\xd0\xcf\x11\xe0rest", "save it as plain xlsx"),
        (xlsx(a=CELLS)[:300], "not a readable xlsx"),
        (xlsx(a=CELLS, b=CELLS), "sheets 'a' and 'b' could each be the table"),
        (xlsx(a=[[*CELLS[0], "availability"], [*CELLS[1], "=1-0.1"]]), "line 2: cell G2 is a formula"),
        (xlsx(a=[[*CELLS[0], "unit"], [*CELLS[1], "#N/A"]]), "line 2: cell G2 holds the error #N/A"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\0" not in value else "bytes",
)
def test_what_could_be_misread_is_refused(market, content, message):
    assert message in market.write("bids.csv", content).refusal()


def test_the_sheet_named_as_the_file_is_the_table(market):
    assert market.write("bids.xlsx", xlsx(old=CELLS[:2], Bids=CELLS)).bids() == BIDS


def test_a_workbook_fraction_is_never_ambiguous(market):
    market.write("bids.xlsx", xlsx(a=[CELLS[0], [T0, "a", 1, "sell", 1.125, 5]]))
    assert market.bids()[0].price == 1.125


def test_two_files_for_one_table_are_refused(market):
    assert "holds both" in market.write("bids.csv", CLEAN).write("bids.xlsx", xlsx(a=CELLS)).refusal()


def test_ids_that_look_like_fractions_are_kept(market):
    market.write("bids.csv", CLEAN.replace(",7,", ",1.0,").replace(",b,", ",1.10,"))
    assert [bid.id for bid in market.bids()] == ["1.0", "1.10"]


def test_file_size_is_limited(market, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    assert "bids.csv: is larger than the limit" in market.write("bids.csv", CLEAN).refusal()


def test_a_workbook_is_limited_once_unpacked(market, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(xlsx(a=CELLS)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**20)
    assert "unpacks to more than the limit" in market.write("bids.xlsx", packed.getvalue()).refusal()
