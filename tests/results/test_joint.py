"""The joint market in tables, words and pages. Each case's expected.json works its figures out."""

import io
import random
import re

import openpyxl
import pytest
from msgspec.structs import replace
from rich.console import Console

import gridclear
from gridclear.engine.files.check import read_to_clear
from gridclear.engine.journal.offline import clear_bids
from gridclear.engine.market.clearing import clear_gate
from gridclear.engine.market.gate import Gate
from gridclear.engine.model.messages import decode
from gridclear.engine.model.setup import Setup
from gridclear.replay.folder_results import periods_of
from gridclear.replay.history.period import ClearedPeriod
from gridclear.replay.history.price_terms import price_terms, priced_loads
from gridclear.replay.views.explanation import Explanation
from gridclear.replay.views.pages import render
from gridclear.replay.views.security import security_figures
from gridclear.terminal.views import LiveView, show_result
from tests.conftest import ROOT
from tests.joint.markets import random_market
from tests.results.markets import FIRST, invoke, write_table
from tests.results.test_explain import explain
from tests.results.test_export import read

CASES = ROOT / "tests/cases"
CLASSES = (CASES / "joint-premium/market.toml").read_text()


def cleared(folder, state):
    invoke("clear", folder, "--state", state)
    return state


@pytest.fixture(scope="module")
def premium(tmp_path_factory):
    return cleared(CASES / "joint-premium", tmp_path_factory.mktemp("joint") / "state")


def one_bus(tmp_path, bids, offers=(), columns=()):
    folder = tmp_path / "market"
    folder.mkdir()
    (folder / "market.toml").write_text(CLASSES)
    header = ["period", "participant", "bid", "side", "price", "quantity", "class", *columns]
    write_table(
        folder / "bids.csv", header, *([FIRST, *bid, *[""] * len(header)][: len(header)] for bid in bids)
    )
    header = ["period", "participant", "bid", "action", "price", "quantity", "hold_price"]
    write_table(folder / "contingency_bids.csv", header, *((FIRST, *offer) for offer in offers))
    return folder


def report(state, tmp_path, *options):
    """Its text, with no script or markup."""
    invoke("report", state, "-o", tmp_path / "report.html", *options)
    body = (tmp_path / "report.html").read_text().split("</head>")[1].split("<script>")[0]
    return " ".join(re.sub("<[^>]*>", " ", body).replace("&#39;", "'").split())


def test_an_export_holds_the_holds_the_prices_and_their_terms(premium, tmp_path):
    invoke("export", premium, "-o", tmp_path)
    assert read(tmp_path, "periods", "secure_welfare", "gap", "security_cost") == [
        ("101790.0", "0.0", "410.0")
    ]
    assert ("backup", "250.0", "270.0") in read(tmp_path, "statements", "participant", "hold_income", "net")
    settled = set(read(tmp_path, "awards", "participant", "settled_price"))
    assert settled == {("far", "10.0"), ("mill", "13.0"), ("clinic", "16.4")}
    assert read(tmp_path, "remedial_awards", "award_mw", "hold_price", "settled_hold_price") == [
        ("50.0", "5.0", "5.0")
    ]
    assert read(tmp_path, "price_terms", "class", "term", "contingency", "amount")[3:] == [
        ("firm", "energy", "", "10.0"),
        ("firm", "congestion", "", "0.0"),
        ("firm", "contingency", "ab-out", "6.4"),
    ]
    assert read(tmp_path, "protected", "contingency", "class") == [("ab-out", "firm")]


def test_a_workbook_and_frames_have_the_same_columns(premium, tmp_path):
    invoke("export", premium, "-o", tmp_path / "own.xlsx", "--participant", "backup")
    book = openpyxl.load_workbook(tmp_path / "own.xlsx")
    assert [row[-2:] for row in book["statements"].values] == [("net", "hold_income"), (270, 250)]
    assert "protected" not in book.sheetnames
    assert gridclear.clear(CASES / "joint-premium").frames()["statements"]["hold_income"].sum() == 250


def test_other_mechanisms_export_nothing_of_it(folder):
    frames = gridclear.clear(folder).frames()
    assert [frames[name].columns[-1] for name in ("periods", "statements", "awards")] == [
        "states_sampled",
        "net",
        "award_mw",
    ]
    assert "price_terms" not in frames


def test_a_price_is_explained_by_its_terms(premium):
    words = explain(premium, "clinic")
    assert "Class firm pays 16.40 at bus b: 10.00 for energy and 6.40 for contingency ab-out." in words
    assert "Class basic" not in words
    words = explain(premium, "backup")
    assert "Held in part at 5.00 per MW and hour" in words
    assert re.search(r"Hold income +250.00", words)


def test_a_unit_bears_its_own_outage_and_shares_its_capacity_with_reserve(tmp_path):
    state = cleared(CASES / "joint-reserve", tmp_path / "state")
    assert "Its unit u gets 10.00: that, less 40.00 for what the unit's own outage" in explain(state, "cheap")
    words = explain(state, "flex")
    assert "held back by its registered capacity of 100 MW (0 MW sold, 100 MW held as reserve)." in words
    assert "Held in full at 39.70" in words


def test_a_participant_is_not_told_the_name_of_a_rivals_unit(tmp_path):
    """Without the unit, reserve at 500 is the margin. Basic load goes at 200, which saves 1% of 300."""
    bids = [
        ("rival", "secret", "sell", 10, 200, "", 0.99),
        ("mill", "1", "buy", 100, 30, "basic"),
        ("clinic", "1", "buy", 2000, 50, "firm"),
    ]
    folder = one_bus(tmp_path, bids, [("backup", "r", "reserve_up", 500, 100, 0)], ["availability"])
    state = cleared(folder, tmp_path / "state")
    sentence = (
        "pays 12.00 at bus system: 15.00 for energy and -3.00 for the loss of another participant's unit."
    )
    assert sentence in explain(state, "mill")
    page = report(state, tmp_path, "--participant", "mill")
    assert sentence in page
    assert "secret" not in page
    invoke("export", state, "-o", tmp_path / "own", "--participant", "mill")
    assert read(tmp_path / "own", "price_terms", "term", "contingency", "amount")[-1] == (
        "rival_unit",
        "",
        "-3.0",
    )
    assert not [file for file in (tmp_path / "own").iterdir() if "secret" in file.read_text()]
    invoke("export", state, "-o", tmp_path / "all")
    assert ("rival/secret", "-3.0") in read(tmp_path / "all", "price_terms", "contingency", "amount")


def test_a_minimum_that_gave_way_is_shown(tmp_path):
    bids = [("steam", "1", "sell", 10, 200, "", 100), ("clinic", "1", "buy", 2000, 80, "firm")]
    folder = one_bus(tmp_path, bids, columns=["min_quantity"])
    clause = "he minimum of bid '1' of 'steam' gave way by 20 MW, as the search found no awards that meet it"
    assert clause in invoke("clear", folder, "--state", tmp_path / "state")
    assert clause in explain(tmp_path / "state", "steam")
    assert clause in report(tmp_path / "state", tmp_path)
    assert "steam" not in report(tmp_path / "state", tmp_path, "--participant", "clinic")


def test_a_minimum_fixed_demand_and_a_hold_with_nothing_behind_it(tmp_path):
    bids = [
        ("steam", "1", "sell", 50, 60, "", 40),
        ("wind", "1", "sell", 10, 100),
        ("clinic", "1", "buy", "", 80, "firm"),
    ]
    folder = one_bus(tmp_path, bids, [("wind", "s", "shed", 5, 10, 0)], ["min_quantity"])
    state = cleared(folder, tmp_path / "state")
    words = explain(state, "steam")
    assert "50.00 is above the 10.00 that it settles at, but it was kept in by its minimum of 40 MW." in words
    assert "(bid 1 at any price)" in words
    assert "Not held. Its owner has no bid to buy at bus system" in explain(state, "wind")


def test_fixed_demand_is_explained_by_its_rank_and_not_by_a_price(tmp_path):
    bids = [
        ("far", "1", "sell", 10, 100),
        ("mill", "1", "buy", "", 80, "basic"),
        ("clinic", "1", "buy", "", 50, "firm"),
        ("rich", "1", "buy", 5000, 20, "firm"),
    ]
    state = cleared(one_bus(tmp_path, bids), tmp_path / "state")
    assert "in part. 30 MW of it went unserved. Fixed demand comes before every" in explain(state, "mill")
    assert "in full. Fixed demand comes before every priced bid." in explain(state, "clinic")
    assert "do not show" not in explain(state, "rich")


def test_fixed_demand_behind_a_minimum_is_told_that_it_went_unserved(tmp_path):
    bids = [
        ("far", "1", "sell", 10, 30),
        ("mill", "1", "buy", 50, 60, "basic", 40),
        ("clinic", "1", "buy", "", 20, "firm"),
    ]
    words = explain(cleared(one_bus(tmp_path, bids, columns=["min_quantity"]), tmp_path / "state"), "clinic")
    assert "Not accepted. 20 MW of it went unserved." in words
    assert "pro rata" not in words


@pytest.mark.parametrize(
    ("price", "reason"), [(2000, "as the promise requires"), ("", "50 MW of it went unserved")]
)
def test_a_purchase_that_nothing_can_back_is_told_of_the_promise(tmp_path, price, reason):
    bids = [("far", "1", "sell", 10, 100, "", 0.99), ("clinic", "1", "buy", price, 50, "firm")]
    words = explain(cleared(one_bus(tmp_path, bids, columns=["availability"]), tmp_path / "state"), "clinic")
    assert reason in words
    assert "pro rata" not in words


def two_classes(tmp_path, mechanism, bids, columns):
    folder = one_bus(tmp_path, bids, columns=columns)
    (folder / "contingency_bids.csv").unlink()
    classes = "".join(
        f'[[classes]]\nname = "{name}"\navailability = {availability}\n'
        + f"lost_load_price = {price}\n" * (mechanism == "joint")
        for name, availability, price in [("basic", 0.8, 200), ("firm", 0.9, 10000)]
    )
    (folder / "market.toml").write_text(f'name = "t"\nmechanism = "{mechanism}"\n{classes}')
    return folder


@pytest.mark.parametrize("mechanism", ["joint", "traced"])
def test_a_participant_is_shown_no_ees_but_its_own(tmp_path, mechanism):
    bids = [
        ("far", "1", "sell", 10, 130, "", 0.95),
        ("mill", "1", "buy", 100, 17, "basic"),
        ("clinic", "1", "buy", 2000, 113, "firm"),
    ]
    state = cleared(two_classes(tmp_path, mechanism, bids, ["availability"]), tmp_path / "state")
    for who in ("mill", "far"):
        invoke("export", state, "-o", tmp_path / who, "--participant", who)
    assert read(tmp_path / "mill", "reliability", "class", "least_ees") == [("basic", "0.95")]
    assert read(tmp_path / "far", "reliability", "class", "least_ees") == [("basic", ""), ("firm", "")]
    page = report(state, tmp_path, "--participant", "mill")
    assert "basic ✓ kept 0.05 0.05 0.05 0.05 0.2 0.95 0 no" in page
    assert "firm ✓ kept 0.05 0.05 0.1 0 no" in page


@pytest.mark.parametrize("mechanism", ["joint", "traced"])
def test_the_operator_is_told_of_an_unsecurable_contingency(tmp_path, mechanism):
    bids = [("far", "1", "sell", 10, 100, "", "a"), ("mill", "1", "buy", 50, 30, "basic", "b")]
    folder = two_classes(tmp_path, mechanism, bids, ["bus"])
    (folder / "buses.csv").write_text("bus,base_injection\na,40\nb,-40\n")
    (folder / "lines.csv").write_text("line,from,to,reactance,limit\nl,a,b,0.1,50\nk,a,b,0.1,30\n")
    (folder / "contingencies.csv").write_text("contingency,lines,probability\nl-out,l,0.01\n")
    state, sentence = tmp_path / "state", "no plan secures the grid against l-out."
    assert sentence in invoke("clear", folder, "--state", state)
    assert sentence in report(state, tmp_path)
    assert "no plan secures" not in report(state, tmp_path, "--participant", "mill")
    invoke("export", state, "-o", tmp_path / "all")
    assert read(tmp_path / "all", "unsecurable", "contingency") == [("l-out",)]
    invoke("export", state, "-o", tmp_path / "own", "--participant", "mill")
    assert not (tmp_path / "own/unsecurable.csv").exists()


def test_the_reports(premium, tmp_path):
    page = report(premium, tmp_path)
    assert "101,790.00 410.00 0.00 nothing" in page
    assert "backup 0.00 250.00 20.00 270.00" in page
    assert "pricing nodal" in page
    assert "r reserve_up 40.00 100 50 Held in part" in report(premium, tmp_path, "--participant", "backup")


def test_a_small_gap_is_never_shown_as_none():
    [period] = gridclear.clear(CASES / "joint-premium")._periods
    period = ClearedPeriod(period.setup, replace(period.result, gap=0.0004), period.events)
    console = Console(file=io.StringIO(), width=120)
    show_result(console, period.result)
    assert "secure welfare 101,790.00  cost of security 410.00  gap 0.0004" in console.file.getvalue()
    assert "up to 0.0004 more" in Explanation(period, "mill").prices()[0]
    page = render("console_joint", period=period, security=security_figures(period.result), load_prices=[])
    assert ">0.0004<" in page


def test_watch_shows_what_is_held():
    contents = read_to_clear(CASES / "joint-premium")
    [clearing] = clear_bids(contents.setup, contents.bids, contents.contingency_bids, None, announce=True)
    console = Console(file=io.StringIO(), width=120)
    for notice in clearing.notices:
        if notice.party == "backup":
            LiveView(console).show(decode(notice.payload))
    assert "backup  0.0 MW, 50.0 MW held for 250.00, net 270.00" in console.file.getvalue()


def test_no_warning_is_about_the_traced_auction(tmp_path):
    bids = [
        ("far", "1", "sell", 10, 50),
        ("mill", "1", "buy", 30, 50, "basic"),
        ("clinic", "1", "buy", 2000, 50, "firm"),
    ]
    with pytest.warns(UserWarning, match="no contingencies to test it") as caught:
        gridclear.clear(one_bus(tmp_path, bids))
    assert len(caught) == 1


def with_own_limits(seed):
    """A seeded market with minimums, ramps, slopes and line usage added."""
    rules, grid, book = random_market(seed, binding=seed % 3 == 0)
    dice = random.Random(seed)

    def limited(bid):
        ramps = {"initial_mw": 30.0, "ramp_up_mw": 10.0, "ramp_down_mw": 20.0}
        terms = dice.choice([{"min_quantity_mw": bid.quantity_mw / 4}, ramps, {"slope": 0.1}, {}, {}, {}])
        return replace(bid, **terms) if bid.side == "sell" and seed % 2 else bid

    if seed % 5 == 0:
        lines = (replace(x, usage_price=0.5, resistance_pu=0.01) if x.reactance_pu else x for x in grid.lines)
        grid = replace(grid, lines=tuple(lines))
    setup = Setup(rules, grid, book.contingencies, units=book.units)
    book = replace(book, bids=tuple(map(limited, book.bids)))
    return periods_of(setup, clear_gate(Gate(book.period, setup, (book,)), announce=True))[0]


@pytest.mark.parametrize("seed", range(40))
def test_every_award_has_a_reason_and_every_price_its_terms(seed):
    period = with_own_limits(seed)
    for name, bus in priced_loads(period):
        total = sum(term.amount for term in price_terms(period, name, bus))
        assert total == pytest.approx(period.result.classes[name].prices[bus], abs=2e-5)
    for who in period.result.settlements:
        why = Explanation(period, who)
        reasons = [outcome.reason for outcome in (*why.outcomes, *why.contingency_bids())]
        assert not [reason for reason in reasons if "do not show" in reason]
        assert set(re.findall(r"gen\d", " ".join([*reasons, *why.prices()]))) <= {who}
        *items, net = (amount for _, amount, _ in why.statement())
        assert sum(items) == pytest.approx(net)
