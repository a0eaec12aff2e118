from numba.core import event

from gridclear.engine.market.cycle import run_cycle, warm_up
from gridclear.engine.model.grid import Grid
from gridclear.engine.model.rules import Rules
from tests.clearing.markets import book, random_market
from tests.joint import markets as joint_markets


def test_no_cycle_waits_for_the_compiler():
    warm_up(Grid())
    # The compiler's lock is also taken to load a kernel from the cache.
    with event.install_recorder("numba:compiler_lock") as compiler:
        run_cycle(Rules("empty"), Grid(), book([]))
        for seed in range(40):
            run_cycle(*random_market(seed, classes=True, outages=seed % 4 > 0, promises=True, trim=True))
    assert compiler.buffer == []


def test_nor_does_a_joint_cycle():
    warm_up(Grid(), Rules("m", "joint"))
    with event.install_recorder("numba:compiler_lock") as compiler:
        run_cycle(Rules("empty", "joint"), Grid(), book([]))
        for seed in range(30):
            run_cycle(*joint_markets.random_market(seed, binding=seed % 2))
    assert compiler.buffer == []
