"""The pool on one bus, beside HiGHS on the same arrays. Run `python -m benchmarks.pool`."""

from time import perf_counter

import highspy
import numpy as np

from gridclear.engine.auctions.pool.curves import Curves, price_range
from gridclear.engine.auctions.pool.uniform import clear_uniform

PEER_LIMIT_S = 30.0
BOOKS = (
    ("steps", 10_000),
    ("steps", 1_000_000),
    ("sloped", 1_000),
    ("sloped", 1_000_000),
    ("mixed", 1_000),
    ("mixed", 1_000_000),
    ("long tail", 1_000_000),
)


def book(kind: str, count: int) -> Curves:
    rng = np.random.default_rng(0)
    sells, quantity_mw = rng.random(count) < 0.5, rng.uniform(1, 100, count)
    price = rng.uniform(10, 100, count)
    slope = rng.uniform(0.001, 0.1, count) * (rng.random(count) < {"steps": 0, "sloped": 1}.get(kind, 0.5))
    if kind == "long tail":  # a long thin tail of prices, so that a mean rules out few of them
        price = np.sort(price / 1e3 + 1e7 * 0.5 ** np.arange(count))
    low_mw, high_mw = np.where(sells, 0, -quantity_mw), np.where(sells, quantity_mw, 0)
    return Curves(np.zeros(count, np.int64), price, slope, low_mw, high_mw, np.zeros(count, bool))


def ours(curves: Curves) -> tuple[float, float, int]:
    """Seconds, cost and trial prices."""
    start = perf_counter()
    cleared = clear_uniform(curves)
    price_range(curves, cleared.injection_mw)
    return perf_counter() - start, float(curves.cost(cleared.injection_mw).sum()), len(cleared.trial_prices)


def peer(curves: Curves) -> tuple[float, float | str]:
    """Seconds in the solver alone, and the cost or why there is none."""
    count, highs = len(curves.price), highspy.Highs()
    # Presolve is off as one row leaves it nothing to remove.
    for option, value in (("output_flag", False), ("time_limit", PEER_LIMIT_S), ("presolve", "off")):
        highs.setOptionValue(option, value)
    index = np.arange(count, dtype=np.int32)
    highs.addVars(count, curves.low_mw, curves.high_mw)
    highs.changeColsCost(count, index, curves.price)
    highs.addRow(0, 0, count, index, np.ones(count))
    if curves.slope.any():
        highs.passHessian(count, count, highspy.HessianFormat.kTriangular, index, index, curves.slope)
    else:  # its fastest method here: the dual simplex takes quadratic time
        highs.setOptionValue("solver", "ipx")
    start = perf_counter()
    highs.run()
    seconds, status = perf_counter() - start, highs.getModelStatus()
    optimal = status == highspy.HighsModelStatus.kOptimal
    return seconds, highs.getObjectiveValue() if optimal else highs.modelStatusToString(status).lower()


def main() -> None:
    print("| Book | Bids | Trials | Pool, s | HiGHS, s | Ratio | Costs differ by |\n" + "|---" * 7 + "|")
    for kind, count in BOOKS:
        curves = book(kind, count)
        seconds, cost, trials = min(ours(curves) for _ in range(3))
        row = f"| {kind} | {count:,} | {trials} | {seconds:.2g} |"
        if curves.slope.any() and count > 10_000:  # its active-set method moves one bid at a time
            print(f"{row} not run | | |", flush=True)
            continue
        peer_s, peer_cost = peer(curves)
        if isinstance(peer_cost, str):
            print(f"{row} {peer_cost} at {peer_s:.2g} | | |", flush=True)
        else:
            print(
                f"{row} {peer_s:.2g} | {peer_s / seconds:.1f} | {abs(cost / peer_cost - 1):.0e} |", flush=True
            )


if __name__ == "__main__":
    main()
