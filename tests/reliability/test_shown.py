"""What participants, operators and auditors are told of sampled risks."""

import json

import pytest
from msgspec import msgpack
from pytest import approx

import gridclear
from gridclear.engine.files.folder import read_setup
from gridclear.engine.journal.offline import clear_bids, raise_failures
from gridclear.engine.market.announce import announce_cycle
from gridclear.engine.market.cycle import run_cycle
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.setup import Setup
from tests.conftest import ROOT
from tests.mechanisms.test_cases import run
from tests.reliability.markets import RTS, convolved, feeders, fleet_book, rules_of
from tests.reliability.test_promises import with_chain
from tests.results.test_shown import report as report_page
from tests.results.test_shown import rows, watched


def journal(state, rules, books, grid=None):
    setup = Setup(rules, grid or Grid(), books[0].contingencies, units=books[0].units)
    bids = [bid for book in books for bid in book.bids]
    offers = [bid for book in books for bid in book.contingency_bids]
    raise_failures(each for each in clear_bids(setup, bids, offers, state) if each.error)
    return state


def adequacy(state, *flags):
    return json.loads(run("study", "adequacy", state, "--json", *flags).stdout)


def test_a_statement_has_its_own_lolp_and_no_rivals():
    grid, book = feeders([0.004, 0.007])
    rules = rules_of(availability=0.99, promise="buyer")
    notices = announce_cycle(rules, book, run_cycle(rules, grid, book))
    told = {
        n.party: msgpack.decode(n.payload)["classes"]["firm"]
        for n in notices
        if n.type in ("statement", "cleared")
    }
    assert [told[who]["buyer_lolp"] for who in ("t0", "t1", "g0")] == [0.004, 0.007, None]
    [public] = [part for party, part in told.items() if "promise" in part][:1]
    assert public["buyer_lolp"] == 0.007 and public["promise"]["each_buyer"] and public["lolp"] > 0.01


def test_pages_hold_a_promise_to_each_buyer_against_that_buyer(tmp_path):
    grid, book = feeders([0.004, 0.007])
    state = journal(tmp_path / "state", rules_of(availability=0.99, promise="buyer"), [book], grid)
    [whole] = rows(report_page(state, tmp_path / "day.html"), "promises")
    assert whole[2:8] == ["✓ kept", "0.010972", "0.010972", "0.007", "0.007", "0.01 a buyer"]
    own = report_page(state, tmp_path / "day.html", "--participant", "t0")
    assert rows(own, "promises")[0][5] == "0.004" and "0.007" not in own
    assert "worst buyer 0.007" in watched(state) and "kept" in watched(state)


def test_an_unproven_sample_is_shown_with_its_bound_and_the_limit_for_a_proof(tmp_path):
    state = journal(
        tmp_path / "state", rules_of(availability=0.999, state_limit=100), [fleet_book(RTS, 1000)]
    )
    for shown in (watched(state), report_page(state, tmp_path / "day.html")):
        assert "LOLP 0 may be 0.0" in shown and "A proof would take a state_limit of about" in shown
        assert "✓ kept" not in shown and "  kept" not in shown
    assert gridclear.replay_journal(state)


def test_a_barred_bidder_is_told_why(tmp_path):
    grid, book = feeders([0.006] * 2)
    rules, book = rules_of(availability=0.99, promise="buyer"), with_chain(book, 500.0)
    notices = announce_cycle(rules, book, run_cycle(rules, grid, book))
    told = {n.party: msgpack.decode(n.payload)["classes"]["firm"] for n in notices if n.type == "statement"}
    assert len(told["chain"]["barred"]) == 1 and "barred" not in told["t0"]
    state = journal(tmp_path / "state", rules, [book], grid)
    words = run("explain", state, "--participant", "chain", "--period", "2026-01-05T00:00Z").stdout
    assert "promise made to its own bidder" in " ".join(words.split())


def test_clear_says_how_many_states_it_counted():
    shown = run("clear", ROOT / "tests/cases/rts79-lolp").stdout
    assert "states exactly, and the rest by" in shown and "with 99% confidence, LOLP is at most" in shown


def test_a_new_joint_market_has_both_settings_on(tmp_path):
    run("init", tmp_path / "market", "--mechanism", "joint")
    reliability = read_setup(tmp_path / "market").rules.reliability
    assert (reliability.outages, reliability.promise) == ("independent", "buyer")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("[reliability]\nstate_limit = 500", 'is used only with outages = "independent"'),
        ('[reliability]\noutages = "independant"', "is not one of"),
        ('mechanism = "pool"\n[reliability]\npromise = "buyer"', "pool"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(tmp_path, settings, cause):
    (tmp_path / "market.toml").write_text(f'name = "m"\n{settings}\n')
    with pytest.raises(InputError, match=cause):
        read_setup(tmp_path)


def test_adequacy_adds_up_hours_and_energy(tmp_path):
    fleet = [(100, 0.1, 10), (100, 0.2, 20)]
    books = [fleet_book(fleet, load_mw, hour) for hour, load_mw in enumerate((50, 150, 100))]
    state = journal(tmp_path / "state", rules_of(), books)
    [part] = adequacy(state)["classes"].values()
    assert (part["bought_mwh"], part["lole_hours"], part["lole_hours_high"]) == approx((300, 0.32, 0.32))
    assert part["eens_mwh"] == part["eens_mwh_high"] == approx(0.02 * 300 + 0.26 * 50)
    assert list(part["outages"]) == ["u1/u", "u0/u", "u0/u + u1/u"] and part["buyer_lole_hours"] == {
        "town": 0.32
    }
    assert adequacy(state, "--period", "2026-01-05T01:00Z")["classes"]["firm"]["lole_hours"] == approx(0.28)
    shown = run("study", "adequacy", state, "--plot", tmp_path / "plot.svg").stdout
    assert "u0/u + u1/u" in shown and "firm, at most" in (tmp_path / "plot.svg").read_text()


def test_adequacy_of_listed_outages_is_bounded_by_what_was_not_examined(tmp_path):
    books = [fleet_book([(100, 0.1, 10), (100, 0.2, 20)], 100)]
    [part] = adequacy(journal(tmp_path / "state", rules_of(outages="listed"), books))["classes"].values()
    assert (part["lole_hours"], part["lole_hours_high"], part["eens_mwh_high"]) == approx((0, 0.02, 2))


def test_adequacy_is_refused_where_nothing_was_examined(tmp_path):
    state = journal(tmp_path / "state", rules_of(), [fleet_book([(100, 0.0, 10)], 50)])
    with pytest.raises(InputError, match="no contingency was examined"):
        adequacy(state)


@pytest.mark.slow
def test_the_test_systems_year_gives_its_published_figures(tmp_path):
    """The hours are sorted by load. Where the risk is lower, one hour stands for several."""
    from gen_adequacy import ieee_rts

    loads_mw = sorted(ieee_rts().load_profile.tolist(), reverse=True)
    assert len(loads_mw) == 8736 and convolved(RTS, loads_mw[0])[0] == approx(0.084578, abs=1e-6)
    hours, energy_mwh = 0.0, 0.0
    for first, end, stride in ((0, 30, 1), (30, 330, 5), (330, 1330, 25), (1330, 8736, 161)):
        books = [
            fleet_book(RTS, mw, hour) for hour, mw in enumerate(loads_mw[first + stride // 2 : end : stride])
        ]
        [part] = adequacy(journal(tmp_path / str(first), rules_of(), books))["classes"].values()
        hours += stride * part["lole_hours"]
        energy_mwh += stride * part["eens_mwh"]
    assert (hours, energy_mwh) == approx((9.394, 1176), rel=0.02)
