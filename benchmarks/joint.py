"""The joint market's whole cycle, beside one HiGHS auction and beside the whole program as one LP."""

from collections.abc import Sequence

from benchmarks.books import half_the_lolp, pglib_joint_market, pglib_preventive_market
from benchmarks.clearing import peak_gb, require_equal
from benchmarks.peers import best_highs_auction, pypsa_auction
from benchmarks.table import print_table
from benchmarks.whole_program import WholeProgram
from gridclear.engine.grid.bids import bid_arrays
from gridclear.engine.grid.network import network_of
from gridclear.engine.market.cycle import Cycle, run_cycle, warm_up

MOST_BUSES_FOR_ONE_LP = 200  # at 300 it takes many minutes
MOST_BUSES_FOR_PROMISES = 3000
# It has a row for each line in each outage: millions at 1,354 buses.
GRIDS_FOR_PYPSA = ("118_ieee", "300_ieee", "500_goc")
MOST_BUSES_FOR_PYPSA = 1000


def joint_cycles(grids: Sequence[str]) -> None:
    rows = []
    for name in grids:
        rules, grid, book = pglib_joint_market(name)
        network = network_of(grid)
        warm_up(grid, rules)
        highs_s = best_highs_auction(grid, book, 3).seconds
        repeats = 3 if network.buses < 1000 else 1
        free = min((run_cycle(rules, grid, book) for _ in range(repeats)), key=lambda c: c.timings.cycle_s)
        against = "not run"
        if network.buses <= MOST_BUSES_FOR_ONE_LP:
            whole = WholeProgram(rules, grid, book).solve()
            ours, gap = free.result.secure_welfare or 0.0, free.result.gap or 0.0
            if not ours - 0.01 <= whole.secure_welfare <= ours + gap + 0.01:
                raise SystemExit(f"secure welfare on {name}: gridclear has {ours}, and its peer {whole[0]}")
            against = f"{whole.seconds / free.timings.cycle_s:.0f}x"
        rows.append([name, "none", *_figures(free, highs_s), against])
        if network.buses <= MOST_BUSES_FOR_PROMISES:
            bound = run_cycle(*pglib_joint_market(name, half_the_lolp(free.result)))
            rows.append([name, "half the LOLP", *_figures(bound, highs_s), ""])
    print_table(
        [
            "Grid",
            "Promises",
            "Rounds",
            "Gap",
            "Cycle, s",
            "In HiGHS auctions",
            "Peak GB",
            "Against the one LP",
        ],
        rows,
    )


def against_pypsa(grids: Sequence[str]) -> None:
    rows = []
    for name in grids:
        rules, grid, book = pglib_preventive_market(name)
        network = network_of(grid)
        if network.buses > MOST_BUSES_FOR_PYPSA:
            continue
        warm_up(grid, rules)
        cycle = min((run_cycle(rules, grid, book) for _ in range(5)), key=lambda c: c.timings.cycle_s)
        outages, cycle_s = [each.name for each in book.contingencies], cycle.timings.cycle_s
        pypsa = min(pypsa_auction(network, bid_arrays(network, book.bids), outages) for _ in range(2))
        require_equal(f"secure welfare on {name}", cycle.result.secure_welfare or 0.0, pypsa.objective)
        rows.append(
            [name, len(outages), f"{cycle_s:.3f}", f"{pypsa.seconds:.1f}", f"{pypsa.seconds / cycle_s:.0f}x"]
        )
    print_table(["Grid", "Outages", "Cycle, s", "PyPSA, s", "Against PyPSA"], rows)


def _figures(cycle: Cycle, highs_s: float) -> list[str]:
    details, cycle_s = cycle.result.details or {}, cycle.timings.cycle_s
    gap = (cycle.result.gap or 0.0) / details["security_cost"]
    return [details["rounds"], f"{gap:.2%}", f"{cycle_s:.2f}", f"{cycle_s / highs_s:.0f}", f"{peak_gb():.1f}"]
