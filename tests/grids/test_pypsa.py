"""PyPSA's networks, against its own power flow and its own optimum."""

import urllib.request
from datetime import date
from importlib.util import find_spec

import pandas as pd
import pytest

import gridclear
from gridclear.engine.files.folder import read_setup
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.pypsa_market import import_pypsa
from gridclear.engine.model.errors import InputError
from tests.conftest import require
from tests.grids.pypsa_peer import flow_error_mw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def network(monkeypatch):
    """An AC mesh over two voltages, and a DC one that links feed, over midnight."""
    require(find_spec("pypsa"), "PyPSA (`make test-slow` installs it)")
    import pypsa

    requests = []
    monkeypatch.setattr(urllib.request, "urlopen", requests.append)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2026-01-05 23:30", periods=3, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    n.add("Bus", ["a", "b", "c"], v_nom=[380, 380, 220])
    n.add("Bus", ["d", "e"], v_nom=200, carrier="DC")
    n.add(
        "Line",
        "ab",
        bus0="a",
        bus1="b",
        type="Al/St 240/40 4-bundle 380.0",
        length=90,
        s_nom=200,
        s_max_pu=0.7,
    )
    n.add("Transformer", "ac", bus0="a", bus1="c", x=0.1, s_nom=300, tap_ratio=1.05, phase_shift=2)
    n.add("Transformer", "bc", bus0="b", bus1="c", x=0.12, s_nom=400)
    n.add(
        "Line",
        ["de", "de2", "off"],
        bus0="d",
        bus1="e",
        r=[1, 3, 1],
        x=5,
        s_nom=90,
        active=[True, True, False],
    )
    n.add("Link", "feed", bus0="b", bus1="d", p_nom=60, efficiency=0.95)
    n.add("Generator", "wind", bus="a", p_nom=400, p_max_pu=[1, 0.2, 0.9], marginal_cost=1)
    n.add("Generator", "gas", bus="b", p_nom=400, p_min_pu=0.1, marginal_cost=[40, 45, 50])
    n.add("Generator", "diesel", bus="e", p_nom=80, marginal_cost=90)
    n.add("Load", "town", bus="c", p_set=[250, 300, 120])
    n.add("Load", "isle", bus="e", p_set=70)
    yield n
    assert not requests


def exported(network, folder, terms=None, day=None):
    network.export_to_csv_folder(folder / "net")
    return import_pypsa(folder / "net", folder / "market", ImportTerms(**terms or {}), day)


def test_flows_are_its_own_from_a_folder_and_from_netcdf(network, tmp_path):
    network.add("ShuntImpedance", "leak", bus="c", g=1e-4)
    network.links.p_set = 30.0
    network.export_to_csv_folder(tmp_path / "net")
    network.export_to_netcdf(tmp_path / "net.nc")
    for name in ("net", "net.nc"):
        assert flow_error_mw(tmp_path / name, tmp_path / f"from-{name}") < 1e-6


def test_a_pool_is_its_optimum(network, tmp_path):
    exported(network, tmp_path)
    results = list(gridclear.clear(tmp_path / "market"))
    network.optimize()
    assert sum(result.cost for result in results) == pytest.approx(network.objective)
    prices = network.buses_t.marginal_price.to_dict("records")
    assert len(set(prices[0].values())) > 3  # so lines and the link bind
    assert [result.prices for result in results] == [pytest.approx(each, abs=1e-5) for each in prices]


def test_it_is_a_joint_market_of_one_day_or_just_a_grid(network, market):
    network.add("StorageUnit", "battery", bus="a", p_nom=5)
    network.generators.loc["gas", "ramp_limit_up"] = 0.1
    done = exported(network, market.folder, {"mechanism": "joint", "line_outage": 0.001}, date(2026, 1, 6))
    assert "storage_units are left out: 1" in done.notes
    assert "these attributes of generators are left out: ramp_limit_up" in done.notes
    assert [result.period.minute for result in gridclear.clear(market.folder / "market")] == [0, 30]
    grid = market.settings('mechanism = "joint"\n[network]\nfile = "net"').setup().grid
    assert grid == read_setup(market.folder / "market").grid


@pytest.mark.usefixtures("network")
def test_what_pypsa_would_pass_over_is_refused_or_said(tmp_path):
    def imported(loads):
        (tmp_path / "loads.csv").write_text(loads)
        return import_pypsa(tmp_path, tmp_path / "market", ImportTerms())

    (tmp_path / "buses.csv").write_text("name\na\n")
    for loads, message in (
        ("name,bus,p_set\ntown,b,5", "loads: 'town' has bus 'b' which is not a bus"),
        ("name,bus,P set\ntown,a,5", "must be spelt 'p_set'"),
        ("p_set,name,bus\n5,town,a", "column 'name' must come first"),
        ("name;bus;p_set\ntown;a;5", "PyPSA needs commas"),
    ):
        with pytest.raises(InputError, match=message):
            imported(loads)
    (tmp_path / "generator.csv").write_text("name,bus\ngas,a")
    assert "left out: generator.csv" in "\n".join(imported("name,bus,p_set\ntown,a,5").notes)


def test_a_notebook_finds_its_folder_from_the_working_directory(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network.export_to_csv_folder("grid")
    market = gridclear.Market(mechanism="pool", network={"file": "grid"})
    assert market.buses["bus"].tolist() == list("abcde")
