"""What was paid, and what is known of a promise, on every screen and under each revision of the rules."""

import io
import lzma

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect
from rich.console import Console

import gridclear
from gridclear.engine.files.folder import read_setup
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.model.messages import decode
from gridclear.engine.model.revisions import as_of
from gridclear.engine.model.rules import AvailabilityClass, Rules
from gridclear.engine.model.setup import Setup
from gridclear.engine.model.topics import OPERATOR
from gridclear.replay.history.risk import Risk
from gridclear.replay.history.stored import open_history
from gridclear.replay.views import charts
from gridclear.replay.views.explanation import Explanation
from gridclear.replay.views.grid_map import grid_map
from gridclear.replay.views.promises import doubt
from gridclear.replay.views.summary import class_figures
from gridclear.terminal.views import LiveView, show_result
from tests.clearing.markets import buy, offer, sell
from tests.conftest import ROOT
from tests.results.browser import WIDTHS, clipped, fits, visit
from tests.results.markets import BUYER, SELLER, invoke, write_market
from tests.results.test_explain import explain
from tests.results.test_export import read
from tests.results.test_report import report, rows
from tests.studies.markets import bid, journal

A4 = {"width": 703, "height": 1017}  # within the margins
CASES = ROOT / "tests/cases"
# Either of two units can be covered, and both fail together with probability 0.01.
LOLP_DOUBT = "LOLP 0 plus 0.01 not examined is 0.01"


def cleared(case, state):
    gridclear.clear(CASES / case, state=state)
    return state


def revision_1(case, state):
    (packed,) = (ROOT / "tests/journal/revision-1").glob(f"*-{case}.sqlite.xz")
    state.mkdir()
    (state / "journal.sqlite").write_bytes(lzma.decompress(packed.read_bytes()))
    return state


def first_period(state):
    with open_history(state) as history:
        return next(history.periods())


def watched(state, rules=None):
    console = Console(file=io.StringIO())
    with open_history(state) as history:
        LiveView(console, rules).show(decode(next(iter(history.journal.payloads(OPERATOR, "cleared")))))
    return console.file.getvalue()


either_revision = pytest.mark.parametrize("journal_of", [cleared, revision_1])


def test_paid_stands_beside_the_price(folder, state, tmp_path):
    assert "10.00 to 30.00 34.00" in " ".join(invoke("clear", folder).split())
    assert "price 10.00 to 30.00  paid 34.00" in watched(state)
    assert "The price at its bus is 30.00, and buyers paid a mean of 34.00." in explain(state, BUYER)
    assert rows(report(state, tmp_path / "day.html"), "price-table")[0][3:] == [
        "10.00",
        "20.00",
        "30.00",
        "34.00",
    ]
    invoke("export", state, "-o", tmp_path / "out")
    for table in ("periods", "prices", "reliability"):
        assert set(read(tmp_path / "out", table, "paid")) == {("34.0",)}


def test_paid_is_left_out_where_it_is_the_price(tmp_path):
    state = cleared("own-outage", tmp_path / "state")
    assert "paid" not in invoke("clear", CASES / "own-outage") + watched(state)
    assert "Paid" not in report(state, tmp_path / "day.html")


@pytest.mark.parametrize(
    "settings", ["", 'pricing = "nodal"', 'pricing = "pay_as_bid"', 'mechanism = "pool"\nperiod_minutes = 30']
)
def test_paid_is_worked_out_where_it_was_not_published(tmp_path, settings):
    gridclear.clear(write_market(tmp_path / "market", settings), state=tmp_path / "state")
    period = first_period(tmp_path / "state")
    old = type(period)(period.setup, as_of(1, period.result), period.events)
    assert old.paid("default") == pytest.approx(period.result.classes["default"].paid)
    assert old.paid("default", SELLER) is None


def test_a_statement_that_nets_a_sale_does_not_tell_what_was_paid(tmp_path):
    bids = [bid("a", "sell", 10, 5), bid("b", "sell", 20, 9), bid("a", "buy", 50, 8, name="2")]
    period = first_period(journal(tmp_path, bids, mechanism="pool", revision=1))
    assert period.paid("default") is None


@either_revision
def test_a_promise_that_is_not_proven_is_never_called_kept(journal_of, tmp_path):
    state = journal_of("promise-not-proven", tmp_path / "state")
    rules = read_setup(CASES / "promise-not-proven").rules
    for flags in ((), ("--participant", "town")):
        page = report(state, tmp_path / "day.html", *flags)
        assert f"Not proven: {LOLP_DOUBT}, against 0.001 allowed" in page and "✓ kept" not in page
        row = rows(page, "promises")[0]
        assert [*row[2:5], row[-4]] == ["? not proven", "0", "0.01", "0.001"]
    assert f"not proven: {LOLP_DOUBT}, against 0.001 allowed" in watched(state, rules)
    assert "0.01" in watched(state) and "kept" not in watched(state)
    if first_period(state).setup.rules.revision > 1:  # the event says what was promised
        assert watched(state) == watched(state, rules)
    invoke("export", state, "-o", tmp_path / "out")
    assert read(tmp_path / "out", "reliability", "lolp_high", "proven") == [("0.01", "false")]
    lines = {each["name"]: each["y"] for each in charts.lolp(class_figures(first_period(state)))["data"]}
    assert lines == {"firm": [0], "firm, at most": [1000]}


def test_clear_says_why_a_promise_is_not_proven():
    folder = CASES / "promise-not-proven"
    assert f"firm is not proven: {LOLP_DOUBT}" in invoke("clear", folder)
    console = Console(file=io.StringIO())
    show_result(console, gridclear.clear(folder)[0], read_setup(folder).rules)
    assert "is 0.01, against 0.001 allowed" in console.file.getvalue()


def test_only_the_figure_that_misses_is_given():
    risk = Risk(AvailabilityClass("firm", 0.9, 0.999), 0.01, 0.9995, 0.001, True, 0.011, False)
    assert (
        doubt(risk)
        == "not proven: the least EES 0.9995 less 0.001 not examined is 0.9985, against 0.999 promised"
    )
    assert risk._replace(least_ees=0.99).verdict == "broken"
    assert risk._replace(least_ees=1.0, stated_proven=True).verdict == "kept"


@pytest.mark.parametrize("revision", [1, 2])
def test_with_no_contingency_nothing_is_claimed(revision, tmp_path):
    bids = [bid("a", "sell", 10, 5), bid("b", "buy", 50, 5, class_name="firm")]
    state = journal(tmp_path / "state", bids, classes=(AvailabilityClass("firm", 0.999),), revision=revision)
    page = report(state, tmp_path / "day.html")
    assert rows(page, "promises")[0][2:5] == ["not examined", "unknown", "unknown"]
    assert "✓ kept" not in page and 'id="lolp"' not in page
    words = watched(state, first_period(state).setup.rules)
    assert "contingency was examined" in words and "LOLP 0" not in words and "kept" not in words


def test_clear_shows_no_lolp_where_none_was_examined(folder):
    words = invoke("clear", folder)
    assert "no contingency was examined" in words and "least EES" not in words


def test_a_tiny_shortage_is_shown(tmp_path):
    state = journal(tmp_path, [bid("a", "sell", 10, 5), bid("b", "buy", None, 5.0004)], mechanism="pool")
    assert "0.0004 MW of fixed demand is unserved" in watched(state)
    assert "awarded 5 MW. Accepted in part." in explain(state, "b")


@either_revision
def test_a_line_is_held_against_the_capacity_of_its_period(journal_of, tmp_path):
    state = journal_of("commitment-capacity", tmp_path / "state")
    invoke("export", state, "-o", tmp_path / "out")
    columns = ("limit_mw", "loading", "binding", "min_flow_mw")
    assert read(tmp_path / "out", "flows", *columns) == [("50.0", "1.0", "true", "-50.0")]
    assert [line.state for line in grid_map(first_period(state)).lines] == ["binding"]


def test_a_limited_bid_is_told_why(tmp_path):
    words = explain(cleared("trim-one-costly-unit", tmp_path), "wind")
    assert "was limited, because backing it against outages would cost more than it adds" in words


def test_a_trace_that_trim_ended_is_not_put_down_to_a_lack_of_trade(tmp_path):
    # Revision 1 limits no bid, so the farm's costly first step takes the whole trace with it.
    bids = [sell("farm", 0, 5, availability=0.5), sell("gas", 40, 100), buy("town", 60, 80)]
    reserve = offer("desk", "reserve_up", 50_000, 5)
    [clearing] = clear_bids(Setup(Rules("test", revision=1)), bids, [reserve], tmp_path)
    assert clearing.results[0].welfare == 0
    assert "has no price, as trim ended the trace, because backing" in explain(tmp_path, "gas")


def test_a_bid_of_no_mw_is_not_accepted_in_full(tmp_path):
    state = journal(tmp_path, [bid("a", "sell", 5, 0), bid("b", "sell", 10, 5), bid("c", "buy", 50, 5)])
    assert "awarded 0 MW. It is for 0 MW, so there was nothing to accept." in explain(state, "a")


def test_a_lone_bid_has_the_terms_of_the_unit_of_its_name(tmp_path):
    bids = [bid("a", "sell", 20, 10), bid("a", "sell", 10, 5, name="2", unit="1", min_quantity_mw=1.0)]
    state = journal(tmp_path, [*bids, bid("b", "buy", 50, 8)], mechanism="pool")
    assert "held by its minimum quantity" in explain(state, "a")


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("own-outage", "earns nothing for uses that cover the loss of its owner's own unit u."),
        ("shed-not-mine", "counts only up to 0 MW: what its owner bought at bus b, plus the base load"),
        ("shed-not-mine", "counts only up to 0 MW: what its owner sold at bus a, plus the base generation"),
    ],
)
def test_a_contingency_bid_is_told_the_rules_that_it_cleared_under(case, reason, tmp_path):
    assert reason in explain(cleared(case, tmp_path / "new"), "desk")
    assert reason not in explain(revision_1(case, tmp_path / "old"), "desk")


def test_a_negative_close_out_is_told_as_a_charge(state):
    period = first_period(state)
    charged = {BUYER: replace(period.result.settlements[BUYER], close_out=-5.0)}
    why = Explanation(
        type(period)(period.setup, replace(period.result, settlements=charged), period.events), BUYER
    )
    assert [meaning for _, amount, meaning in why.statement() if amount == -5 and "deficit" in meaning]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--participant", "city-light")])
def test_the_report_clips_no_figure_on_any_screen_or_on_paper(flags, tmp_path, browser):
    report(revision_1("rts24", tmp_path / "state"), tmp_path / "day.html", *flags)
    for width in WIDTHS:
        with visit(browser, (tmp_path / "day.html").as_uri(), {"width": width, "height": 800}) as page:
            page.locator("#ees .main-svg").first.wait_for()
            assert clipped(page) == [] and fits(page), width
            page.set_viewport_size(A4)
            page.emulate_media(media="print")
            expect(page.locator("#promises.stacked, #ledger.stacked")).to_have_count(0)
            assert clipped(page) == [], width


@pytest.mark.slow
def test_large_figures_fit_on_paper_and_the_check_sees_one_that_does_not(tmp_path, browser):
    bids = [bid("a" * 60, "sell", 9_876.54, 987_654.321), bid("b", "buy", 98_765.43, 987_654.321)]
    report(journal(tmp_path / "state", bids, fee=123.45, period_minutes=1440), tmp_path / "day.html")
    with visit(browser, (tmp_path / "day.html").as_uri()) as page:
        page.emulate_media(media="print")
        page.locator("#volumes .main-svg").first.wait_for()
        assert clipped(page) == []
        page.evaluate(
            "document.querySelector('#price-table').parentElement.style = 'width: 99px; overflow: auto'"
        )
        assert clipped(page)


def test_a_private_page_does_not_give_the_least_ees_that_misses():
    risk = Risk(AvailabilityClass("firm", 0.5, 0.97), 0.1, 0.975, 0.01, True, 0.11, False)
    assert "0.975" in doubt(risk)
    words = "not proven: the least EES less 0.01 not examined is below the 0.97 promised"
    assert doubt(risk, private=True) == words
