"""Release 0.1.0 itself, from the repository's history."""

import os
import subprocess
import sys

from tests.conftest import ROOT, require
from tests.live.processes import PATIENCE_S

COMMIT = "5a56e0c"


def run_released(folder, script, *arguments):
    """What a program prints that runs on that release."""
    source = folder / "released"
    if not source.exists():
        command = ["git", "archive", COMMIT, "engine", "gateways", "gridclear", "replay"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        require(archive.returncode == 0, "the repository's history")
        source.mkdir()
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
    check = "import gridclear; assert 'Forked' not in gridclear.__all__\n"
    run = subprocess.run(
        [sys.executable, "-c", check + script, *map(str, arguments)],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout
