"""A participant's page, and the control room's view before the gate, against a real engine."""

import json
import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from gridclear import InputError
from gridclear.engine.model.names import slug
from gridclear.replay.console import server
from tests.access.markets import Market, command
from tests.live.processes import BROKERS, Engine, Plain, get, wait_for
from tests.market.builders import bid, hour, pack
from tests.results.browser import LAPTOP, PHONE, clipped, drawn, fits, visit
from tests.results.markets import BUYER, LINE, RIVAL, SELLER, write_market, write_table
from tests.results.test_console import running

pytestmark = pytest.mark.slow

HOSTILE = "<img src=y onerror=alert(2)>"
SETTINGS = """
[[classes]]
name = "firm"
availability = 0.98
[protocol]
json = true
"""


class Day:
    """The town's 100 MW come over one line and from the rival. The seller's spare unit never bids."""

    def __init__(self, root, stack):
        self.folder = write_market(root / "market", SETTINGS)
        self.limit(50_000)
        units = [
            (SELLER, "cheap", 100, "north", 0.99),
            (SELLER, HOSTILE, 5, "north", ""),
            (RIVAL, "secret", 100, "south", 0.99),
        ]
        write_table(
            self.folder / "units.csv", ["participant", "unit", "capacity", "bus", "availability"], *units
        )
        (self.folder / "bids.csv").unlink()
        self.engine, self.sent = Engine(self.folder, root / "state", ["--manual-gates"]), 0
        stack.callback(self.engine.kill)

    def limit(self, amount):
        rows = [SELLER, ""], [RIVAL, ""], [BUYER, amount]
        write_table(self.folder / "participants.csv", ["participant", "credit_limit"], *rows)

    def send(self, who, kind, **fields):
        self.sent += 1
        client = Plain(self.engine.port, "test", f"out/{slug(who)}" if who else "operator/events")
        receipt = client.ask(
            f"in/{slug(who)}" if who else "operator/in", pack(kind, f"<b>{self.sent}", **fields)
        )
        if kind == "close":
            client.until("head")
        client.close()
        return receipt

    def trade(self):
        self.send(SELLER, "bids", bids=[bid("cheap", period="*", first_period=hour(0))])
        self.send(RIVAL, "bids", bids=[bid("secret", price=31.77, period=hour(n)) for n in range(2)])
        load = bid(HOSTILE, "buy", 50, 100, "*", bus="south")
        self.send(BUYER, "bids", bids=[load, load | {"bid": "lost", "bus": HOSTILE}])
        for n in range(2):
            self.send(None, "close", period=hour(n))

    def send_bad_json(self):
        client = Plain(self.engine.port, "test", "public/head")
        client.client.publish(f"{client.root}json/in/{slug(BUYER)}", "{not json", 1).wait_for_publish()
        client.close()

    def console(self, *flags):
        return running("console", "--broker", self.engine.url, "--port", 0, *flags)


@pytest.fixture
def day(tmp_path):
    with ExitStack() as stack:
        yield Day(tmp_path, stack)


def is_whole_at_each_width(page):
    for size in (PHONE, LAPTOP):
        page.set_viewport_size(size)
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert clipped(page) == [] and fits(page)
    return not page.locator("main img, main b, main r").count()


def test_a_participant_sees_its_own_day_and_nothing_else(day, browser, tmp_path):
    day.trade()
    command("backup", day.engine.state, tmp_path / "backup")
    with day.console("--participant", slug(BUYER)) as (url, _), visit(browser, url) as page:
        expect(page.locator("#market")).to_have_text(f"{BUYER} in test")
        expect(page.locator("#open-bids tbody td")).to_have_text(
            ["standing", HOSTILE, "buy", "50.00", "100", "bus south"]
        )
        expect(page.locator("#receipt-list")).to_contain_text(f"Bid lost (standing): bus '{HOSTILE}'")
        expect(page.locator("#awards h3").first).to_have_text("Awards at 2026-01-05 02:00")  # in Berlin
        expect(page.locator("#own-awards tbody td")).to_have_text([HOSTILE, "firm", "100", "-34.35"])
        expect(page.locator("#own-steps")).to_contain_text(f"line {LINE}")
        expect(page.locator("#promises")).to_contain_text("not proven")
        expect(page.locator("#unproven")).to_be_visible()
        assert drawn(page, "volumes")["firm"]["x"] == ["2026-01-05T01:00:00", "2026-01-05T02:00:00"]

        day.send_bad_json()
        day.send(None, "outage", lines=[LINE], period=hour(1))
        expect(page.locator("#own-instructions")).to_contain_text("curtailed")
        expect(page.locator("#refusals")).to_contain_text("JSON")
        day.send(None, "bill", period=hour(0))
        day.limit(100)
        day.engine.stop()
        expect(page.locator("#stale")).to_be_visible()
        expect(page.locator("#zone")).to_contain_text("Europe/Berlin")
        day.engine.start()
        expect(page.locator("#own-withdrawn")).to_contain_text("credit_limit")
        expect(page.locator("#open")).to_contain_text("no open or standing bid")
        expect(page.locator("#available")).to_have_text("100.00")
        expect(page.locator("#own-bills")).to_contain_text(f"{BUYER} owes 6,870.80 to the operator")
        assert not re.search(r"secret|cheap|Čez|alert\(1\)", page.content())
        assert is_whole_at_each_width(page)
        for label, name in (("CSV", "i.csv"), ("Page", "i.html")):
            with page.expect_download() as download:
                page.get_by_role("link", name=label).click()
            command("invoice", day.engine.state, "--participant", BUYER, "-o", tmp_path / name)
            assert download.value.path().read_bytes() == (tmp_path / name).read_bytes()
        assert download.value.suggested_filename == "invoice-r-town-r-2026-01-05.html"
        with visit(browser, (tmp_path / "i.html").as_uri(), PHONE) as invoice:
            expect(invoice.locator("#owed")).to_contain_text(f"{BUYER} owes")
            assert fits(invoice) and clipped(invoice) == []

        day.limit(50_000)
        day.engine.restore(tmp_path / "backup")
        expect(page.locator("#bills")).to_contain_text("no bill yet")
        expect(page.locator("#open-bids")).to_contain_text("standing")
        day.engine.bounce_broker()
        wait_for(lambda: "no connection" in day.engine.log.read_text() and not day.engine.faults())
        day.send(BUYER, "cancel_all")
        expect(page.locator("#open")).to_contain_text("no open or standing bid")
        expect(page.locator("#stale")).to_be_hidden()


def test_the_operator_sees_the_open_book_the_absent_and_the_rejected(day, browser):
    day.trade()
    day.send_bad_json()
    day.send("nobody", "bids", bids=[bid()])
    with day.console() as (url, _), visit(browser, url) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        expect(page.locator("#outcomes")).to_be_visible()
        page.click("#show-rejections summary")
        for words in (f"bus '{HOSTILE}'", "lost, standing", "JSON", "nobody (not in this market)"):
            expect(page.locator("#rejected-senders")).to_contain_text(words)
        assert not [each for each in asked if "parts/book" in each]

        page.click("#show-book summary")
        expect(page.locator("#book h3").first).to_have_text("The book of 2026-01-05 03:00")
        expect(page.locator("#bidders .total td")).to_have_text(["All", "2", "2", "100", "100", "0"])
        expect(page.locator("#absent tbody td")).to_have_text([RIVAL, "2 of 2"])
        expect(page.locator("#idle tbody td")).to_have_text([RIVAL, "secret", SELLER, HOSTILE])
        assert is_whole_at_each_width(page)
        day.send(RIVAL, "bids", bids=[bid("secret", period=hour(3))])
        page.select_option("#open-period", hour(3))
        expect(page.locator("#idle tbody td")).to_have_text([SELLER, HOSTILE])
        page.select_option("#bidder", RIVAL)
        expect(page.locator("#book-bids tbody tr")).to_have_count(1)
        assert not page.locator("#absent").count()


@pytest.mark.parametrize("broker", BROKERS)
def test_the_login_decides_the_page_and_its_gateway_stays(broker, tmp_path, monkeypatch):
    shown = []

    async def note_page(broker, market, door, timeout_s, on_open, participant):
        shown.append((broker.username, participant))

    monkeypatch.setattr(server, "run_console", note_page)  # for the command in this process, which is quicker
    with ExitStack() as stack:
        market = Market(tmp_path, broker, stack)
        gateway = market.connect("ann", "out/ann")
        with running("console", "--port", 0, *market.flags("ann")) as (url, _):
            wait_for(lambda: json.loads(get(url + "status")[1])["state"] == "live")
            assert "no open or standing bid" in get(url + "parts/open")[1] and not gateway.gone
        agent = [
            "--credentials",
            market.folder / "access/credentials/agent.toml",
            "--broker",
            market.engine.url,
        ]
        for flags in (market.flags("console"), market.flags("operator"), [*agent, "--participant", "bob"]):
            command("console", *flags)
        assert shown == [("console", None), ("operator.console", None), ("agent.console", "bob")]
        for flags in (agent, [*agent, "--participant", "eve"], [*market.flags("agent"), "--timeout", 1]):
            with pytest.raises((InputError, ConnectionError), match=r"--participant|does not act for"):
                command("console", "--port", 0, *flags)
