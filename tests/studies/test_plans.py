import pytest
from pytest import approx

from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Contingency
from gridclear.replay.studies.period_types import calendar_hours
from tests.studies.markets import command, journal, pocket, study, two_buses, written

WIDER = '[[lines]]\nline = "ab"\nlimit = 70\n'
SECOND = '[[lines]]\nline = "new"\nfrom = "a"\nto = "b"\nreactance = 0.1\nlimit = 50\n'
PLANT = '[[generators]]\nparticipant = "new"\nbid = "1"\nbus = "b"\nprice = 20\nquantity = 80\n'


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return journal(tmp_path_factory.mktemp("plans") / "s", pocket(), two_buses())


@pytest.mark.parametrize(
    ("text", "welfare"),
    [
        (WIDER, 6900),
        (SECOND, 7200),
        (PLANT, 6900),
        ('remove_lines = ["ab"]', 4800),
        ('remove_units = [{participant = "dear", unit = "1"}]', 4500),
        ("[rules]\nfee = 35", 4500),
        ("[rules]\nprice_cap = 50", 2300),
        ('[rules]\nmechanism = "pool"', 6300),
    ],
)
def test_what_if_worked_by_hand(state, tmp_path, text, welfare):
    (row,) = study("what-if", state, written(tmp_path / "p.toml", text))
    assert (row["recorded"]["welfare"], row["planned"]["welfare"]) == (6300, welfare)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "changes nothing"),
        ("line = 3", "unknown field"),
        ("[[lines]\n", "not valid TOML"),
        (WIDER.replace("ab", "ba"), "from is needed for a new line"),
        (WIDER.replace("limit", "limt"), "did you mean 'limit'"),
        (WIDER.replace("70", "nan"), "limit"),
        (WIDER + WIDER, "given twice"),
        (PLANT.replace('"b"', '"c"'), "bus 'c' is not a bus"),
        (PLANT.replace("new", "dear"), "in the book already"),
        ('remove_lines = ["x"]', "line 'x' is in no cleared period"),
        ('[rules]\nsolver = "interior"', "changes nothing in recorded traced"),
        ("[rules]\nfe = 1", "unknown field"),
    ],
)
def test_bad_plans_are_refused(state, tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        study("what-if", state, written(tmp_path / "p.toml", text))


def test_a_plan_hands_its_own_state_to_the_next_period(tmp_path):
    from msgspec.structs import replace

    grid = two_buses(100.0)
    grid = replace(grid, lines=(replace(grid.lines[0], reactance_pu=0.0, ramp_mw=10.0, initial_flow_mw=0.0),))
    state = journal(tmp_path / "s", [b for h in range(3) for b in pocket(h)], grid, mechanism="regional")
    rows = study("what-if", state, written(tmp_path / "p.toml", '[[lines]]\nline = "ab"\nramp = 20'))
    assert [r["planned"]["welfare"] - r["recorded"]["welfare"] for r in rows] == approx(
        [300, 600, 900], abs=0.01
    )


def test_plans_rank_by_expected_net_benefit_and_lolp(tmp_path):
    state = journal(tmp_path / "s", pocket(), two_buses(), (Contingency("ab", ("ab",), 0.1),))
    plans = {"wider": WIDER, "second": "cost_per_hour = 600\n" + SECOND.replace("50", "100"), "plant": PLANT}
    paths = [written(tmp_path / f"{name}.toml", text) for name, text in plans.items()]
    (found,) = study("expansion", state, *paths)
    ranked = {each["plan"]: (each["welfare"], each["lolp"]) for each in found["plans"]}
    assert list(ranked.items()) == [
        ("plant", (0.9 * 6900 + 0.1 * 6400, 0.1)),
        ("wider", (0.9 * 6900 + 0.1 * 4800, 0.1)),
        ("second", (7200, 0)),
        ("(as recorded)", (0.9 * 6300 + 0.1 * 4800, 0.1)),
    ]
    assert found["suggestions"] == [{"line": "ab", "congested_share": 1, "value_per_mw_hour": 30}]
    assert study("expansion", state, *paths, "--max-lolp", 0.01)[0]["plans"][0]["plan"] == "second"


def test_unserved_demand_counts_against_a_pool(tmp_path):
    state = journal(tmp_path / "s", pocket(0, None, 120), two_buses(), mechanism="pool")
    outages = written(tmp_path / "o.csv", "contingency,lines,probability\nx,ab,0.01\n")
    (found,) = study("expansion", state, "--contingencies", outages, "--lost-load-value", 1000)
    best, recorded = found["plans"]
    assert (best["plan"], best["lolp"]) == ("second circuit of ab", 0)
    assert (recorded["welfare"], recorded["lolp"]) == (approx(-0.99 * 3300 - 0.01 * 24_000), 0.01)


def test_types_of_period_are_weighed_as_recorded_or_by_the_calendar(tmp_path):
    state = journal(tmp_path / "s", [*pocket(1, 100, 20), *pocket(12)], two_buses())
    plan = written(tmp_path / "p.toml", WIDER)
    best = study("expansion", state, plan)[0]["plans"][0]
    assert best["benefit_by_type"] == {"dec-feb weekday day": 600, "dec-feb weekday night": 0}
    assert best["benefit"] == 300
    assert study("expansion", state, plan, "--calendar")[0]["plans"][0]["benefit"] == approx(600 * 10 / 18)
    assert (len(calendar_hours()), sum(calendar_hours().values())) == (24, approx(8766))


@pytest.mark.parametrize(
    ("words", "in_table", "in_plot"),
    [
        ("market-power --costs COSTS --on-grid", "5,312", "at true costs"),
        ("sensitivity --line ab", "cheap/1 +1.000", "the result holds"),
        ("sensitivity --participant dear --bid 1", "100.000", "quantity (MW)"),
        ("reach --participant dear --costs COSTS", "town 30.0", "potential"),
        ("what-if PLAN", "+600.00", "planned"),
        ("expansion", "second circuit of ab", "second circuit of ab"),
    ],
)
@pytest.mark.slow
def test_each_study_has_a_table_and_a_plot(state, tmp_path, words, in_table, in_plot):
    files = {"COSTS": written(tmp_path / "c.csv", "participant,cost\ndear,30\n")}
    files["PLAN"] = written(tmp_path / "p.toml", WIDER)
    name, *rest = (files.get(word, word) for word in words.split())
    assert in_table in command("study", name, state, *rest, "--plot", tmp_path / "p.svg")
    assert in_plot in (tmp_path / "p.svg").read_text()


def test_a_new_line_with_no_reactance_is_not_taken_for_a_dc_line(tmp_path):
    state = journal(tmp_path / "s", pocket(), two_buses(), mechanism="pool")
    with pytest.raises(InputError, match="leaves the flow on line 'new' undefined"):
        study("what-if", state, written(tmp_path / "p.toml", SECOND.replace("reactance = 0.1\n", "")))
