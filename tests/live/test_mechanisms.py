"""Each mechanism's example gives the same results through a broker, in `clear` and on replay."""

import asyncio
import json

import pytest

from gridclear import Operator
from gridclear.engine.files.folder import read_setup
from gridclear.engine.model.mechanisms import design_of
from tests.conftest import ROOT
from tests.live.processes import gridclear
from tests.live.test_days import results_of

FOLDERS = [path.parent for path in sorted(ROOT.glob("examples/*/market.toml"))]
EXAMPLES = [folder for folder in FOLDERS if read_setup(folder).rules.mechanism != "traced"]


@pytest.mark.slow
@pytest.mark.parametrize("folder", EXAMPLES, ids=lambda folder: folder.name)
async def test_a_mechanism_through_a_broker_and_a_replay(serve, folder):
    cleared = gridclear("clear", folder, "--json").stdout
    expected = [json.loads(line) for line in cleared.splitlines()]
    assert any(mw for result in expected for own in result["awards"].values() for mw in own.values())
    rules = read_setup(folder).rules
    per_gate = (rules.horizon_periods or len(expected)) if design_of(rules).horizon else 1
    engine = serve(folder)
    assert b" 0 rejected" in gridclear("gateway", folder, "--broker", engine.url).stdout
    async with asyncio.timeout(120), Operator(engine.url) as operator:
        for result in expected[::per_gate]:
            assert (await operator.close_gate(result["period"])).accepted == 1
        assert await results_of(operator, len(expected)) == expected
    engine.stop()
    # As on another machine: other hashes, one thread, and none of NumPy's wider vector code.
    elsewhere = {"PYTHONHASHSEED": "7", "OMP_NUM_THREADS": "1", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"}
    assert gridclear("replay", engine.state, "--json", env=elsewhere).stdout == cleared
