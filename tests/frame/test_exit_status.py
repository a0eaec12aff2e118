"""Status 1 says that a journal differs, so nothing else may end with it."""

import os
import subprocess
import sys

import pytest

from gridclear.engine.model.errors import ClearingError
from gridclear.replay.harness import replay_journal
from tests.journal.story import write_story
from tests.live.processes import COMMAND


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    write_story(folder := tmp_path_factory.mktemp("story"))
    return folder


def after(fault, *words):
    code = f"import sys\n{fault}\nfrom gridclear.cli import main\nmain()"
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


def raising(error):
    return f"import gridclear.engine.journal.store as s\ndef fail(*_): raise {error}\ns.back_up = fail"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("sys.modules['typer'] = None", "ModuleNotFoundError"),
        (raising("MemoryError"), "MemoryError"),
        (raising("EOFError"), "EOFError"),  # which typer turns into 1
        (raising("SystemExit('a library gave up')"), "a library gave up"),
        (raising("__import__('asyncio').CancelledError"), "CancelledError"),
    ],
)
def test_a_crash_has_its_own_status(fault, words):
    run = after(fault, "backup", "here", "there")
    assert run.returncode == 4 and words in run.stderr and "gridclear crashed" in run.stderr


@pytest.mark.parametrize("word", ["--version", "--help"])  # rich, which prints the help, has its own way out
def test_output_that_is_lost_is_no_verdict(word):
    reader, unread = os.pipe()
    os.close(reader)
    with open(unread, "w") as pipe, open("/dev/full", "w") as full:  # noqa: PTH123
        closed = subprocess.run([*COMMAND, word], stdout=pipe, stderr=subprocess.PIPE)
        assert (closed.returncode, closed.stderr) == (141, b"")
        assert subprocess.run([*COMMAND, word], stdout=full, stderr=full).returncode == 3


@pytest.mark.parametrize("command", ["replay", "report"])
def test_a_journal_that_cannot_be_opened_does_not_differ(command, state, tmp_path):
    (tmp_path / "journal.sqlite").write_bytes((state / "journal.sqlite").read_bytes())
    (tmp_path / "journal.sqlite-wal").mkdir()  # stops root too, as a missing permission would not
    run = after("", command, tmp_path, *["-o", tmp_path / "day.html"] * (command == "report"))
    assert run.returncode == 3 and "cannot read the journal" in run.stderr, run.stderr


def test_a_cycle_that_crashes_on_replay_does_not_differ(state, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("gridclear.engine.market.cycle.run_cycles", fail)
    error = MemoryError()
    with pytest.raises(ClearingError, match=r"no verdict.*MemoryError"):
        replay_journal(state)
    error = ClearingError("no dispatch")
    assert "fails on replay" in replay_journal(state).difference


def test_too_old_an_sqlite_is_named():
    old = "import sqlite3; sqlite3.sqlite_version_info = (3, 32, 3)"
    words = "needs SQLite 3.33.0 or later, and this Python has 3.32.3"
    run = after(old, "replay", "here")
    assert run.returncode == 2 and words in run.stderr
    assert words in after(f"{old}; from gridclear import Client").stderr
