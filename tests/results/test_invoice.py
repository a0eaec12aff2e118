import csv
import re
from contextlib import closing

import openpyxl
import pytest

from gridclear import InputError
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.delivery import BillingRules
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.invoice import find_invoice
from tests.market.builders import START, Desk, bid, hour, terms
from tests.results.markets import RIVAL, SELLER, invoke


def rules(revision):
    return terms(participants=(SELLER, RIVAL), billing=BillingRules("day"), revision=revision)


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    """Three days: one of revision 1, one that is upgraded half way, and a whole one. Each MWh costs 30."""
    state = tmp_path_factory.mktemp("billed")
    with closing(open_for_writing(state)) as store:
        desk = Desk(store, rules(1))
        for n in (0, 1, 24, 25, 48, 49):
            if n == 25:
                with desk.recorder.commit():
                    desk.recorder.configure(rules(2), desk.now)
            desk.bids(slug(SELLER), bid(period=hour(n)))
            desk.bids(slug(RIVAL), bid("d", "buy", 50, 80, hour(n)))
            desk.close(hour(n))
            desk.clear()
            if n % 2:
                assert desk.send(OPERATOR, "bill", period=hour(n))["rejected"] == []
    return state


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_latest_invoice_says_who_owes_whom_in_each_format(billed, tmp_path):
    said = invoke("invoice", billed, "--participant", RIVAL, "-o", tmp_path / "i.html")
    assert said.startswith(f"{RIVAL} owes 4,800.00 to the operator of test.\nwrote")
    page = (tmp_path / "i.html").read_text()
    assert "<img" not in page and "1+1" not in page and "-4,800.00" in page and "⚠" not in page

    assert f"owes 4,800.00 to {SELLER}" in invoke(
        "invoice", billed, "--participant", SELLER, "-o", tmp_path / "i.csv"
    )
    rows = table(tmp_path / "i.csv")
    assert [(row["item"], float(row["net"])) for row in rows] == [
        *[("statement", 2400)] * 2,
        *(("compensation", 0), ("penalty", 0), ("total", 4800)),
    ]
    assert {row["participant"] for row in rows} == {f"'{SELLER}"}
    invoke("invoice", billed, "--participant", SELLER, "-o", tmp_path / "i.xlsx")
    last = list(openpyxl.load_workbook(tmp_path / "i.xlsx")["invoice"])[-1]
    assert (last[1].value, last[1].data_type, last[-2].value) == (SELLER, "s", 4800)


def test_a_bill_that_does_not_count_everything_says_so(billed, tmp_path):
    def written(n, name):
        invoke("invoice", billed, "--participant", RIVAL, "--period", hour(n), "-o", tmp_path / name)
        return tmp_path / name

    old = written(23, "old.html").read_text().split("<body")[1]
    assert "has no total" in old and not re.search("Invoice|Total|owes", old)
    assert table(written(0, "old.csv"))[-1]["net"] == ""
    upgraded = written(24, "upgraded.html").read_text()
    assert (
        "2,400.00 to the operator of test, for the periods that are counted" in upgraded
        and "leaves out 2026-01-06 00:00" in upgraded
    )
    assert [row["period"] for row in table(written(47, "up.csv")) if row["item"] == "left_out"] == [hour(24)]
    with pytest.raises(InputError, match=r"no bill of .* holds"):
        written(72, "none.html")
    with pytest.raises(InputError, match=r"ends in \.html"):
        written(0, "i.pdf")


def test_the_export_has_the_invoices_and_their_lines(billed, tmp_path):
    invoke("export", billed, "-o", tmp_path / "own", "--participant", RIVAL)
    assert [
        (r["total"], r["owed_by"], r["complete"], r["left_out"]) for r in table(tmp_path / "own/invoices.csv")
    ] == [
        ("", "", "false", ""),
        ("-2400.0", "participant", "false", hour(24)),
        ("-4800.0", "participant", "true", ""),
    ]
    assert [r["statement_period"] for r in table(tmp_path / "own/invoice_lines.csv")] == [
        *map(hour, (25, 48, 49))
    ]
    invoke("export", billed, "-o", tmp_path / "all")
    assert (
        sorted(float(r["net"]) for r in table(tmp_path / "all/invoice_lines.csv")) == [-2400] * 3 + [2400] * 3
    )


def test_each_invoice_of_a_window_that_was_billed_twice_can_be_found(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, rules(2))
        for n, mw in enumerate((10, 20)):
            desk.bids(slug(SELLER), bid(period=hour(n)))
            desk.bids(slug(RIVAL), bid("d", "buy", 50, mw, hour(n)))
            desk.close(hour(n))
            desk.clear()
            desk.send(OPERATOR, "bill", period=hour(n))
    latest, warnings = find_invoice(tmp_path, RIVAL, None)
    assert latest.total == -600 and warnings[0].endswith(f"--period {hour(0)}")
    assert find_invoice(tmp_path, RIVAL, START)[0].total == -300
