"""Runs the benchmarks, and prints their tables."""

import argparse
from pathlib import Path

from benchmarks import clearing, first_run, gate, intake, joint, together
from benchmarks.books import GRIDS
from gridclear.example_folders import example_folder

PARTS = (
    "auctions",
    "cycles",
    "classes",
    "units",
    "joint",
    "pypsa",
    "together",
    "one-bus",
    "intake",
    "gate",
    "first-run",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--grids", nargs="+", metavar="PGLIB_CASE", default=GRIDS, help=" ".join(GRIDS))
parser.add_argument(
    "--day", type=Path, default=example_folder("rts24"), help="a market folder, for `together`"
)
options = parser.parse_args()
if "cycles" in options.only:  # first, so that peak memory is the cycle's and not a peer's
    clearing.cycles(options.grids)
if "classes" in options.only:
    clearing.classes(options.grids)
if "units" in options.only:
    clearing.many_units()
if "joint" in options.only:
    joint.joint_cycles(options.grids)
if "pypsa" in options.only:
    joint.against_pypsa(joint.GRIDS_FOR_PYPSA if options.grids == GRIDS else options.grids)
if "together" in options.only:
    together.together(options.grids, options.day)
if "auctions" in options.only:
    clearing.auctions(options.grids)
if "one-bus" in options.only:
    clearing.one_bus()
if "intake" in options.only:
    intake.intake()
if "gate" in options.only:
    gate.gate()
if "first-run" in options.only:
    first_run.first_run()
