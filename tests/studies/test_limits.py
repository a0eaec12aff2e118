"""Studies on a period's own capacities, one-way and scheduled lines, shared capacities and rows of 0 MW."""

import pytest
from msgspec.structs import replace
from pytest import approx

from gridclear.engine.model.bids import Book
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Bus, Grid, Line
from gridclear.engine.model.mechanism_rules import CommitmentRules, LineCapacity
from gridclear.engine.model.rules import Rules
from gridclear.engine.model.setup import Setup
from gridclear.gateways.strategies.trial import Trial
from tests.studies.markets import MONDAY, bid, command, journal, pocket, study, two_buses, written

# The line's own limit is 100 MW, but 20 in this period. Each MW on it saves 30.
NARROW = {
    "mechanism": "commitment",
    "commitment": CommitmentRules(capacities=(LineCapacity("ab", MONDAY, 20.0, 20.0),)),
}
SCHEDULED = Grid(
    (Bus("a"), Bus("b"), Bus("c")),
    (Line("dc", "a", "c", limit_mw=30.0), Line("cb", "c", "b", 0.1, limit_mw=50.0)),
)


@pytest.fixture(scope="module", params=[1, 2])
def narrow(tmp_path_factory, request):
    return journal(
        tmp_path_factory.mktemp("narrow") / "s", pocket(), two_buses(100.0), revision=request.param, **NARROW
    )


@pytest.mark.parametrize(
    ("text", "carried_mw"),
    [
        ('[[lines]]\nline = "ab"\nlimit = 70', 70),
        ('[[lines]]\nline = "ab"\nreactance = 0.2', 20),
        ('[[lines]]\nline = "new"\nfrom = "a"\nto = "b"\nreactance = 0.1\nlimit = 50', 40),
        ('remove_lines = ["ab"]', 0),
        ('[rules]\nmechanism = "pool"', 20),
        ("[rules.commitment]\ncapacities = []", 80),
    ],
)
def test_a_plan_meets_the_capacities_of_the_period(narrow, tmp_path, text, carried_mw):
    (row,) = study("what-if", narrow, written(tmp_path / "p.toml", text))
    assert (row["recorded"]["binding"], row["planned"]["welfare"]) == (["ab"], approx(4800 + 30 * carried_mw))


def test_expansion_widens_and_doubles_the_capacity_of_the_period(narrow):
    (found,) = study("expansion", narrow)
    assert found["suggestions"] == [{"line": "ab", "congested_share": 1, "value_per_mw_hour": approx(30)}]
    assert (found["plans"][0]["plan"], found["plans"][0]["benefit"]) == ("second circuit of ab", approx(600))
    assert "none examined" in command("study", "expansion", narrow)


def test_another_mechanism_is_refused_capacities_that_differ_within_a_gate(tmp_path):
    state = journal(tmp_path / "s", pocket() + pocket(1), two_buses(100.0), **NARROW)
    with pytest.raises(InputError, match="differ between the periods"):
        study("what-if", state, written(tmp_path / "p.toml", '[rules]\nmechanism = "pool"'))


def test_the_tables_show_what_was_paid_and_no_lolp_that_is_not_known(tmp_path):
    state = journal(tmp_path / "s", pocket(), two_buses())
    (row,) = study("market-power", state)
    assert (row["price"], row["paid"]) == (40, (50 * 55 + 30 * 70) / 80)
    assert "40.00 60.62" in " ".join(command("study", "market-power", state).split())
    words = command("study", "what-if", state, written(tmp_path / "p.toml", '[rules]\npricing = "nodal"'))
    assert "40.00 60.62 none examined" in " ".join(words.split())


def test_a_shared_capacity_counts_once(tmp_path):
    bids = [bid("big", "sell", 10, 60, name=to, counterparty=to, capacity_mw=60.0) for to in "xy"]
    bids += [bid("small", "sell", 20, 50), bid("x", "buy", 99, 40), bid("y", "buy", 99, 40)]
    costs = written(tmp_path / "c.csv", "participant,cost,capacity\nbig,10,100\n")
    (row,) = study("market-power", journal(tmp_path / "s", bids, mechanism="assignment"), "--costs", costs)
    assert (row["pivotal"], row["rsi"]) == (["big", "small"], 50 / 80)
    assert (row["paid"], row["competitive_paid"]) == (20, 10)


@pytest.mark.parametrize("mechanism", ["traced", "pool"])
def test_rows_of_no_mw_change_no_study(tmp_path, mechanism):
    empty = [
        bid("idle", "sell", 5, 0, "b"),
        bid("cheap", "sell", 1, 0, "a", name="0"),
        bid("town", "buy", 3, 0, "b", name="0"),
    ]
    plain = journal(tmp_path / "plain", pocket(), two_buses(), mechanism=mechanism)
    padded = journal(tmp_path / "padded", pocket() + empty, two_buses(), mechanism=mechanism)
    costs = written(tmp_path / "c.csv", "participant,cost,slope\ncheap,8,0.01\n")
    for name, *flags in (
        ("market-power", "--on-grid", "--costs", costs),
        ("sensitivity", "--line", "ab"),
        ("reach", "--participant", "dear"),
        ("expansion",),
    ):
        assert study(name, padded, *flags) == study(name, plain, *flags)
    _, quantity = study("sensitivity", padded, "--participant", "idle", "--bid", "1")
    assert (quantity["low"], quantity["high"], quantity["welfare"]) == approx((0, 30, 35), abs=0.01)
    assert study("reach", padded, "--participant", "idle")[0]["recorded"]["sold_mw"] == 0


def test_a_limit_is_ranged_without_the_reverse_limit(tmp_path):
    grid = replace(two_buses(), lines=(Line("ba", "b", "a", 0.1, limit_mw=10.0, reverse_limit_mw=50.0),))
    (row,) = study("sensitivity", journal(tmp_path / "s", pocket(), grid, mechanism="pool"), "--line", "ba")
    assert (row["welfare"], row["awards"], row["high"], row["method"]) == (0, {}, None, "basis")


def test_a_forced_flow_is_ranged_from_its_own_end(tmp_path):
    grid = replace(two_buses(), lines=(Line("ab", "a", "b", 0.1, limit_mw=50.0, reverse_limit_mw=-20.0),))
    state = journal(tmp_path / "s", pocket(), grid, mechanism="pool")
    (row,) = study("sensitivity", state, "--line", "ab")
    assert (row["low"], row["high"], row["welfare"], row["method"]) == (20, 80, 30, "basis")
    with pytest.raises(InputError, match="forces a flow"):
        study("market-power", state, "--on-grid")


def test_a_scheduled_line_is_searched_or_refused(tmp_path):
    state = journal(tmp_path / "s", pocket(), SCHEDULED, mechanism="pool")
    (row,) = study("sensitivity", state, "--line", "dc")
    assert (row["method"], row["high"], row["welfare"]) == ("search", approx(50, abs=0.01), approx(30))
    (row,) = study("sensitivity", state, "--line", "cb")
    assert (row["low"], row["high"], row["welfare"]) == (approx(30, abs=0.01), None, 0)
    assert study("expansion", state)[0]["plans"][0]["benefit"] == approx(20 * 30)
    for name, *flags in (("market-power", "--on-grid"), ("reach", "--participant", "cheap")):
        with pytest.raises(InputError, match="line 'dc' has no reactance"):
            study(name, state, *flags)


def test_a_trial_names_the_scheduled_line_that_is_full():
    setup = Setup(Rules("test", mechanism="pool"), SCHEDULED)
    assert Trial(setup, Book(MONDAY, tuple(pocket())), ()).congested == ["dc"]
