"""The product as a user gets it: in a new environment, away from the checkout."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.conftest import ROOT, require
from tests.docs.reader import Reader
from tests.docs.walkthrough import walk_through

pytestmark = pytest.mark.slow


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def built_wheel(scratch):
    # With no flag, the wheel is built from the source archive, so both are tested.
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT, cwd=scratch)
    return next((scratch / "dist").glob("*.whl"))


def git_url(scratch):
    require(shutil.which("git") and (ROOT / ".git").exists(), "git, and a checkout")
    return f"git+{ROOT.as_uri()}"


def follow_the_first_market(programs, folder):
    def is_left_out(words):
        return words[0] not in ("mkdir", "gridclear") or words[1] == "demo"

    folder.mkdir()
    with ExitStack() as stack:
        walk_through("README.md", Reader(folder, stack, programs), is_left_out)


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_an_installed_copy_runs_the_demo(source, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv", cwd=tmp_path)
    programs = tmp_path / "venv" / "bin"
    run(programs / "pip", "install", "--constraint", ROOT / "constraints.txt", source(tmp_path), cwd=tmp_path)
    code = "from importlib.metadata import files; print(*{f.parts[0] for f in files('gridclear')})"
    tops = run(programs / "python", "-c", code, cwd=tmp_path).split()
    assert {top for top in tops if top != ".." and not top.endswith(".dist-info")} == {"gridclear"}
    code = "from gridclear.example_folders import example_folder; print(example_folder('rts24'))"
    assert run(programs / "python", "-c", code, cwd=tmp_path).startswith(str(tmp_path.resolve() / "venv"))
    joint = run(programs / "python", "-c", code.replace("rts24", "rts24-joint"), cwd=tmp_path).strip()
    assert "24" in run(programs / "gridclear", "check", joint, cwd=tmp_path)
    if source is built_wheel:  # only once, as it compiles the solver
        assert "replays exactly" in run(programs / "gridclear", "demo", "--seconds", "2", cwd=tmp_path)
        follow_the_first_market(programs, tmp_path / "empty")
