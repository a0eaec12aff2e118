"""The auction, the remedial plans and the whole cycle, each beside its peer, with the answers compared."""

import math
import resource
import statistics
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter

import numpy as np
from msgspec.structs import replace

from benchmarks.books import half_the_lolp, one_bus_bids, pglib_class_market, pglib_market, small_units
from benchmarks.peers import best_highs_auction, highs_auction, highs_remedial, pypsa_auction
from benchmarks.table import print_table
from gridclear.engine.auctions.traced.auction import TracedAuction
from gridclear.engine.grid.bids import BidArrays, bid_arrays
from gridclear.engine.grid.network import Network, network_of
from gridclear.engine.market.cycle import run_cycle, warm_up
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import AvailabilityClass, RemedialRules, Rules
from gridclear.engine.reliability.assessment import Assessment
from gridclear.engine.settlement.steps import ClassSteps

RULES = Rules("benchmark")
REMEDIAL_SAMPLE = 20
MOST_BUSES_FOR_PYPSA = 3000  # at 9,241 it takes minutes and gigabytes
MOST_BUSES_FOR_CLASSES = 3000
WEIGHTS = np.array([1e8, 1e5, 1.0])  # of curtailment, take-back and money, to make HiGHS's one LP


def best_of(repeats: int, work: Callable[[], object]) -> float:
    def seconds() -> float:
        start = perf_counter()
        work()
        return perf_counter() - start

    return min(seconds() for _ in range(repeats))


def peak_gb() -> float:
    """Of this process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def settled_auction(network: Network, bids: BidArrays) -> float:
    """From bids in arrays to prices and each bid's money. Returns the welfare."""
    trace = TracedAuction(network, RULES, network.base_flow_mw).run(bids)
    steps = ClassSteps("", RULES, trace, np.zeros(trace.steps), network.line_names)
    steps.totals(len(bids.bus))
    return float(steps.welfare.sum())


def require_equal(what: str, ours: float, theirs: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=1e-7, abs_tol=1e-3):
        raise SystemExit(f"{what}: gridclear has {ours}, and its peer {theirs}")


def auctions(grids: Sequence[str]) -> None:
    warm_up(Grid())
    rows, ratios = [], []
    for name in grids:
        grid, book = pglib_market(name)
        setup_s, network = best_of(1, partial(Network, grid)), network_of(grid)
        bids, repeats = bid_arrays(network, book.bids), max(3, min(60, 30_000 // network.buses))
        # In turns, as a shared machine's speed swings from one second to the next.
        ours = partial(settled_auction, network, bids)
        turns = [(best_of(2, ours), highs_auction(network, bids)) for _ in range(repeats)]
        ours_s, highs = min(turn[0] for turn in turns), min(turn[1] for turn in turns)
        welfare = settled_auction(network, bids)
        require_equal(f"welfare on {name}", welfare, highs.objective)
        against = [f"{highs.seconds / ours_s:.1f}x", "not run"]
        if network.buses <= MOST_BUSES_FOR_PYPSA:
            pypsa = min(pypsa_auction(network, bids) for _ in range(1 if network.buses > 500 else 2))
            require_equal(f"welfare on {name}", welfare, pypsa.objective)
            against[1] = f"{pypsa.seconds / ours_s:.0f}x"
        ratios += [highs.seconds / ours_s] * (network.buses <= 2869)
        rows.append(
            [
                name,
                len(book.bids),
                f"{setup_s:.3f}",
                f"{1e3 * ours_s:.1f}",
                f"{1e3 * highs.seconds:.1f}",
                *against,
            ]
        )
    print_table(
        ["Grid", "Bids", "Set-up, s", "Auction, ms", "HiGHS, ms", "Against HiGHS", "Against PyPSA"], rows
    )
    if ratios:
        print(f"Geometric mean against HiGHS, to 2,869 buses: {statistics.geometric_mean(ratios):.1f}x\n")


def cycles(grids: Sequence[str]) -> None:
    warm_up(Grid())
    rows = []
    for name in grids:
        grid, book = pglib_market(name)
        highs = best_highs_auction(grid, book, 2)
        cycle = run_cycle(RULES, grid, book)
        peak = peak_gb()
        assert cycle.assessment is not None
        acting, peer_s = _remedial_peer(cycle.assessment)
        remedial_s, cycle_s = cycle.timings.remedial_s, cycle.timings.cycle_s
        plans = [f"{acting} of {len(book.contingencies)}", f"{remedial_s:.2f}", f"{peer_s / remedial_s:.0f}x"]
        rows.append([name, *plans, f"{cycle_s:.2f}", f"{cycle_s / highs.seconds:.1f}", f"{peak:.1f}"])
    print_table(
        ["Grid", "Need action", "Plans, s", "Against HiGHS", "Cycle, s", "In HiGHS auctions", "Peak GB"], rows
    )


def _remedial_peer(assessment: Assessment) -> tuple[int, float]:
    """How many contingencies need action, and HiGHS's time for them all, from an evenly spaced sample."""
    exposure = assessment.exposure
    acting = [c for c, plan in enumerate(assessment.plans) if len(plan.action)]
    seconds = []
    for contingency in acting[:: max(1, len(acting) // REMEDIAL_SAMPLE)]:
        plan, solved = assessment.plans[contingency], highs_remedial(assessment, contingency, WEIGHTS)
        used = plan.used_mw * exposure.action_price[plan.action]
        levels = np.bincount(exposure.action_level[plan.action], used, len(WEIGHTS))
        seconds.append(solved.seconds)
        if not math.isclose(levels @ WEIGHTS, solved.objective, rel_tol=1e-6, abs_tol=1e-3):
            # Weights only imitate the strict order. Where they give way, compare its first level alone.
            name, alone = exposure.names[contingency], highs_remedial(assessment, contingency, np.eye(3)[0])
            print(f"Contingency {name}: the weights give way, so only curtailment is compared.")
            require_equal(f"curtailment after {name}", levels[0], alone.objective)
    return len(acting), statistics.fmean(seconds) * len(acting)


def classes(grids: Sequence[str]) -> None:
    """Three classes in turn, each promised half the LOLP that it has with no promise."""
    warm_up(Grid())
    rows = []
    for name in grids:
        rules, grid, book = pglib_class_market(name)
        network = network_of(grid)
        if network.buses > MOST_BUSES_FOR_CLASSES:
            continue
        highs = best_highs_auction(grid, book, 3)
        promised = half_the_lolp(run_cycle(rules, grid, book).result)
        cycle = run_cycle(*pglib_class_market(name, promised))
        parts, cycle_s = list(cycle.result.classes.values()), cycle.timings.cycle_s
        if any(part.availability < promise - 1e-9 for part, promise in zip(parts, promised, strict=True)):
            raise SystemExit(f"a promise is broken on {name}")
        rows.append(
            [name, sum(part.rounds for part in parts), f"{cycle_s:.2f}", f"{cycle_s / highs.seconds:.0f}"]
        )
    print_table(["Three classes on", "Rounds", "Cycle, s", "In HiGHS auctions"], rows)


def many_units(count: int = 2000) -> None:
    warm_up(Grid())
    rows = []
    free = [(5, 0, 0.0), (5, 20, 0.0), (count, 0, 0.0), (count, 20, 0.0), (count, count, 0.0)]
    for sizes, reserves, promise in [*free, (5, 0, 0.9), (count, 0, 0.9)]:
        grid, book = small_units(count, sizes, reserves)
        highs = best_highs_auction(grid, book, 5)
        rules = replace(RULES, classes=(AvailabilityClass("firm", promise),))
        cycle = min((run_cycle(rules, grid, book) for _ in range(3)), key=lambda each: each.timings.cycle_s)
        if cycle.result.classes["firm"].availability < promise - 1e-9:
            raise SystemExit(f"the promise is broken among {count} units")
        untrimmed = run_cycle(replace(RULES, remedial=RemedialRules(trim=False)), grid, book)
        require_equal(f"welfare of {count} units", untrimmed.result.welfare, highs.objective)
        cycle_s = cycle.timings.cycle_s
        rows.append([sizes, reserves, promise or "none", f"{cycle_s:.2f}", f"{cycle_s / highs.seconds:.0f}"])
    print_table(
        [f"Sizes of {count:,} units", "Offering reserve", "Promise", "Cycle, s", "In HiGHS auctions"], rows
    )


def one_bus() -> None:
    warm_up(Grid())
    network, rows, before = network_of(Grid()), [], None
    books = {count: one_bus_bids(count) for count in (10_000, 100_000, 1_000_000)}
    turns = [
        [best_of(3, partial(settled_auction, network, bids)) for bids in books.values()] for _ in range(5)
    ]
    for (count, bids), seconds in zip(books.items(), np.min(turns, axis=0), strict=True):
        tracemalloc.start()
        welfare = settled_auction(network, bids)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        require_equal(f"welfare of {count} bids", welfare, _welfare_by_sorting(bids))
        growth = [f"{seconds / before[0]:.1f}x", f"{peak / before[1]:.1f}x"] if before else ["", ""]
        rows.append([f"{count:,}", f"{1e3 * seconds:.1f}", f"{peak / 2**20:.0f}", *growth])
        before = seconds, peak
    print_table(["Bids on one bus", "ms", "MB", "Growth in time", "Growth in memory"], rows)


def _welfare_by_sorting(bids: BidArrays) -> float:
    """Serve every buyer, from the cheapest of the offers and of the bids themselves."""
    order, demand_mw = np.argsort(bids.price), bids.quantity_mw[~bids.sells].sum()
    offered_mw = bids.quantity_mw[order]
    taken_mw = np.clip(demand_mw - (offered_mw.cumsum() - offered_mw), 0, offered_mw)
    return float((bids.price * bids.quantity_mw)[~bids.sells].sum() - bids.price[order] @ taken_mw)
