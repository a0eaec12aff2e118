"""`gridclear close --wait`, against a real engine."""

import subprocess

import pytest

from tests.live.processes import COMMAND, PATIENCE_S, Engine, Plain
from tests.market.builders import bid, pack
from tests.results.markets import FIRST, SECOND

pytestmark = pytest.mark.slow


def test_it_waits_for_the_cycle_and_tells_how_it_ended(tmp_path, request):
    (tmp_path / "market").mkdir()
    (tmp_path / "market/market.toml").write_text('name = "test"\nmechanism = "pool"')
    engine = Engine(tmp_path / "market", tmp_path / "state", ["--manual-gates"])
    request.addfinalizer(engine.kill)
    seller = Plain(engine.port, "test", "out/ann")
    unsellable = bid(period=SECOND, quantity=50, min_quantity=50)
    assert seller.ask("in/ann", pack("bids", "m", bids=[bid(period=FIRST), unsellable]))["accepted"] == 2
    seller.close()

    def close(period):
        command = [*COMMAND, "close", "--wait", "--period", period, "--broker", engine.url]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)

    cleared, failed = close(FIRST), close(SECOND)
    assert (cleared.returncode, failed.returncode) == (0, 3)
    assert f"cleared {FIRST}" in cleared.stdout
    assert f"the cycle of {SECOND} failed" in failed.stderr and "50" in failed.stderr
