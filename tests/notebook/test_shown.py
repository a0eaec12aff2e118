"""Summaries, plots and the examples in docstrings."""

import doctest
import re

import pytest

import gridclear
from gridclear import InputError, Market
from tests.conftest import ROOT
from tests.notebook.markets import bid, three_bids, two_buses, two_that_fail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NOT_KNOWN = "o contingency was examined, so LOLP and EES are not known"


def rows_of(results):
    return [re.split(r"  +", line) for line in repr(results).split("\n")]


def points(figure, name):
    return [y for trace in figure.data if trace.name == name for y in trace.y]


def test_a_summary_adds_up_the_periods():
    tables = two_buses()
    tables["bids"] += [row | {"period": "2026-01-05 09:30"} for row in tables["bids"]]
    results = Market(**tables, period_minutes=30, pricing="nodal").clear()
    rows = rows_of(results)
    assert ["Welfare 2,800.00, cost 2,200.00."] in rows and ["Lines that reach their limit: tie."] in rows
    assert ["default", "100.0", "10.00 to 30.00", "30.00"] in rows
    assert ["wind", "40.0", "0.0", "400.00"] in rows and ["(network)", "800.00"] in rows
    assert NOT_KNOWN in repr(results) and "worst LOLP" not in repr(results)
    assert repr(results[:0]) == "No period was cleared"


def test_a_promise_that_is_not_proven_never_looks_kept():
    results = Market(bids=two_that_fail(), classes=[{"name": "firm", "availability": 0.97995}]).clear()
    firm = rows_of(results)[[row[:2] for row in rows_of(results)].index(["class", "worst LOLP"]) + 1]
    assert firm[:4] == ["firm", "0.02", "0.0201", "0.02005"] and firm[-1] == "not proven"
    assert "firm is not proven: LOLP 0.02 plus 0.0001" in results._repr_html_()
    figure = results.plot_reliability()
    assert "The promise is not proven in firm." in figure.layout.title.subtitle.text
    assert points(figure, "firm")[0] < 100 < points(figure, "firm, at most")[0] < figure.layout.yaxis.range[1]


def test_with_no_promise_the_risk_itself_is_drawn():
    figure = Market(bids=two_that_fail()).clear().plot_reliability()
    assert figure.layout.yaxis.title.text == "LOLP (%)" and not figure.layout.shapes
    assert points(figure, "default")[0] == pytest.approx(2)


def test_names_stay_text():
    name = "<img src=x>$a$\x1b"
    bids = [bid(name, "sell", 10, 60, availability=0.999), bid("town", "buy", 50, 100)]
    results = Market(bids=bids, name=name, classes=[{"name": name}]).clear()
    assert "<img" not in results._repr_html_() and results._repr_html_().count("&lt;img") == 4
    assert "\x1b" not in repr(results)
    for figure in (results.plot_prices(), results.plot_reliability()):
        assert figure.data[0].name.startswith("&lt;img src=x&gt;&#36;")


def test_a_plot_takes_a_period_and_says_when_it_has_nothing():
    later = [row | {"period": "2026-01-05 10:00", "quantity": 7} for row in three_bids()]
    results = Market(bids=three_bids() + later).clear()
    assert points(results.plot_prices(), "default")[0] == 30
    assert [results.plot_curves(period).data[2].x for period in (0, -1)] == [(100,), (7,)]
    assert results.plot_grid().layout.title.subtitle.text == "This market has no lines."
    assert NOT_KNOWN in results.plot_reliability().layout.title.subtitle.text
    with pytest.raises(InputError, match="period 2 is no index of these 2 periods"):
        results.plot_grid(2)
    with pytest.raises(InputError, match="class 'firm' is not in this market"):
        results.plot_curves(class_name="firm")


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["assignment", "bundled", "commitment", "pool", "regional", "joint"])
def test_every_mechanism_is_shown(mechanism):
    is_joint = mechanism == "joint"
    market = Market(ROOT / ("tests/cases/joint-premium" if is_joint else f"examples/{mechanism}"))
    results = market.clear()
    assert f"({mechanism})" in results._repr_html_() and ("Secure welfare" in repr(results)) == is_joint
    assert results.plot_prices().data and points(results.plot_curves(), "supply")
    assert bool(results.plot_reliability().data) == is_joint
    assert bool(results.plot_grid().data) == (market.lines is not None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Market", "Results", "clear", "replay_journal", "Audit"])
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(gridclear, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
