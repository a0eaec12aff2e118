"""After an install, compiles the auction's kernel on a second core while this one compiles the plans'.

numba compiles under one lock, so that takes a second process. It hands its work over through the cache. If
it fails for any reason, the kernel is compiled here as usual.
"""

import os
import subprocess
import sys
from contextlib import suppress

import numba
import numpy as np

from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.grid.bids import BidArrays
from gridclear.engine.grid.compiled import must_compile
from gridclear.engine.grid.network import network_of
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from gridclear.engine.reliability.exposure import Exposure
from gridclear.engine.reliability.planner import Workspace
from gridclear.engine.simplex.primal import trace_auction
from gridclear.engine.simplex.remedial import EITHER, plan_contingencies


def compile_side_by_side(exposure: Exposure) -> None:
    needs_both = exposure.names and must_compile(trace_auction) and must_compile(plan_contingencies)
    if not needs_both or numba.config.NUMBA_NUM_THREADS < 2 or getattr(sys, "frozen", False):
        return
    command = [sys.executable, "-P", "-c", f"import {__name__} as it; it.compile_auction()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    nowhere = subprocess.DEVNULL
    with (
        suppress(OSError),
        subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere),
    ):
        no_trade = exposure.point(np.zeros((1, len(exposure.bid_class))), 0)
        Workspace(exposure).run(no_trade, np.zeros(0, np.int64), EITHER, record=False)


def compile_auction() -> None:
    network = network_of(Grid())
    bids = BidArrays(np.zeros(2, np.int64), np.array([True, False]), np.array([1.0, 2.0]), np.ones(2))
    TracedAuction(network, Rules("compiling"), network.base_flow_mw).run(bids)
