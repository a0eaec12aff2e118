"""`python -m tests.grids.pypsa_peer NETWORK...` checks those networks' flows against PyPSA's own."""

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

from gridclear.engine.files.folder import read_bids, read_setup
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.pypsa_grid import load_network
from gridclear.engine.files.pypsa_market import import_pypsa
from tests.grids.flows import dc_flows


def flow_error_mw(source, out):
    """The market's loads and lines, with PyPSA's figure for all else, against its flows in each snapshot."""
    network = load_network(source, Notes())
    import_pypsa(source, out, ImportTerms())
    setup = read_setup(out)
    loads = [bid for bid in read_bids(out, setup)[0] if bid.participant.startswith(("load-", "shunt-"))]
    snapshots = network.snapshots[:24]
    network.lpf(snapshots)
    worst_mw = 0.0
    for snapshot, period in zip(snapshots, sorted({bid.period for bid in loads}), strict=False):
        injection_mw = Counter()
        for bid in (bid for bid in loads if bid.period == period):
            injection_mw[bid.bus] += bid.quantity_mw * (1 if bid.side == "sell" else -1)
        others = [(kind, "bus", "p", 1) for kind in ("generators", "storage_units", "stores")]
        for kind, end, power, sign in (*others, ("links", "bus0", "p0", -1), ("links", "bus1", "p1", -1)):
            own = network.c[kind]
            for name, mw in own.dynamic[power].loc[snapshot].fillna(0).items():
                injection_mw[own.static[end][name]] += sign * mw
        ours = dc_flows(setup.grid, injection_mw)
        for kind, prefix in (("lines", "line"), ("transformers", "trafo")):
            for name, mw in network.c[kind].dynamic.p0.loc[snapshot].fillna(0).items():
                worst_mw = max(worst_mw, abs(ours.get(f"{prefix}-{name}", 0.0) - mw))
    return worst_mw


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for path in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            print(path.name, f"{flow_error_mw(path, Path(scratch)):.1e}", flush=True)
