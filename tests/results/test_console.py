"""The console in Chromium, against a real engine and broker."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from gridclear.engine.files.bids import read_bid_rows
from gridclear.engine.model.names import slug
from tests.conftest import ROOT
from tests.live.processes import COMMAND, PATIENCE_S, Engine, Plain, gridclear
from tests.market.builders import bid, pack
from tests.results.browser import PHONE, WIDTHS, clipped, drawn, fits, visit
from tests.results.markets import BUYER, FIRST, LINE, RIVAL, SECOND, SELLER, write_market

pytestmark = pytest.mark.slow


@contextmanager
def running(*arguments):
    """A command that prints the console's address, and ends well when told to."""
    with subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield next(line for line in process.stdout if "console is at" in line).split()[-1], process
        finally:
            process.terminate()
            process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0


@pytest.fixture
def market(tmp_path, request, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))

    def start(folder):
        engine = Engine(folder, tmp_path / "state", ["--manual-gates"])
        request.addfinalizer(engine.kill)
        gridclear("gateway", folder, "--broker", engine.url)
        return engine

    return start


def send(engine, topic, kind, market="test", **fields):
    client = Plain(engine.port, market, "operator/events", "out/+")
    receipt = client.ask(topic, pack(kind, f"{kind}-{fields.get('period')}", **fields))
    client.close()
    return receipt


def test_a_late_page_shows_the_market_and_walks_the_trace(market, tmp_path, browser):
    engine = market(write_market(tmp_path / "market", '[[classes]]\nname = "<b>firm</b>"'))
    send(engine, f"in/{slug(SELLER)}", "bids", bids=[bid(bus="nowhere")])
    send(engine, "operator/in", "close", period=FIRST)
    with running("console", "--broker", engine.url, "--port", 0) as (url, _), visit(browser, url) as page:
        for tile, figure in {
            "connection": "● live",
            "gate": "manual",
            "received": "11",
            "rejected": "1",
        }.items():
            expect(page.locator(f"#{tile}")).to_have_text(figure)
        expect(page.locator("#cycle")).to_have_text(re.compile(r"\d m?s"))
        assert "crossing: 100 MW at 15.00" in drawn(page, "curves")
        assert len(drawn(page, "grid")["binding"]["x"]) == 4
        expect(page.locator("#prices .legendtext")).to_have_text("<b>firm</b>")
        expect(page.locator("#lines tbody tr")).to_contain_text(f"{LINE} ◆ binding 100%")
        expect(page.locator("figure:has(#grid) .note")).to_contain_text("Buyers paid a mean of 34.00.")
        expect(page.locator("#class-prices tbody")).to_contain_text("10.00 to 30.0034.00")
        expect(page.locator("#promises tbody")).to_contain_text("not examined")
        assert "paid: 34.00" in drawn(page, "curves") and not page.locator("#lolp").count()
        page.locator("#grid").scroll_into_view_if_needed()
        page.evaluate("Plotly.Fx.hover('grid', [{curveNumber: 3, pointNumber: 1}])")
        expect(page.locator("#grid .hovertext")).to_contain_text(LINE)

        page.select_option("#participant", BUYER)
        expect(page.locator("#story")).to_contain_text(f"bought 60 MW from {SELLER}")
        page.click("#forward")
        expect(page.locator("#story")).to_contain_text(f"bought 40 MW from {RIVAL}")
        expect(page.locator("#story")).to_contain_text("Running total: -3,400.00")
        assert not page.locator("main img, main a, main b").count()

        send(engine, "operator/in", "close", period=SECOND)
        expect(page.locator("#volumes .point")).to_have_count(2)
        expect(page.locator("#period")).to_have_value(FIRST)  # the trace under study stays

        assert send(engine, "operator/in", "outage", lines=[LINE], period=FIRST)["accepted"]
        expect(page.locator("#alerts .alert")).to_contain_text(f"Out of service now: line {LINE}")
        expect(page.locator("#remedy")).to_contain_text("curtailed")
        assert len(drawn(page, "grid")["out"]["x"]) == 4
        with visit(browser, url, PHONE) as phone:
            expect(phone.locator("#outcomes")).to_be_visible()
            assert fits(phone)


def test_it_looks_stale_in_a_break_and_catches_up_after_it(market, tmp_path, browser):
    engine = market(write_market(tmp_path / "market"))
    with running("console", "--broker", engine.url, "--port", 0) as (url, _), visit(browser, url) as page:
        expect(page.locator("#day")).to_contain_text("No period has cleared")
        page.context.set_offline(True)
        expect(page.locator("#stale")).to_contain_text("cannot reach the console")
        send(engine, "operator/in", "close", period=FIRST)
        page.context.set_offline(False)
        expect(page.locator("#volumes .point")).to_have_count(1)
        expect(page.locator("#stale")).to_be_hidden()

        engine.stop()
        expect(page.locator("#stale")).to_be_visible()
        expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        engine.start()
        send(engine, "operator/in", "close", period=SECOND)
        expect(page.locator("#volumes .point")).to_have_count(2)
        expect(page.locator("#stale")).to_be_hidden()

        engine.stop()
        for file in engine.state.glob("journal.sqlite*"):
            file.unlink()
        engine.start()
        expect(page.locator("#day")).to_contain_text("No period has cleared")


@pytest.mark.parametrize("example", ["pool", "regional", "assignment", "bundled", "commitment"])
def test_a_mechanism_with_no_trace_is_shown_and_reported(example, market, tmp_path, browser):
    folder = shutil.copytree(ROOT / "examples" / example, tmp_path / "market")
    engine = market(folder)
    name = slug(re.search(r'name = "(.*)"', (folder / "market.toml").read_text())[1])
    first = min(row["period"] for row in read_bid_rows(folder / "bids.csv"))
    assert send(engine, "operator/in", "close", name, period=first)["accepted"]
    with running("console", "--broker", engine.url, "--port", 0) as (url, _), visit(browser, url) as page:
        expect(page.locator("#step")).to_contain_text("has no steps")
        expect(page.locator("#outcomes")).to_contain_text("ccepted")
        assert drawn(page, "curves")["supply"]["x"]
    gridclear("report", engine.state, "-o", tmp_path / "day.html")
    with visit(browser, (tmp_path / "day.html").as_uri()) as page:
        assert any(any(series["y"]) for series in drawn(page, "volumes").values())


def test_the_demo_opens_a_console_with_a_viewers_login(browser):
    with running("demo", "--seconds", 2, "--stay") as (url, demo), visit(browser, url) as page:
        next(line for line in demo.stdout if "stays open" in line)
        expect(page.locator("#volumes .point")).to_have_count(3 * 24)
        expect(page.locator("#gate")).to_have_text(re.compile(r"\d:\d\d:\d\d"))
        expect(page.locator("#promises tbody tr:not(.why)")).to_have_count(3)
        assert {"cut back", "firm", "firm, at most"} <= drawn(page, "lolp").keys()
        for width in WIDTHS:
            with visit(browser, url, {"width": width, "height": 800}) as sized:
                expect(sized.locator("#outcomes")).to_be_visible()
                assert clipped(sized) == [] and fits(sized), width


def test_a_joint_market_shows_its_security_and_the_terms_of_its_prices(market, tmp_path, browser):
    engine = market(shutil.copytree(ROOT / "tests/cases/joint-premium", tmp_path / "market"))
    send(engine, "operator/in", "close", market="joint-premium", period=FIRST)
    with running("console", "--broker", engine.url, "--port", 0) as (url, _), visit(browser, url) as page:
        expect(page.locator("#security tbody td")).to_have_text(["101,790.00", "410.00", "0.00"])
        firm = page.locator("#price-terms tbody tr").first.locator("td")
        expect(firm).to_have_text(
            ["firm", "b", "16.40", "10.00", "0.00", "6.40", "6.40 for contingency ab-out"]
        )
        assert "crossing: 80 MW at 10.00" in drawn(page, "curves")
        expect(page.locator("#outcomes")).to_contain_text("Held in part at 5.00")
        expect(page.locator("#statement")).to_contain_text(re.compile(r"Hold income\s*250.00"))
        page.select_option("#participant", "clinic")
        expect(page.locator("#statement")).to_contain_text("10.00 for energy and 6.40 for contingency ab-out")
        expect(page.locator("#story")).to_contain_text("bought 50 MW from far (bid 1 at 10.00) for 16.40")
        for width in WIDTHS:
            page.set_viewport_size({"width": width, "height": 800})
            page.reload()
            drawn(page, "curves")
            assert fits(page)
            assert clipped(page) == []
