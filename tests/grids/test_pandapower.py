"""pandapower needs its own pandas, so its checks run in a process that has that first on its path."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.conftest import ROOT, require


@pytest.mark.slow
def test_its_networks_are_read_as_it_reads_them():
    own = Path(sys.prefix) / "pandapower"
    require(own.is_dir() or find_spec("pandapower"), "pandapower (`make test-slow` installs it)")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(own), str(ROOT)])}
    command = [sys.executable, "-m", "pytest", "--quiet", "tests/grids/pandapower_checks.py"]
    run = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
