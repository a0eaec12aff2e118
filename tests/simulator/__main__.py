"""Run the fault simulator: `python -m tests.simulator --seeds 10000`, or one `--first 4711 --seeds 1`."""

import argparse

from tests.simulator.checks import simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=10_000)
parser.add_argument("--first", type=int, default=0)
options = parser.parse_args()
crashes = 0
for seed in range(options.first, options.first + options.seeds):
    try:
        crashes += simulate(seed).crashes
    except BaseException as error:
        error.add_note(f"to repeat: python -m tests.simulator --first {seed} --seeds 1")
        raise
print(f"{options.seeds} seeds passed, through {crashes} crashes")
