"""`python -m tests.grids.pandapower_peer NAME...` checks networks that it ships (default: all)."""

import inspect
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import pandapower as pp
from pandapower import networks

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.pandapower_market import import_pandapower
from tests.grids.flows import dc_flows

RESULTS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def imported(net, folder, **terms):
    pp.to_json(net, str(folder / "net.json"))
    notes = import_pandapower(folder / "net.json", folder / "market", ImportTerms(**terms)).notes
    setup = read_setup(folder / "market")
    return setup, read_bids(folder / "market", setup)[0], notes


def flow_error_mw(net, folder):
    """The market's loads and lines, with pandapower's output for each plant, against pandapower's flows."""
    setup, bids, _ = imported(net, folder)
    for row in net.asymmetric_load.itertuples():  # which its DC power flow would pass over
        pp.create_load(net, row.bus, (row.p_a_mw + row.p_b_mw + row.p_c_mw) * row.scaling)
    pp.rundcpp(net, numba=False)
    injection_mw = Counter()
    plants = {(kind, index) for kind in ("ext_grid", "gen") for index in net[kind].index}
    for bid in bids:
        kind, _, index = bid.participant.rpartition("-")
        if kind in ("load", "loss-dc", "load-trafo3w"):
            injection_mw[bid.bus] += bid.quantity_mw * (1 if bid.side == "sell" else -1)
        else:
            plants.add((kind.replace("demand", "load"), int(index)))
    node = net._pd2ppc_lookups["bus"]  # equal for buses that switches join
    name_of = {node[int(bus.name)]: bus.name for bus in setup.grid.buses if bus.name.isdigit()}
    for kind, index in plants:
        output_mw = net[f"res_{kind}"].p_mw[index] * (-1 if kind in ("load", "storage") else 1)
        injection_mw[name_of.get(node[net[kind].bus[index]])] += output_mw
    for line in setup.grid.lines:
        if not line.reactance_pu:
            sent_mw = abs(net.dcline.p_mw[int(line.name.removeprefix("dc-"))])
            injection_mw[line.from_bus] -= sent_mw
            injection_mw[line.to_bus] += sent_mw * (1 - line.loss_linear)
    ours = dc_flows(setup.grid, injection_mw)
    theirs = {
        f"{k}-{index}": mw for k, column in RESULTS.items() for index, mw in net[f"res_{k}"][column].items()
    }
    for end, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        theirs |= {
            f"trafo3w-{index}-{end}": sign * mw for index, mw in net.res_trafo3w[f"p_{end}_mw"].items()
        }
    # A branch that was left out must carry nothing.
    return max(abs(ours.get(name, 0.0) - mw) for name, mw in theirs.items() if mw == mw)


def shipped():
    for name, make in inspect.getmembers(networks, inspect.isfunction):
        parameters = inspect.signature(make).parameters.values()
        needs_more = any(each.default is each.empty and each.kind != each.VAR_KEYWORD for each in parameters)
        if make.__module__.startswith("pandapower.networks") and not needs_more:
            yield name


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or shipped():
        with tempfile.TemporaryDirectory() as scratch:
            print(name, f"{flow_error_mw(getattr(networks, name)(), Path(scratch)):.1e}", flush=True)
