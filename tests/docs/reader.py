"""Someone who types the manual's commands into a scratch folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from tests.conftest import ROOT
from tests.live.processes import COMMAND, PATIENCE_S, wait_for

PROGRAMS = {"gridclear": COMMAND, "python": [sys.executable]}


class Reader:
    def __init__(self, folder, stack, installed_in=None):
        """`installed_in` is the `bin` of another environment, to use in place of this checkout."""
        self.folder, self.stack, self.placeholders = folder, stack, {}
        self.programs, self.last_started = PROGRAMS, None
        # Settings of whoever runs the tests must not send a command elsewhere.
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("GRIDCLEAR_")}
        self.env |= {"XDG_STATE_HOME": str(folder / "xdg"), "PYTHONUNBUFFERED": "1"}
        self.env.pop("COLUMNS", None)
        if installed_in:
            self.programs = {name: [Path(installed_in).absolute() / name] for name in PROGRAMS}
            self.env.pop("PYTHONPATH", None)

    def copy_examples(self):
        shutil.copytree(ROOT / "examples", self.folder / "examples")

    def run(self, *words, env=None):
        env = env or self.env
        run = subprocess.run(
            self._typed(words), cwd=self.folder, env=env, capture_output=True, text=True, timeout=600
        )
        assert run.returncode == 0 and "Traceback" not in run.stderr, (words, run.stdout, run.stderr)
        return run.stdout

    def transcript(self, *words, status=0):
        """Both streams, as a terminal would show them."""
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        run = subprocess.run(
            self._typed(words), cwd=self.folder, env=self.env, text=True, timeout=600, **streams
        )
        assert run.returncode == status and "Traceback" not in run.stdout, (words, run.stdout)
        return run.stdout

    def run_as_service(self, *words):
        """That user has no home, and cannot write to the install. Files in the way stop root as well."""
        install = self.folder / "opt"
        if not install.exists():
            shutil.copytree(ROOT / "gridclear", install / "gridclear", ignore=lambda *_: ["__pycache__"])
            for package in list(install.rglob("__init__.py")):
                package.with_name("__pycache__").touch()
        env = {name: value for name, value in self.env.items() if not name.startswith(("NUMBA_", "XDG_"))}
        return self.run(*words, env=env | {"PYTHONPATH": str(install), "HOME": os.devnull})

    def start(self, *words, until, errors_to=None):
        """Leave a command running, once it has printed a match of `until`."""
        log = self.folder / f"{len(list(self.folder.glob('*.log')))}.log"
        with log.open("w") as out, (self.folder / errors_to).open("w") if errors_to else out as errors:
            process = subprocess.Popen(
                self._typed(words), cwd=self.folder, env=self.env, stdout=out, stderr=errors
            )
        self.last_started = process
        self.stack.callback(_stop, process)
        wait_for(lambda: process.poll() is not None or re.search(until, log.read_text()))
        assert process.poll() is None, (words, log.read_text())
        return re.search(until, log.read_text())

    def stop_the_last(self):
        _stop(self.last_started)
        assert self.last_started.returncode == 0

    def serve(self, *words, errors_to=None):
        opened = self.start(*words, until=r"is open at (\S+)\n", errors_to=errors_to)
        self.placeholders["URL"] = opened[1]
        return opened.string

    def keep_head(self, state):
        self.placeholders["SEQ:HASH"] = self.run("gridclear", "replay", state).split()[-1]

    def _typed(self, words):
        return [*self.programs[words[0]], *map(self._filled, words[1:])]

    def _filled(self, word):
        """Every path lies in the scratch folder, and every address is that of this reader's market."""
        if re.match(r"mqtts?://", word):
            return self.placeholders["URL"]
        return self.placeholders.get(word, word.lstrip("/"))


def _stop(process):
    process.send_signal(signal.SIGTERM)
    try:
        process.wait(PATIENCE_S)
    finally:
        process.kill()
