"""Runs the benchmarks, and prints their tables."""

import argparse

from benchmarks import clearing, intake, joint
from benchmarks.books import GRIDS

PARTS = ("auctions", "cycles", "joint", "one-bus", "intake")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--grids", nargs="+", metavar="PGLIB_CASE", default=GRIDS, help=" ".join(GRIDS))
options = parser.parse_args()
if "cycles" in options.only:  # first, so that peak memory is the cycle's and not a peer's
    clearing.cycles(options.grids)
if "joint" in options.only:
    joint.joint_cycles(options.grids)
if "auctions" in options.only:
    clearing.auctions(options.grids)
if "one-bus" in options.only:
    clearing.one_bus()
if "intake" in options.only:
    intake.intake()
