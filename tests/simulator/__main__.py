"""Run the fault simulator: `python -m tests.simulator --seeds 10000`, or one `--first 4711 --seeds 1`."""

import argparse
from collections import Counter

from tests.simulator.checks import simulate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=10_000)
parser.add_argument("--first", type=int, default=0)
options = parser.parse_args()
faults = Counter()
for seed in range(options.first, options.first + options.seeds):
    try:
        world = simulate(seed)
    except BaseException as error:
        error.add_note(f"to repeat: python -m tests.simulator --first {seed} --seeds 1")
        raise
    faults["crashes"] += world.crashes
    faults["restores"] += world.restores
    faults["forks told to gateways"] += sum(gateway.forks for gateway in world.gateways.values())
    faults["messages in parts"] += world.split_messages
    faults["slow readers"] += sum(gateway.is_slow for gateway in world.gateways.values())
print(f"{options.seeds} seeds passed, through", ", ".join(f"{n} {what}" for what, n in faults.items()))
