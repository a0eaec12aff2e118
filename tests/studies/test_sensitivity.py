import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from gridclear.engine.grid.network import network_of
from gridclear.engine.model.errors import InputError
from gridclear.engine.model.rules import AvailabilityClass
from gridclear.replay.studies import ranging
from tests.studies.markets import bid, four_bus, journal, meshed, pocket, study, two_buses


def rates(row):
    return {name: own["1"] for name, own in row["awards"].items()}


def test_table_8_4(tmp_path):
    (first,) = study("sensitivity", four_bus(tmp_path / "a", limit_3=50.0), "--line", 3)
    assert rates(first) == approx({"genco1": -2.125, "genco2": 2.125}, abs=0.002)
    (second,) = study("sensitivity", four_bus(tmp_path / "b", 60.0, 65.0), "--line", 4)
    assert rates(second) == approx({"genco1": 1.31, "esco1": 1.31}, abs=0.01)
    assert first["method"] == second["method"] == "basis"


@pytest.mark.parametrize("mechanism", ["traced", "pool"])
def test_ranges_worked_by_hand(tmp_path, mechanism):
    state = journal(tmp_path / "s", pocket(), two_buses(), mechanism=mechanism)
    (line,) = study("sensitivity", state, "--line", "ab")
    assert (line["low"], line["high"], line["welfare"], rates(line)) == (0, 80, 30, {"cheap": 1, "dear": -1})
    price, quantity = study("sensitivity", state, "--participant", "dear", "--bid", 1)
    assert (price["low"], price["high"], price["welfare"], price["awards"]) == (10, 100, -30, {})
    assert (quantity["low"], quantity["high"]) == (30, None)
    assert {row["method"] for row in (line, price, quantity)} == {"basis"}


def highs_awards(bids, grid, limit_mw):
    network, sign = network_of(grid), np.array([1 if b.side == "sell" else -1 for b in bids])
    shift = np.array([network.flows(np.eye(5)[int(b.bus)]) for b in bids]).T * sign
    cost, bounds = sign * [b.price for b in bids], [(0, b.quantity_mw) for b in bids]
    return linprog(cost, np.vstack([shift, -shift]), np.tile(limit_mw, 2), [sign], [0], bounds).x


@pytest.mark.parametrize("seed", range(3))
def test_line_ranges_against_highs(tmp_path, seed):
    bids, grid = meshed(seed)
    state, limit_mw = journal(tmp_path / "s", bids, grid), network_of(grid).limit_mw
    base = highs_awards(bids, grid, limit_mw)
    for place in range(4):
        (row,) = study("sensitivity", state, "--line", f"l{place}")
        rate = np.array([rates(row).get(b.participant, 0) for b in bids])
        ends = [(row["low"] + 1e-3, True), (row["low"] - 0.05, False)]
        ends += [(row["high"] - 1e-3, True), (row["high"] + 0.05, False)] if row["high"] else [(1e3, True)]
        for value, holds in (end for end in ends if end[0] >= 0):
            moved = highs_awards(bids, grid, np.where(np.arange(7) == place, value, limit_mw)) - base
            assert np.allclose(moved, rate * (value - row["value"]), atol=2e-4) == holds
        assert row["method"] == "basis"


@pytest.mark.parametrize("seed", range(2))
def test_the_basis_ranges_sloped_bids(tmp_path, seed):
    state = journal(tmp_path / "s", *meshed(seed, sloped=True), mechanism="pool", fee=0.5)
    rows = [
        r
        for who in ("sell1", "buy1", "sell2")
        for r in study("sensitivity", state, "--participant", who, "--bid", 1)
    ]
    assert [row["method"] for row in rows] == ["basis"] * 6


@pytest.mark.parametrize("error", [0.8, 1.2])
def test_clearing_again_catches_a_wrong_range(tmp_path, monkeypatch, error):
    right = ranging._reach
    monkeypatch.setattr(ranging, "_reach", lambda slack, rate: error * right(slack, rate))
    (row,) = study("sensitivity", journal(tmp_path / "s", pocket(), two_buses()), "--line", "ab")
    assert (row["method"], row["low"], row["high"]) == ("search", 0, approx(80, abs=0.002))


def test_classes_are_ranged_by_search(tmp_path):
    classes = (AvailabilityClass("low", 0.5), AvailabilityClass("high", 0.9))
    bids = [
        *pocket()[:2],
        bid("x", "buy", 90, 30, "b", class_name="low"),
        bid("y", "buy", 90, 40, "b", class_name="high"),
    ]
    (row,) = study("sensitivity", journal(tmp_path / "s", bids, two_buses(), classes=classes), "--line", "ab")
    assert (row["method"], row["high"], row["welfare"]) == ("search", approx(70, abs=0.002), approx(30))
    assert rates(row) == {"cheap": 1, "dear": -1}


def test_a_tied_price_holds_nowhere_else(tmp_path):
    bids = [bid("a", "sell", 10, 50), bid("b", "sell", 10, 150), bid("t", "buy", 20, 100)]
    state = journal(tmp_path / "s", bids)
    price, _ = study("sensitivity", state, "--participant", "a", "--bid", 1)
    assert price["low"] == price["high"] == 10
    _, demand = study("sensitivity", state, "--participant", "t", "--bid", 1)
    assert (rates(demand), demand["high"]) == ({"a": 0.25, "b": 0.75, "t": 1}, 200)


def test_what_cannot_be_ranged_says_why(tmp_path):
    state = journal(tmp_path / "s", pocket(), two_buses())
    with pytest.raises(InputError, match="'deer' is in no cleared period: try 'dear'"):
        study("sensitivity", state, "--participant", "deer", "--bid", 1)
    with pytest.raises(InputError, match="either"):
        study("sensitivity", state, "--bid", 1)
    other = journal(
        tmp_path / "c", [bid("a", "sell", 1, 5), bid("t", "buy", None, 5)], mechanism="commitment"
    )
    for words in (("sensitivity", other, "--line", "ab"), ("reach", other, "--participant", "a")):
        with pytest.raises(InputError, match="does not apply to the commitment mechanism"):
            study(*words)
