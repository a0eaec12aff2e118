"""Run by test_pandapower.py."""

import json
import sys

import pandapower as pp
import pytest
from pandapower import networks

import gridclear
from gridclear.engine.files.check import check_folder
from gridclear.engine.model.errors import InputError
from tests.grids.pandapower_peer import flow_error_mw, imported

pytestmark = pytest.mark.filterwarnings("ignore")


# Between them: phase shifters, switches, three windings, wards, and lines out of service.
@pytest.mark.parametrize("name", ["case89pegase", "case33bw", "example_multivoltage"])
def test_flows_on_its_own_networks(name, tmp_path):
    assert flow_error_mw(getattr(networks, name)(), tmp_path) < 1e-6


def triangle():
    net = pp.create_empty_network(sn_mva=7)
    for index in (4, 9, 2):
        pp.create_bus(net, 110, index=index)
    for ends in ((4, 9), (9, 2), (2, 4)):
        pp.create_line_from_parameters(net, *ends, 10, 0.1, 0.4, 0, 0.3, max_loading_percent=80)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 4, min_p_mw=0, max_p_mw=500), "ext_grid", 10)
    plant = pp.create_gen(net, 9, 20, min_p_mw=5, max_p_mw=90, controllable=True)
    pp.create_pwl_cost(net, plant, "gen", [[0, 10, 20], [10, 90, 35]])
    pp.create_load(net, 2, 100, scaling=0.8)
    pp.create_sgen(net, 2, 4)
    buyer = pp.create_load(net, 9, 3, controllable=True, min_p_mw=0, max_p_mw=12)
    pp.create_poly_cost(net, buyer, "load", -50)
    return net


def test_flows_with_a_dc_line_and_buses_that_are_joined_or_dead(tmp_path):
    net = triangle()
    pp.create_dcline(net, 2, 4, -15, 2, 0.5, 1, 1)
    for index, in_service in ((1, False), (3, True)):
        pp.create_load(net, pp.create_bus(net, 110, index=index, in_service=in_service), 6)
    pp.create_line_from_parameters(net, 1, 9, 10, 0.1, 0.4, 0, 0.3)
    pp.create_switch(net, 3, 9, "b")
    assert flow_error_mw(net, tmp_path) < 1e-6


def test_a_pool_is_its_optimal_power_flow(tmp_path):
    net = triangle()
    imported(net, tmp_path)
    [result] = gridclear.clear(tmp_path / "market")
    pp.rundcopp(net)
    assert net.res_line.loading_percent.max() == pytest.approx(80)
    assert -result.welfare == pytest.approx(net.res_cost, abs=1e-3)
    assert result.prices == pytest.approx({str(bus): p for bus, p in net.res_bus.lam_p.items()}, abs=1e-3)


def test_it_is_a_joint_market_or_just_a_grid(market):
    net = networks.simple_four_bus_system()  # a chain, with no costs or limits
    net.sgen.in_service = False
    setup, _, notes = imported(net, market.folder, mechanism="joint", line_outage=0.001)
    assert gridclear.clear(market.folder / "market")[0].classes["default"].lolp == pytest.approx(0.003)
    assert "plants with no cost bid a price of 0: 1" in notes
    assert market.settings('[network]\nfile = "net.json"').setup().grid == setup.grid


def test_a_bus_that_goes_by_another_name_is_refused_with_the_one_to_use(market):
    net = triangle()
    net.bus.name = ["North", "2", None]
    pp.create_switch(net, 9, pp.create_bus(net, 110, index=14), "b")
    pp.create_bus(net, 110, index=15, in_service=False)
    rows = "".join(f"2026-01-05T09:00Z,a,{bus},sell,1,1,{bus}\n" for bus in ("North", 14, 15, 99))
    market.write("net.json", pp.to_json(net)).settings('[network]\nfile = "net.json"')
    market.write("bids.csv", "period,participant,bid,side,price,quantity,bus\n" + rows)
    found = check_folder(market.folder)
    assert [error.partition("of this grid: ")[2] for error in found.errors] == [
        "buses go by their index, so use 4",
        "a closed switch joins it to bus 9, so use 9",
        "it is out of service, or has no branch",
        "the buses of net.json go by their index in net.bus",
    ]
    assert any(warning.endswith("have another's as their name: 1") for warning in found.warnings)


def test_nothing_that_a_file_names_is_imported(market, monkeypatch):
    market.write("named_by_the_file.py", "class Thing: pass")
    monkeypatch.syspath_prepend(market.folder)
    thing = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    saved = json.loads(pp.to_json(triangle()))
    fields = saved["_object"]
    buses = json.loads(fields["bus"]["_object"])
    buses["data"][0][0] = thing
    fields["bus"]["_object"] = json.dumps(buses)
    fields["bus"]["dtype"] |= thing
    fields["line"]["_module"] = "named_by_the_file"
    fields["name"] = fields["std_types"] = thing
    market.write("net.json", json.dumps(saved)).settings('[network]\nfile = "net.json"')
    assert len(market.setup().grid.lines) == 3
    assert "named_by_the_file" not in sys.modules
    with pytest.raises(Exception, match="not allowed"):
        pp.from_json_string(json.dumps(thing))
    assert "named_by_the_file" in sys.modules  # as its own loader would have done


def test_what_is_left_out_is_said_and_an_unknown_bus_is_refused(tmp_path):
    net = triangle()
    pp.create_tcsc(net, 4, 9, 1, -10, 5, 140)
    assert "these tables are left out: tcsc" in imported(net, tmp_path)[2]
    net.load.loc[0, "bus"] = 5
    with pytest.raises(InputError, match="load-0: bus 5 is not a bus"):
        imported(net, tmp_path)
