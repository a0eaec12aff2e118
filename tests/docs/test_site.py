"""The manual builds as a site that opens from a folder, and needs no other host."""

import subprocess
import sys
from html.parser import HTMLParser
from importlib.util import find_spec
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import expect

import gridclear
from tests.conftest import ROOT, require
from tests.results.browser import PHONE, chromium, fits, launch

pytestmark = pytest.mark.slow


class Addresses(HTMLParser):
    """What a page links to or loads, and the ids that a link can name."""

    def __init__(self, page):
        super().__init__()
        self.targets, self.ids = [], set()
        self.feed(page.read_text())

    def handle_starttag(self, tag, attrs):
        self.targets += [(tag, value) for name, value in attrs if name in ("href", "src")]
        self.ids |= {value for name, value in attrs if name == "id"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    require(find_spec("mkdocs"), "the docs extra")
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert built.returncode == 0, built.stderr
    return folder


def test_no_link_is_dead_and_nothing_is_loaded_from_elsewhere(site):
    for page in set(site.rglob("*.html")) - {site / "404.html"}:  # a server shows that one at any path
        for tag, target in Addresses(page).targets:
            address = urlsplit(target)
            if address.netloc:
                assert tag == "a", (page, target)
            else:
                path = (page.parent / unquote(address.path)).resolve() if address.path else page
                assert path.is_relative_to(site.resolve()) and path.is_file(), (page, target)


def test_a_folder_that_a_page_links_to_comes_with_its_files(site):
    assert ("a", "repository/examples/rts24/index.html") in Addresses(site / "rules.html").targets
    assert ("a", "bids.csv") in Addresses(site / "repository/examples/rts24/index.html").targets


def test_every_public_name_is_in_the_reference(site):
    ids = Addresses(site / "api.html").ids
    for name in [*gridclear.__all__, "Client.bid", "Client.flush", "Result.welfare"]:
        assert any(each.endswith(f".{name}") for each in ids), name
    assert "<blockquote>" not in (site / "api.html").read_text()  # as `>>>` would be, outside a fence


def test_a_search_finds_a_word_with_no_server(site):
    require(chromium(), "chromium (or set GRIDCLEAR_TEST_BROWSER)")
    with launch() as browser:
        page, faults = browser.new_page(), []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: r.url.startswith((site.as_uri(), "data:")) or faults.append(r.url))
        page.goto((site / "index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("Benders")
        page.locator(".md-search-result__link[href*='joint.html'][href$='#the-search']").click()
        expect(page.locator("h1")).to_contain_text("The joint market")
        page.set_viewport_size(PHONE)
        assert fits(page)
    assert faults == []
