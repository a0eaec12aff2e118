"""A kernel runs whatever is wrong with numba's cache."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from gridclear.engine.grid.compiled import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def triple(x):
    return 3 * x

print(double(triple(7)), "cached" if double.stats.cache_hits else "compiled")
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run(first=""):
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        env["XDG_CACHE_HOME"] = os.devnull
        done = subprocess.run(
            [sys.executable, "-B", "-c", f"{first}\nimport kernels"],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
        )
        return done.stdout.strip(), done.stderr

    return run


def warning(cause):
    return (
        f"the solver has no cache ({cause}), so each run compiles it. Set NUMBA_CACHE_DIR to a new folder.\n"
    )


def test_with_no_folder_to_write(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in its place stops root too
    assert run() == ("42 compiled", warning("no folder can be written"))


def test_on_a_full_disk(run):
    assert run(FULL_DISK) == ("42 compiled", warning("File too large"))


def test_the_cache_is_used_until_it_is_damaged(run, tmp_path):
    assert [run(), run()] == [("42 compiled", ""), ("42 cached", "")]
    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(b"")
    assert run() == ("42 compiled", warning("its files are damaged"))


def test_a_solver_says_why_its_first_run_is_slow(tmp_path):
    load = (
        "from gridclear.engine.simplex import actions; actions.bound_actions._cache.load_overload((), None)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", load], env=environment, capture_output=True, text=True)
    assert done.stderr.startswith("compiling a solver for this machine")
