import csv
import html
import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.topics import OPERATOR
from tests.delivery.builders import clear, outage, town_terms
from tests.journal.story import write_story
from tests.market.builders import Desk, hour
from tests.results.browser import PHONE, drawn, fits, visit
from tests.results.markets import BUYER, RIVAL, SELLER, invoke


def report(state, out, *flags, status=0):
    """The page, less the chart library."""
    invoke("report", state, "-o", out, *flags, status=status)
    return out.read_text("utf-8").split("<script>")[0]


def rows(page, table):
    body = re.search(f'id="{table}".*?<tbody>(.*?)</tbody>', page, re.S)[1]
    cells = (re.findall("<td.*?>(.*?)</td>", row, re.S) for row in body.split("</tr>")[:-1])
    return [[html.unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in cells]


def test_the_report_holds_the_verdict_the_rules_the_rejections_and_the_ledger(tmp_path):
    write_story(tmp_path)
    head = invoke("replay", tmp_path).split()[-1]
    page = report(tmp_path, tmp_path / "day.html", "--head", head)
    assert "replays exactly" in page and head in page and "matches the heads" in page
    assert re.findall(r"<dt>fee</dt><dd>(.*?)<", page) == ["0.0", "0.5"]
    assert [row[1::3] for row in rows(page, "rejections")] == [
        *[["ann", "x"]] * 3,
        ["bob", "(whole message)"],
    ]
    *accounts, total = (round(100 * float(row[-1].replace(",", ""))) for row in rows(page, "ledger"))
    assert len(accounts) == 5 and accounts[-1] == 2 * 50 * 90 and sum(accounts) == total == 0
    assert [
        row[2] for row in rows(report(tmp_path, tmp_path / "b.html", "--participant", "bob"), "rejections")
    ] == [""]


def test_a_participant_gets_nothing_of_the_others(state, tmp_path):
    page = report(state, tmp_path / "own.html", "--participant", SELLER)
    assert [row[-1] for row in rows(page, "ledger")] == ["1,800.00", "1,800.00", "3,600.00"]
    assert not [word for word in ("onerror", "town", "secret", "77.77", "3,400", "1,600") if word in page]


@pytest.mark.parametrize("new", ["replace(payload, 'secret-a', 'secret-z')", "x'c1'"])
def test_an_altered_journal_gets_a_report_that_says_so(state, tmp_path, new):
    altered = shutil.copytree(state, tmp_path / "state")
    with closing(sqlite3.connect(altered / "journal.sqlite")) as db, db:
        db.execute(f"UPDATE events SET payload = CAST({new} AS BLOB) WHERE type = 'result'")
    page = report(altered, tmp_path / "day.html", status=1)
    assert "The journal differs" in page and "record 4 (cycle)" in page and "replays exactly" not in page
    page = report(altered, tmp_path / "own.html", "--participant", SELLER, status=1)
    assert "The journal differs" in page and "secret" not in page


def test_outages_and_bills_reach_the_report_and_the_export(tmp_path):
    with closing(open_for_writing(tmp_path)) as store:
        desk = Desk(store, town_terms())
        clear(desk, 0)
        outage(desk, lines=["north"])
        assert desk.send(OPERATOR, "bill", period=hour(0))["rejected"] == []
        clear(desk, 1)
        sent = next(event for event in desk.events("mill") if event["type"] == "bill")
    page = report(tmp_path, tmp_path / "day.html")
    bills = {row[2]: float(row[-3].replace(",", "")) for row in rows(page, "bills")}
    assert [row[-1] for row in rows(page, "bills") if row[2] == "mill"] == [f"{sent['total']:,.2f}"]
    assert bills["mill"] == sent["net"] > 0 and sum(bills.values()) == 0
    assert ["mill", "curtailed", "basic", "d", "15"] in [row[2:] for row in rows(page, "instructions")]
    own = report(tmp_path, tmp_path / "own.html", "--participant", "mill")
    assert len(rows(own, "bills")) == len(rows(own, "performance")) == 1

    invoke("export", tmp_path, "-o", tmp_path / "all")
    invoke("export", tmp_path, "-o", tmp_path / "own", "--participant", "mill")
    own += "".join(file.read_text("utf-8") for file in (tmp_path / "own").iterdir())
    assert not [name for name in ("hydro", "shop", "clinic", "diesel", "dam") if name in own]

    def column(table, name):
        with (tmp_path / f"{table}.csv").open(encoding="utf-8-sig") as file:
            return [row[name] for row in csv.DictReader(file)]

    assert column("own/bills", "net") == [str(sent["net"])] and column("all/outages", "line") == ["north"]
    assert column("all/flows", "in_service") == ["true", "true", "false", "true"]


def test_the_report_draws_and_prints_with_no_other_file(state, tmp_path, browser):
    report(state, tmp_path / "day.html")
    with visit(browser, (tmp_path / "day.html").as_uri(), PHONE) as page:
        assert drawn(page, "prices")["default"]["y"] == [20, 20]
        assert drawn(page, "volumes")["default"]["y"] == [100, 100]
        assert drawn(page, "prices")["default, paid"]["y"] == [34, 34]
        assert "no contingency was examined" in page.inner_text("#none-examined") and fits(page)
        ledger = page.locator("#ledger").inner_text()
        assert RIVAL in ledger and BUYER in ledger and not page.locator("img").count()
        assert page.pdf().startswith(b"%PDF")
