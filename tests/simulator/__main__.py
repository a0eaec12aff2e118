"""Run the fault simulator: `python -m tests.simulator --seeds 10000`, or one `--first 4711 --seeds 1`."""

import argparse
import sys
import traceback
from collections import Counter

from tests.simulator.checks import simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=10_000)
parser.add_argument("--first", type=int, default=0)
options = parser.parse_args()
faults, failures = Counter(), 0
for count, seed in enumerate(range(options.first, options.first + options.seeds), 1):
    try:
        world = simulate(seed)
    except Exception as error:
        error.add_note(f"to repeat: python -m tests.simulator --first {seed} --seeds 1")
        traceback.print_exc()
        failures += 1
        continue
    faults["crashes"] += world.crashes
    faults["restores"] += world.restores
    faults["forks told to gateways"] += sum(gateway.forks for gateway in world.gateways.values())
    faults["messages in parts"] += world.split_messages
    faults["slow readers"] += sum(gateway.is_slow for gateway in world.gateways.values())
    if count % 500 == 0:
        print(f"{count} seeds run", file=sys.stderr)
through = ", ".join(f"{n} {what}" for what, n in faults.items())
print(f"{options.seeds - failures} of {options.seeds} seeds passed, through {through}")
sys.exit(bool(failures))
